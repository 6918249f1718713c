"""Who may make which HTTP request: bearer tokens, and a guard against other sites' pages.

Every request is judged before it is routed or its body is read, so a new route is closed until
it is listed here.
"""

from __future__ import annotations

import hashlib
import hmac
import re
from enum import IntEnum
from ipaddress import ip_address
from typing import Any

from fastapi import FastAPI, Response
from pydantic import SecretStr
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from kcenter.errors import InputError
from kcenter_service.config import HttpSettings
from kcenter_service.questions import KINDS
from kcenter_service.runtime.monitoring import PROBLEM, problem
from kcenter_service.runtime.sockets import is_loopback

#: The pages and their files hold no data; they ask for it like any other client.
_PAGES = ("/", "/docs")
_OPEN_PATHS = re.compile(r"/|/docs|/static/.+|/healthz|/readyz|/servingz|/openapi\.json")
#: Routes that take a POST and change nothing.
_QUESTION_ROUTES = "|".join(["assign", *(kind.route for kind in KINDS.values())])
_QUESTION_PATHS = re.compile(rf"/v1/streams/[^/]+/(?:{_QUESTION_ROUTES})")
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:]+))(?::[0-9]*)?")
#: So that a browser lets no other site load a reply as a script or an image.
_REPLY_HEADERS = {
    "x-content-type-options": "nosniff",
    "cross-origin-resource-policy": "same-origin",
}


class Right(IntEnum):
    """What a request may do. Each right includes those before it."""

    PROBE = 0
    READ = 1
    WRITE = 2


def check_exposure(http: HttpSettings, key: str, host: str) -> None:
    """Refuse to listen beyond loopback with no token, unless that was asked for."""
    if not (is_loopback(host) or http.token or http.allow_anonymous):
        raise InputError(
            f"{key} = {host!r} is not a loopback address, so set http.token "
            "(KCENTER_HTTP__TOKEN), or http.allow_anonymous = true to let anyone in."
        )


def protect(app: FastAPI, http: HttpSettings) -> None:
    """Judge every request to `app`, and say in its schema what each route needs."""
    app.add_middleware(_Guard, http)
    plain_schema = app.openapi
    app.openapi = lambda: _with_security(plain_schema(), http)  # type: ignore[method-assign]


def _needed_right(method: str, path: str) -> Right:
    if method in ("GET", "HEAD"):
        return Right.PROBE if _OPEN_PATHS.fullmatch(path) else Right.READ
    return Right.READ if method == "POST" and _QUESTION_PATHS.fullmatch(path) else Right.WRITE


def _anonymous_right(http: HttpSettings) -> Right:
    if http.token:
        return Right.PROBE
    return Right.READ if http.write_token else Right.WRITE


class _Guard:
    """Middleware that refuses every request without the right that its route needs."""

    def __init__(self, app: ASGIApp, http: HttpSettings) -> None:
        self._app = app
        self._http = http
        self._anonymous = _anonymous_right(http)
        self._names = {name.lower() for name in ("localhost", http.host, *http.allowed_hosts)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_REPLY_HEADERS)
            await send(message)

        headers = Headers(scope=scope)
        proven = self._proven_right(headers)
        scope.setdefault("state", {})["may_read"] = (proven or self._anonymous) >= Right.READ
        refusal = self._refusal(scope["method"], scope["path"], proven, headers)
        await (refusal or self._app)(scope, receive, send_marked)

    def _proven_right(self, headers: Headers) -> Right | None:
        given, http = _bearer(headers), self._http
        if _matches(given, http.write_token or http.token):
            return Right.WRITE
        return Right.READ if _matches(given, http.token) else None

    def _refusal(
        self, method: str, path: str, proven: Right | None, headers: Headers
    ) -> Response | None:
        if _from_another_site(headers) and not _follows_link_to_page(method, path, headers):
            return problem(403, "Requests from another site's page are refused.")
        needed = _needed_right(method, path)
        if proven is not None:
            if proven >= needed:
                return None
            detail = "This token may only read; publishing and replays need http.write_token."
            return _challenge(403, detail, "insufficient_scope")
        if needed > self._anonymous:
            if _bearer(headers):
                return _challenge(401, "The bearer token is not valid.", "invalid_token")
            return _challenge(401, "This needs a token, sent as `Authorization: Bearer TOKEN`.")
        if self._anonymous >= Right.READ and not self._is_our_host(
            headers.get("host", "localhost")
        ):
            return problem(403, "The name in the Host header is not in http.allowed_hosts.")
        return None

    def _is_our_host(self, host: str) -> bool:
        """Guard against DNS rebinding: a site can point its own name here, but never an address."""
        if not (match := _HOST.fullmatch(host)):
            return False
        name = (match[1] or match[2]).lower()
        try:
            ip_address(name)
        except ValueError:
            return name in self._names
        return True


def _bearer(headers: Headers) -> str:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def _matches(given: str, token: SecretStr | None) -> bool:
    if token is None:
        return False
    # Digests, so that the time taken does not tell the token's length either.
    ours, theirs = (hashlib.sha256(each.encode()) for each in (token.get_secret_value(), given))
    return hmac.compare_digest(ours.digest(), theirs.digest())


def _from_another_site(headers: Headers) -> bool:
    """Judged by headers that no page can set. Another port of this machine is another site."""
    if site := headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2] != headers.get("host")


def _follows_link_to_page(method: str, path: str, headers: Headers) -> bool:
    """Whether a page opens as a whole tab, which the linking site cannot read, not as a frame."""
    return method == "GET" and path in _PAGES and headers.get("sec-fetch-dest") == "document"


def _challenge(status: int, detail: str, error: str | None = None) -> Response:
    response = problem(status, detail)
    cause = f', error="{error}"' if error else ""
    response.headers["www-authenticate"] = f'Bearer realm="kcenter"{cause}'
    return response


def _with_security(schema: dict[str, Any], http: HttpSettings) -> dict[str, Any]:
    scheme = {"type": "http", "scheme": "bearer", "description": "http.token or http.write_token"}
    schema.setdefault("components", {})["securitySchemes"] = {"bearer": scheme}
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            responses = operation["responses"]
            responses["403"] = {"description": "Forbidden", "content": {PROBLEM: {}}}
            if _needed_right(method.upper(), path) > _anonymous_right(http):
                operation["security"] = [{"bearer": []}]
                responses["401"] = {"description": "Unauthorized", "content": {PROBLEM: {}}}
    return schema
