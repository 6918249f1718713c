"""How a process is watched: liveness, readiness, and Prometheus metrics."""

from __future__ import annotations

import time
from collections.abc import Callable
from http import HTTPMethod, HTTPStatus

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    REGISTRY,
    Counter,
    Gauge,
    Histogram,
    generate_latest,
)
from starlette.types import ASGIApp, Message, Receive, Scope, Send

PROBLEM = "application/problem+json"

_READY = Gauge("kcenter_ready", "1 if /readyz succeeds, else 0.")
_REQUESTS = Counter("kcenter_http_requests", "HTTP requests.", ["method", "route", "status"])
_REQUEST_SECONDS = Histogram(
    "kcenter_http_request_seconds",
    "Time from a request's start to its reply's end.",
    ["route"],
    buckets=(0.003, 0.01, 0.03, 0.1, 0.3, 1, 2, 5, 10, 30, 100),
)


def problem(status: int, detail: str) -> JSONResponse:
    """An error as RFC 9457 has it."""
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status}
    headers = {"Retry-After": "1"} if status in (429, 503) else None
    return JSONResponse(body | {"detail": detail}, status, headers, PROBLEM)


def monitoring_routes(why_not_ready: Callable[[], str | None]) -> APIRouter:
    """`why_not_ready` gives a sentence, or `None` when all is well."""
    routes = APIRouter(tags=["monitoring"])

    @routes.get("/healthz")
    async def liveness() -> dict[str, str]:
        """The process runs."""
        return {"status": "alive"}

    @routes.get("/readyz", responses={503: {"description": "Not ready", "content": {PROBLEM: {}}}})
    async def readiness(request: Request) -> Response:
        """The process can reach Kafka and do its work."""
        cause = why_not_ready()
        if cause and not request.state.may_read:  # It may name brokers and topics.
            cause = "Not ready; ask with a token to be told why."
        return problem(503, cause) if cause else JSONResponse({"status": "ready"})

    @routes.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        """Prometheus metrics."""
        _READY.set(why_not_ready() is None)
        return Response(generate_latest(REGISTRY), media_type=CONTENT_TYPE_LATEST)

    return routes


def measured(app: ASGIApp) -> ASGIApp:
    """`app`, with its requests counted and timed. Nothing that a client wrote becomes a label."""

    async def measure(scope: Scope, receive: Receive, send: Send) -> None:
        began, status = time.monotonic(), 500

        async def note_status(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
            await send(message)

        try:
            await app(scope, receive, note_status)
        finally:
            # The router leaves its choice in the scope. A request refused before it has none.
            route = getattr(scope.get("route"), "path", "none")
            method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
            _REQUESTS.labels(method, route, status).inc()
            _REQUEST_SECONDS.labels(route).observe(time.monotonic() - began)

    return measure
