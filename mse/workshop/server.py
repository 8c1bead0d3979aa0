"""The workshop's routes. No request names a file, and each body is checked against its table."""

import asyncio
import socket
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import asdict
from http import HTTPStatus
from typing import Annotated, TypeVar

import uvicorn
from pydantic import Field, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.types import ASGIApp

from mse.errors import InputError
from mse.formats.schema import Spec
from mse.workshop import limits
from mse.workshop.ballots import Ballot
from mse.workshop.bench import Superseded
from mse.workshop.edition import ballot_page
from mse.workshop.guard import Guard
from mse.workshop.network import FACILITATOR, PARTICIPANT, Links
from mse.workshop.records import Refusal
from mse.workshop.room import Room, in_plain_words

S = TypeVar("S", bound=Spec)


class _Attempt(Spec):
    start: str
    changes: dict[str, float | str | None]


class _Keeping(_Attempt):
    name: str


class _Revealing(Spec):
    shown: bool


class _Casting(Spec):
    #: A random secret that the phone made, by which it can change its own ballot and no other.
    device: Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
    ballot: Ballot


async def _body(request: Request, spec: type[S]) -> S:
    return spec.model_validate_json(await request.body())


def facilitator_routes(room: Room) -> list[Route]:
    def page(request: Request) -> Response:
        return HTMLResponse(room.edition.page)

    def state(request: Request) -> Response:
        return JSONResponse(room.state())

    async def attempt(request: Request) -> Response:
        asked = await _body(request, _Attempt)
        tried = await asyncio.wrap_future(room.attempt(asked.start, asked.changes))
        return JSONResponse({"shape": asdict(tried.shape), "outlook": asdict(tried.outlook)})

    async def keep(request: Request) -> Response:
        asked = await _body(request, _Keeping)
        await run_in_threadpool(room.keep, asked.name, asked.start, asked.changes)
        return JSONResponse({})

    async def reveal(request: Request) -> Response:
        await run_in_threadpool(room.reveal, (await _body(request, _Revealing)).shown)
        return JSONResponse({})

    def close(request: Request) -> Response:
        room.close_voting()
        return JSONResponse({})

    posts = {"/try": attempt, "/keep": keep, "/reveal": reveal, "/close": close}
    routes = [Route(path, answer, methods=["POST"]) for path, answer in posts.items()]
    return [Route("/", page), Route("/state", state), *routes]


def participant_routes(room: Room) -> list[Route]:
    html = ballot_page(room.t.code)

    async def cast(request: Request) -> Response:
        asked = await _body(request, _Casting)
        await run_in_threadpool(room.cast, asked.device, asked.ballot)
        return JSONResponse({})

    return [
        Route("/", lambda request: HTMLResponse(html)),
        Route(
            "/form", lambda request: JSONResponse(room.form(request.query_params.get("lang", "")))
        ),
        Route("/news", lambda request: JSONResponse(room.news())),
        Route("/ballot", cast, methods=["POST"]),
    ]


def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, Refusal | Superseded):
        return JSONResponse({"refusal": str(error) or "superseded"}, HTTPStatus.CONFLICT)
    # A message may name a file, which is nothing for a phone to know.
    is_told = (
        isinstance(error, InputError | OSError) and request.url.path.split("/")[1] == FACILITATOR
    )
    problem = in_plain_words(error) if is_told else HTTPStatus.BAD_REQUEST.phrase
    return JSONResponse({"problem": problem}, HTTPStatus.BAD_REQUEST)


def make_app(room: Room, links: Links) -> ASGIApp:
    routes = [
        Mount(f"/{FACILITATOR}/{{token}}", routes=facilitator_routes(room)),
        Mount(f"/{PARTICIPANT}/{{token}}", routes=participant_routes(room)),
    ]
    refused = (InputError, OSError, ValidationError, Refusal, Superseded, ClientDisconnect)
    return Guard(
        Starlette(routes=routes, exception_handlers=dict.fromkeys(refused, _refuse)), links
    )


def make_server(room: Room, links: Links) -> uvicorn.Server:
    config = uvicorn.Config(
        make_app(room, links),
        log_level="error",
        access_log=False,  # it would hold addresses and tokens
        proxy_headers=False,
        server_header=False,
        lifespan="off",
        ws="none",
        limit_concurrency=limits.CONNECTIONS,
        backlog=limits.CONNECTIONS,
        timeout_graceful_shutdown=2,
    )
    return uvicorn.Server(config)


def serve(server: uvicorn.Server, doors: list[socket.socket]) -> None:
    """Until Ctrl-C. On a thread of its own, since a notebook's thread has an event loop already."""
    with ThreadPoolExecutor(1) as pool:
        serving = pool.submit(server.run, doors)
        try:
            while wait(
                [serving], timeout=0.2
            ).not_done:  # on Windows, an endless wait hears nothing
                pass
        finally:
            server.should_exit = True
    serving.result()
