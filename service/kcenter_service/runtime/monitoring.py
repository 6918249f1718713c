"""What an operator's tools ask of a service: liveness, readiness, and Prometheus metrics."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from http import HTTPMethod, HTTPStatus
from typing import Any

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
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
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


@dataclass(frozen=True)
class Health:
    """How a service is doing."""

    #: Why it is not ready, or `None` if it is.
    why_not_ready: str | None
    #: The cause of each stream that is stopped.
    stopped: Mapping[str, str]
    #: Why no replay can be started or shown, if that is so.
    replays: str | None = None


#: What OpenAPI says of a probe that fails.
PROBE_RESPONSES: dict[int | str, dict[str, Any]] = {
    503: {"description": "Not ready", "content": {PROBLEM: {}}}
}


def probe_failure(request: Request, cause: str) -> Response:
    """A probe needs no token, and a cause may name brokers and topics."""
    hidden = "Not ready; ask with a token to be told why."
    return problem(503, cause if request.state.may_read else hidden)


def monitoring_routes(health: Callable[[], Health]) -> APIRouter:
    """/healthz, /readyz and /metrics."""
    routes = APIRouter(tags=["monitoring"])

    @routes.get("/healthz")
    async def liveness() -> dict[str, str]:
        """The process runs."""
        return {"status": "alive"}

    @routes.get("/readyz", responses=PROBE_RESPONSES)
    async def readiness(request: Request) -> Response:
        """The process can reach Kafka and do its work. Streams that are stopped are listed."""
        now = health()
        if now.why_not_ready:
            return probe_failure(request, now.why_not_ready)
        causes = {"stopped": now.stopped, "replays": now.replays} if request.state.may_read else {}
        return JSONResponse({"status": "ready"} | {key: why for key, why in causes.items() if why})

    @routes.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        """Prometheus metrics."""
        _READY.set(health().why_not_ready is None)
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


#: A gauge's name, the values of its labels after `stream`, and its value.
Reading = tuple[str, Sequence[int], float]
ReadGauges = Callable[[], Iterable[Reading]]


class ScrapedGauges(Collector):
    """Gauges that are read at each scrape, so that a partition's series end when it is lost.

    `readers` has a function for each stream, which is called on the event loop.
    """

    def __init__(self) -> None:
        self.readers: dict[str, ReadGauges] = {}
        self._gauges: dict[str, tuple[str, list[str]]] = {}
        REGISTRY.register(self)

    def gauge(self, name: str, meaning: str, *labels: str) -> str:
        """Declare a gauge, and give its name."""
        self._gauges[name] = meaning, ["stream", *labels]
        return name

    def collect(self) -> Iterable[GaugeMetricFamily]:
        families = {
            name: GaugeMetricFamily(name, meaning, labels=labels)
            for name, (meaning, labels) in self._gauges.items()
        }
        for stream, read in self.readers.items():
            for name, labels, value in read():
                families[name].add_metric([stream, *map(str, labels)], value)
        return families.values()


class StoppedGauge:
    """One series for each stream: 1 with the kind of its stop, or 0 with the cause `none`."""

    def __init__(self, name: str) -> None:
        self._gauge = Gauge(name, "1 if the stream is stopped, else 0.", ["stream", "cause"])
        self._shown: dict[str, str] = {}

    def show(self, stream: str, kind: str | None) -> None:
        cause = kind or "none"
        if (earlier := self._shown.get(stream, cause)) != cause:
            self._gauge.remove(stream, earlier)
        self._shown[stream] = cause
        self._gauge.labels(stream, cause).set(kind is not None)


def age(moment: float) -> float:
    """Seconds since `moment`, which another machine's clock may have put in the future."""
    return max(0.0, time.time() - moment)
