"""The routes by which a process is watched: liveness, readiness and Prometheus metrics."""

from __future__ import annotations

from collections.abc import Callable
from http import HTTPStatus

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, generate_latest

PROBLEM = "application/problem+json"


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
        return Response(generate_latest(REGISTRY), media_type=CONTENT_TYPE_LATEST)

    return routes
