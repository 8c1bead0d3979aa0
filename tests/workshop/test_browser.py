"""A whole workshop in a real browser, against the real command, on loopback."""

import re
import subprocess
import sys
from contextlib import contextmanager

import pytest

import mse
from mse.formats.toml import read_toml
from tests.workshop.serving import serving

expect = pytest.importorskip("playwright.sync_api").expect
NAME = "</script><b>=Mía"
PATIENT = {"timeout": 180_000}


@contextmanager
def command(*arguments):
    """Its two links. It ends by a kill."""
    line = [sys.executable, "-m", "mse", "workshop", *map(str, arguments), "--no-browser"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, errors="replace") as process:
        try:
            links = (found[0] for text in process.stdout if (found := re.search(r"http\S+", text)))
            yield next(links), next(links)
        finally:
            process.kill()


@pytest.fixture
def window(browser):
    """Opens windows, and at the end checks that none broke or asked for anything from outside."""
    faults, contexts = [], []

    def opened(link, width, height, **options):
        contexts.append(browser.new_context(viewport={"width": width, "height": height}, **options))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda r: r.url.startswith((link, "data:")) or faults.append(r.url))
        page.goto(link)
        return page

    yield opened
    for context in contexts:
        context.close()
    assert faults == []


def answered(page):
    expect(page.locator("#try")).to_have_attribute("aria-busy", "false", **PATIENT)


def drag(page, corner, right, down):
    circle = page.locator(f"[data-corner='{corner}']")
    circle.scroll_into_view_if_needed()
    box = circle.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + right, y + down, steps=5)
    page.mouse.up()
    answered(page)


def test_drag_keep_vote_kill_restart_close(study, window, tmp_path):
    out = tmp_path / "out"
    arguments = study(), "--out", out, "--share", "--address", "127.0.0.1", "--workers", 1
    with command(*arguments) as links:
        projector = window(links[0], 1366, 768)
        answered(projector)
        before = projector.locator("#fan-catch-chart .median").get_attribute("points")
        drag(projector, 1, 50, 20)
        drag(projector, 0, 40, 0)
        assert projector.locator("#fan-catch-chart .median").get_attribute("points") != before
        seen = [float(t.get_attribute("data-value")) for t in projector.locator(".tile").all()]
        projector.fill("#rule-name", NAME)
        projector.click("#keep")
        expect(projector.locator("#standings")).to_contain_text(NAME, **PATIENT)

        phone = window(links[1], 360, 640, locale="es-EC", has_touch=True, is_mobile=True)
        phone.get_by_text("Enviar mi voto").tap()
        expect(phone.locator("#status")).to_contain_text("Responda")
        phone.get_by_text("Pesca artesanal").tap()
        for answer in phone.get_by_text("Bastante").all():
            answer.tap()
        phone.locator(".rule", has_text="procedure").first.get_by_text("Apruebo").tap()
        phone.get_by_text("Enviar mi voto").tap()
        expect(phone.locator("#status")).to_contain_text("contado")
        assert phone.evaluate("document.documentElement.scrollWidth") == 360
        expect(projector.locator("#ballots")).to_have_text("Votes so far: 1")
        expect(projector.locator("#tally")).to_be_empty()
    expect(projector.locator("#offline")).to_be_visible()
    phone.locator(".rule", has_text=NAME).get_by_text("Apruebo").tap()
    phone.get_by_text("Actualizar mi voto").tap()
    expect(phone.locator("#status")).to_contain_text("no llegó", **PATIENT)

    with command(*arguments) as same_links:
        assert same_links == links
        projector.click("#reveal")
        approvals = projector.locator("#approvals tbody tr", has_text=NAME).locator("td b")
        expect(approvals).to_have_text("0")
        phone.get_by_text("Actualizar mi voto").tap()
        expect(approvals).to_have_text("1")
        projector.on("dialog", lambda dialog: dialog.accept())
        projector.click("#close")
        expect(projector.locator("#closing")).to_contain_text("report.html", **PATIENT)
        expect(phone.locator("#status")).to_contain_text("cerrada. Su voto fue contado", **PATIENT)

    rule = read_toml(out / "kept.toml")["variants"][NAME]["rule"]
    assert rule["trigger"] > 1.1 and rule["multiplier"] < 0.9 and rule["limit"] > 0.1
    verdict = mse.verdict(mse.run(out / "kept-experiment.toml")).iloc[0]
    assert seen[:2] == [verdict["safe"], verdict["choice"]]
    report = window((out / "report.html").as_uri(), 1280, 800)
    assert report.locator("#approvals td b").all_inner_texts() == ["1", "1"]


def test_a_rule_with_no_curve_and_a_searchs_front(study, window, tmp_path, blank_figures):
    path = study(procedure={"control": "catch", "rule": {"kind": "constant-catch", "catch": 3000}})
    found = mse.search(path, {"rule.catch": (100, 6000)}, candidates=20, out=tmp_path / "out")
    report = window((tmp_path / "out/report.html").as_uri(), 1280, 800)
    assert report.locator("[data-front=risk] .candidate").count() == len(found.front)
    assert report.locator("[data-front=stability] .label").all_text_contents() == [
        "Best found",
        "procedure",
    ]
    with serving(path, tmp_path / "out", lang="es") as room:
        page = window(room.links.facilitator, 1280, 720)
        answered(page)
        expect(page.locator("#curve-figure")).to_be_hidden()
        for typed, standing in (("100,5", "meets"), ("-1", "problem"), ("20000", "fails")):
            page.fill("[id='type-rule.catch']", typed)
            page.keyboard.press("Enter")
            expect(page.locator("#standing")).to_have_attribute("data-standing", standing)
        assert page.locator("#place-chart .candidate").count() == len(found.front)
