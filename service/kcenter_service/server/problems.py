"""Every error as `application/problem+json`, with one sentence that names its cause."""

from __future__ import annotations

import asyncio
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import compile_path
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from kcenter.errors import InfeasibleError, InputError, KCenterError
from kcenter.parameters import TextError
from kcenter_service.kafka.failures import UnavailableError
from kcenter_service.kafka.splitting import TooLargeError
from kcenter_service.registry.errors import RegistryError
from kcenter_service.replay.manager import NoSuchReplayError, TooManyReplaysError
from kcenter_service.runtime.monitoring import PROBLEM, problem
from kcenter_service.server.answers import BusyError
from kcenter_service.server.schemas import Problem
from kcenter_service.wording import shorten

_STATUSES = {
    TooLargeError: 413,
    TextError: 422,
    InputError: 400,
    InfeasibleError: 409,
    NoSuchReplayError: 404,
    BusyError: 429,
    TooManyReplaysError: 429,
    UnavailableError: 503,
    RegistryError: 503,
}
#: An error may quote a value of any length.
_LONGEST_DETAIL = 2000
_TYPES = {"int": "a whole number", "bool": "true or false"}


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that can fail in these ways."""
    content = {PROBLEM: {"schema": Problem.model_json_schema()}}
    return {each: {"description": HTTPStatus(each).phrase, "content": content} for each in statuses}


def _explain_shutdown(app: ASGIApp) -> ASGIApp:
    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        has_begun = False

        async def noted(message: Message) -> None:
            nonlocal has_begun
            has_begun = True
            await send(message)

        try:
            await app(scope, receive, noted)
        except asyncio.CancelledError:  # The server cancels requests only as it stops.
            if has_begun:  # As a stream of events has, which now simply ends.
                await send({"type": "http.response.body"})
            else:
                await problem(503, "The solver is stopping.")(scope, receive, send)

    return guarded


def handle_errors(app: FastAPI) -> None:
    """Make `app` answer every failure with a problem."""
    app.add_middleware(_explain_shutdown)

    @app.exception_handler(KCenterError)
    async def ours(_: Request, error: KCenterError) -> Response:
        status = next((code for kind, code in _STATUSES.items() if isinstance(error, kind)), 500)
        return problem(status, shorten(str(error), _LONGEST_DETAIL))

    @app.exception_handler(RequestValidationError)
    async def malformed(_: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        wanted = _TYPES.get(first["type"].split("_")[0], "valid")
        if first["type"] == "literal_error":
            wanted = first["ctx"]["expected"]
        given = shorten(str(first.get("input")))
        return problem(422, f"{first['loc'][-1]} must be {wanted}, not {given!r}.")

    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> Response:
        detail = error.detail
        if detail == HTTPStatus(error.status_code).phrase:  # The router's own, which say no more.
            route = f"{request.method} {shorten(request.url.path)}"
            detail = f"There is no route {route}; /openapi.json lists them."
        response = problem(error.status_code, detail)
        response.headers.update(error.headers or {})
        if error.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
            # The router names only the methods of the first route with this path.
            for path, methods in app.openapi()["paths"].items():
                if compile_path(path)[0].match(request.scope["path"]):
                    response.headers["allow"] = ", ".join(methods).upper()
        return response

    @app.exception_handler(Exception)
    async def unexpected(_: Request, __: Exception) -> Response:
        return problem(500, "The solver met an error that it did not expect; its log has it.")
