"""The workshop's server. Every test listens and connects on loopback alone."""

import asyncio
import json
import socket
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import httpx
import numpy as np
import pandas as pd
import psutil
import pytest

import mse
from mse.formats.toml import read_toml
from mse.performance.scores import SCORED
from mse.report import outputs
from mse.report.votes import read_votes
from mse.workshop import limits, network, server
from tests.support import assert_same_numbers
from tests.workshop.serving import ballot, serving

pytestmark = pytest.mark.usefixtures("blank_figures")
VARIANTS = {"variants": {"ramp": {}, "catch": {"rule": {"kind": "constant"}}}}
CHANGES = {"rule.multiplier": 0.8, "rule.limit": 0.3, "max_decrease": 0.2, "closure.closed.1": 0.5}
SLOW = """
import time
import numpy as np
import mse

@mse.estimator("slow")
class Slow(mse.Estimator):
    block_size = 2
    reads = ("cpue",)

    def __call__(self, data):
        time.sleep(0.01)
        return np.ones(data["cpue"].shape[-1])
"""


@pytest.fixture
def path(study):
    return study(
        procedure=VARIANTS,
        model={
            "scenarios": {"base": {}, "poor": {"weight": 3, "recruitment": {"productivity": 0.7}}}
        },
    )


@pytest.fixture
def room(path, tmp_path):
    with serving(path, tmp_path / "out") as room:
        yield room


def attempt(room, changes, start="ramp"):
    return room.lead.post("try", json={"start": start, "changes": changes})


def keep(room, name, changes=CHANGES):
    return room.lead.post("keep", json={"name": name, "start": "ramp", "changes": changes})


def test_a_kept_rule_gives_the_same_numbers_in_an_ordinary_run(room, path):
    seen = attempt(room, CHANGES | {"closure.effort": "moved"}).json()
    assert keep(room, " Mi  regla ", CHANGES | {"closure.effort": "moved"}).status_code == 200
    kept = read_toml(room.out / "kept.toml")["variants"]["Mi regla"]
    assert kept["closure"] == {"closed": [0, 0.5, 0, 0], "effort": "moved"}
    again = mse.run(room.out / "kept-experiment.toml")
    verdict, tiles = mse.verdict(again).iloc[0], seen["outlook"]["tiles"]
    assert [tile["value"] for tile in tiles[:2]] == [verdict["safe"], verdict["choice"]]
    # A weight of 3 is the same as three copies.
    ssb = (again["ssb"] / again["b_target"]).groupby("year").mean().isel(procedure=0)
    pooled = np.concatenate(ssb.transpose("om", "replicate", "year")[[0, 1, 1, 1]].to_numpy())
    fan = np.quantile(pooled, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0, method="inverted_cdf")
    assert np.allclose(seen["outlook"]["fans"][0]["stock"], fan)
    status = np.linspace(0, 2, 201)
    assert np.allclose(seen["shape"]["curve"], np.interp(status, [0.3, 1], [0, 0.8]), atol=1e-5)
    room.settle()
    with mse.open_result(room.out) as stored:
        assert_same_numbers(stored.sel(procedure=["Mi regla"]), again)
        assert_same_numbers(stored.sel(procedure=["ramp", "catch"]), mse.run(path))
    assert room.join.get("form").json()["rules"][-1]["label"] == "Mi regla"


def test_an_unchanged_rule_is_the_named_one(room):
    live = room.lead.get("").text.split('id="live">')[1].split("</script>")[0]
    for start in json.loads(live)["starts"]:
        assert attempt(room, {}, start["name"]).json()["outlook"] == start["outlook"]


def test_only_the_panels_own_numbers_can_be_changed(room):
    for changes in [
        {"rule.limit": 1.5},
        {"rule.kind": "linear"},
        {"estimator.sigma": 0},
        {"rule.multiplier": None},
        {"rule.multiplier": "1"},
        {"interval_years": 1e9},
        {"interval_years": 1.5},
        {"closure.closed.9": 1},
        {"closure.effort": "model.toml"},
    ]:
        for answer in (attempt(room, changes), keep(room, "mine", changes)):
            assert answer.status_code == 400 and next(iter(changes)) in answer.json()["problem"]
    assert not (room.out / "kept.toml").exists()


def test_names_that_would_be_mistaken_are_refused(room):
    assert keep(room, "Mía").status_code == 200
    for name in ("mia", "RAMP", "", "x" * 61, "a\u202eb", "Sector"):
        assert keep(room, name).status_code == 400
    (room.out / "kept.toml").write_text("# my notes", encoding="utf-8")
    assert "has been edited" in keep(room, "other").json()["problem"]
    assert (room.out / "kept.toml").read_text(encoding="utf-8") == "# my notes"


def test_200_ballots_at_once_are_each_counted_once(room):
    def answers(n):
        sector = ["sector.artisanal", "sector.science"][n % 2]
        return ballot(n, sector, ["ramp"] * (n % 4 > 0) + ["catch"] * (n < 30), catch=1, b_ratio=3)

    async def all_at_once():
        # On a busy machine, one that is kept could be reused just as the server drops it as idle.
        wide = httpx.Limits(max_connections=200, max_keepalive_connections=0)
        async with httpx.AsyncClient(limits=wide, trust_env=False, timeout=60) as client:
            url = f"{room.links.participants}ballot"
            sent = (client.post(url, json=answers(n)) for n in [*range(200), *range(50)])
            return await asyncio.gather(*sent)

    with ThreadPoolExecutor(1) as pool:
        assert {each.status_code for each in pool.submit(asyncio.run, all_at_once()).result()} == {
            200
        }
    assert room.join.post("ballot", json=answers(1) | {"device": ballot(0)["device"]}).is_success
    state = room.lead.get("state").json()
    assert (state["ballots"], state["tally"]) == (200, "")
    assert room.lead.post("close", json={}).is_success
    assert room.join.post("ballot", json=answers(0)).json() == {"refusal": "closed"}
    assert keep(room, "late").status_code == 400
    tally = read_votes(room.out / "votes.csv", ["ramp", "catch"], SCORED)
    assert tally.overall_approvals.to_dict() == {"ramp": 151, "catch": 30}
    assert tally.voters.to_dict() == {"Small-scale fishing": 99, "Science": 101}
    assert (tally.overall_weights["catch"], tally.overall_weights["b_ratio"]) == (0.25, 0.75)
    room.stop()
    page = (room.out / "report.html").read_text(encoding="utf-8")
    assert "200 people answered" in page and 'id="try"' not in page
    assert not any(token in page for token in room.links.tokens.values())
    again = mse.write_report(room.out, votes=room.out / "votes.csv").read_text(encoding="utf-8")
    assert again == page
    with closing(sqlite3.connect(room.out / "workshop.sqlite")) as database:
        everything = "".join(database.iterdump())
    assert "127.0.0.1" not in everything and ballot(7)["device"] not in everything


def test_a_ballot_holds_only_what_was_offered(room, monkeypatch):
    for wrong in (
        ballot(1, sector="Zoila Prueba"),
        ballot(1, approved=["other"]),
        ballot(1, approved=["ramp", "ramp"]),
        ballot(1, catch=4),
        ballot(1, name=1),
        ballot(1) | {"device": "Zoila"},
        ballot(1) | {"name": "Zoila"},
        [],
    ):
        assert room.join.post("ballot", json=wrong).status_code in (400, 409)
    monkeypatch.setattr(limits, "BALLOTS", 1)
    assert [room.join.post("ballot", json=ballot(n)).status_code for n in (1, 2, 1)] == [
        200,
        409,
        200,
    ]


def test_a_participants_token_is_refused_on_every_facilitators_route(room):
    routes = server.facilitator_routes(None)
    tokens, home = room.links.tokens, f"http://127.0.0.1:{room.links.port}"
    body = {"name": "mine", "start": "ramp", "changes": {}}
    assert len(routes) == 6 and tokens["lead"] != tokens["join"]
    for route in routes:
        method = "POST" if "POST" in route.methods else "GET"
        for token in (tokens["join"], tokens["lead"][:-1], "", "ñ"):
            url = f"{home}/lead/{token}{route.path}"
            assert room.lead.request(method, url, json=body).status_code == 403
        if route.path != "/":
            assert room.join.request(method, route.path, json=body).status_code == 404
    state = room.lead.get("state").json()
    assert not (state["closed"] or state["revealed"] or (room.out / "kept.toml").exists())
    assert not any(tokens["lead"] in room.join.get(route).text for route in ("", "form", "news"))


def test_hosts_origins_sizes_and_rates(room, monkeypatch):
    def status(**options):
        return room.join.post("ballot", **{"json": ballot(1)} | options).status_code

    assert status(headers={"origin": f"http://127.0.0.1:{room.links.port}"}) == 200
    assert status(headers={"host": f"other.invalid:{room.links.port}"}) == 403
    assert [status(headers={"origin": o}) for o in ("http://other.invalid", "null")] == [403, 403]
    assert status(headers={"content-type": "text/plain"}) == 415
    assert status(json=["x" * limits.BODY_BYTES]) == 413
    assert status(json=None, content=iter([b"{}"])) == 411
    assert room.lead.get("results.nc").status_code == 404
    monkeypatch.setattr(limits, "REQUESTS", 20)
    assert 429 in {status() for _ in range(45)} and room.lead.get("state").is_success


def test_the_facilitators_link_works_at_this_computer_alone(room):
    """The request is handed to the application as an object: nothing is sent anywhere."""

    async def status(link):
        transport = httpx.ASGITransport(room.server.config.app, client=("192.0.2.7", 1))
        async with httpx.AsyncClient(transport=transport) as client:
            return (await client.get(link)).status_code

    with ThreadPoolExecutor(1) as pool:
        links = room.links.facilitator, room.links.participants
        assert [pool.submit(asyncio.run, status(link)).result() for link in links] == [403, 200]


def test_it_listens_on_loopback_alone_unless_shared(room, path, tmp_path):
    listening = psutil.Process().net_connections("tcp")
    own = [
        c.laddr.ip for c in listening if c.status == "LISTEN" and c.laddr.port == room.links.port
    ]
    assert own == ["127.0.0.1"] and 'id="code"' not in room.lead.get("").text
    with serving(path, tmp_path / "shared", share=True, address="127.0.0.1") as shared:
        assert 'id="code" src="data:image/svg+xml' in shared.lead.get("").text
    with pytest.raises(mse.InputError, match="Cannot listen"):
        mse.serve_workshop(path, tmp_path / "busy", port=room.links.port)


def test_the_rooms_address_comes_from_the_interfaces(monkeypatch):
    cards = {"lo": "127.0.0.1", "docker0": "172.17.0.1", "eth0": "10.0.0.5", "Wi-Fi": "192.168.1.9"}
    listed = {n: [SimpleNamespace(family=socket.AF_INET, address=a)] for n, a in cards.items()}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: listed)
    monkeypatch.setattr(
        psutil, "net_if_stats", lambda: dict.fromkeys(cards, SimpleNamespace(isup=True))
    )
    assert network.local_addresses() == ["192.168.1.9", "10.0.0.5", "172.17.0.1"]
    assert network.room_address(False, None) == "127.0.0.1"
    listed.clear()
    for share, stated in ((True, None), (True, "0.0.0.0"), (True, "laptop"), (False, "127.0.0.1")):
        with pytest.raises(mse.InputError, match="--address"):
            network.room_address(share, stated)


def test_a_slow_rule_shows_progress_and_a_newer_request_cancels_it(study, tmp_path):
    path = study(procedure={"estimator.kind": "slow"}, files={"slow.py": SLOW}, replicates=40)
    with serving(path, tmp_path / "out", plugins=[path.parent / "slow.py"]) as room:
        answers = []
        older = threading.Thread(
            target=lambda: answers.append(attempt(room, {"rule.multiplier": 0.5}, "procedure"))
        )
        older.start()
        while not ((running := room.lead.get("state").json()["running"]) and running["done"]):
            assert older.is_alive()
            time.sleep(0.01)
        assert running["done"] < 1 and max(running["shape"]["curve"]) == 0.5
        newer = attempt(room, {"rule.multiplier": 0.7}, "procedure")
        older.join()
        assert answers[0].json() == {"refusal": "superseded"}
        assert max(newer.json()["shape"]["curve"]) == 0.7


def test_votes_never_pass_to_another_study(path, study, tmp_path):
    with serving(path, tmp_path / "out", sectors=["=Buzos"]) as room:
        assert room.join.post("ballot", json=ballot(1, "=Buzos")).is_success
    other = study(procedure=VARIANTS | {"rule.multiplier": 2})
    with pytest.raises(mse.InputError, match="votes or kept rules of a different study"):
        mse.serve_workshop(other, tmp_path / "out", force=True)
    with serving(path, tmp_path / "out") as again:
        assert again.links == room.links and again.lead.post("close", json={}).is_success
    assert pd.read_csv(tmp_path / "out/votes.csv")["sector"].tolist() == ["'=Buzos"]


def test_a_search_in_the_folder_lends_its_front_and_its_winner(study, tmp_path):
    path = study(procedure=VARIANTS)
    vary, out = {"rule.multiplier": (0.1, 1.5)}, tmp_path / "out"
    with serving(path, out) as room:
        assert room.join.post("ballot", json=ballot(1)).is_success
    found = mse.search(path, vary, procedure="ramp", candidates=20, out=out, report=False)
    with serving(path, out) as room:
        assert keep(room, "mine").is_success and room.lead.get("state").json()["ballots"] == 1
        room.settle()
        data = json.loads(room.lead.get("").text.split('id="data">')[1].split("</script>")[0])
    assert [point["catch"] for point in data["front"]["points"]] == found.front["catch"].tolist()
    assert {rule["name"] for rule in data["front"]["rules"]} == {
        "ramp",
        "catch",
        "Best found",
        "mine",
    }
    assert (out / "front.csv").exists() and (out / "procedure.toml").exists()
    assert 'id="front"' in mse.write_report(out).read_text(encoding="utf-8")


def test_a_keep_does_not_wait_for_the_last_ones_figures(room, monkeypatch):
    drawing, released, drawn = threading.Event(), threading.Event(), []
    draw = outputs.write_report

    def held(findings, *arguments, **options):
        drawn.append(findings.verdict.evaluation.procedures)
        drawing.set()
        released.wait(60)
        return draw(findings, *arguments, **options)

    monkeypatch.setattr(outputs, "write_report", held)
    assert keep(room, "one").status_code == 200 and drawing.wait(60)
    answers = [keep(room, name).status_code for name in ("two", "three")]
    assert answers == [200, 200] and len(drawn) == 1
    released.set()
    assert room.lead.post("close", json={}).status_code == 200
    assert list(read_toml(room.out / "kept.toml")["variants"]) == ["one", "two", "three"]
    assert drawn[1] == ["ramp", "catch", "one", "two", "three"]
