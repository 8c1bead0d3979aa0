"""A workshop on a thread of this process, on loopback."""

import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import patch

import httpx

import mse
from mse.workshop import server


def ballot(number, sector="sector.other", approved=(), **weights):
    answers = {"sector": sector, "weights": weights, "approved": list(approved)}
    return {"device": f"{number + 2**100:032x}", "ballot": answers}


@contextmanager
def serving(path, out, **options):
    made, make_server = Future(), server.make_server

    def noted(room, links):
        made.set_result((make_server(room, links), links))
        return made.result()[0]

    def stop():
        running.should_exit = True
        served.result()

    def settle():
        while (state := lead.get("state").json())["publishing"]:
            time.sleep(0.05)
        assert not state["problem"]

    with ThreadPoolExecutor(1) as pool:
        with patch.object(server, "make_server", noted):
            served = pool.submit(mse.serve_workshop, path, out, browser=False, workers=1, **options)
            wait([made, served], return_when="FIRST_COMPLETED")
        running, links = made.result() if made.done() else served.result()
        lead, join = (
            httpx.Client(base_url=link, trust_env=False, timeout=60)
            for link in (links.facilitator, links.participants)
        )
        try:
            with lead, join:
                yield SimpleNamespace(
                    lead=lead,
                    join=join,
                    links=links,
                    out=out,
                    server=running,
                    stop=stop,
                    settle=settle,
                )
        finally:
            stop()
