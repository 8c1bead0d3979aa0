"""What every request must pass before any route sees it."""

import secrets
import time
from collections import Counter
from http import HTTPStatus

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mse.workshop import limits
from mse.workshop.network import FACILITATOR, LOOPBACK, Links

_HEADERS = {
    "cache-control": "no-store",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "content-security-policy": "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline'; connect-src 'self'; frame-ancestors 'none'; form-action 'none'; "
    "base-uri 'none'",
}


class Guard:
    def __init__(self, app: ASGIApp, links: Links) -> None:
        self._app, self._links = app, links
        #: Addresses are held here alone, and only until the window ends.
        self._requests: Counter[tuple[str, str]] = Counter()
        self._window = 0.0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        status = self._refusal(scope)
        answer = JSONResponse({"problem": status.phrase}, status) if status else self._app
        await answer(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> HTTPStatus | None:
        headers, peer = Headers(scope=scope), (scope.get("client") or [""])[0]
        role = self._role(scope["path"], peer)
        if self._is_too_often(peer, role):
            return HTTPStatus.TOO_MANY_REQUESTS
        host = headers.get("host", "")
        if not role or host not in self._links.hosts:
            return HTTPStatus.FORBIDDEN
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return HTTPStatus.FORBIDDEN
        return _refusal_of_body(headers) if scope["method"] == "POST" else None

    def _role(self, path: str, peer: str) -> str:
        """The facilitator's link may be seen on the projector, so it works on loopback alone."""
        _, role, token, *_ = [*path.split("/"), "", ""]
        wanted = self._links.tokens.get(role)
        if not wanted or not secrets.compare_digest(
            token.encode(errors="replace"), wanted.encode()
        ):
            return ""
        return role if role != FACILITATOR or peer == LOOPBACK else ""

    def _is_too_often(self, peer: str, role: str) -> bool:
        if time.monotonic() > self._window:
            self._requests.clear()
            self._window = time.monotonic() + limits.WINDOW_SECONDS
        self._requests[peer, role] += 1
        return self._requests[peer, role] > limits.REQUESTS


def _refusal_of_body(headers: Headers) -> HTTPStatus | None:
    length = headers.get("content-length", "")
    if not length.isdecimal() or "transfer-encoding" in headers:
        return HTTPStatus.LENGTH_REQUIRED
    if int(length) > limits.BODY_BYTES:
        return HTTPStatus.REQUEST_ENTITY_TOO_LARGE
    if headers.get("content-type", "").partition(";")[0].strip() != "application/json":
        return HTTPStatus.UNSUPPORTED_MEDIA_TYPE
    return None
