"""The worker as a process."""

from __future__ import annotations

from fastapi import FastAPI

from kcenter.errors import InputError
from kcenter_service.config import Settings
from kcenter_service.kafka import clients
from kcenter_service.kafka.watch import Watch
from kcenter_service.runtime import access, tls
from kcenter_service.runtime.monitoring import measured, monitoring_routes
from kcenter_service.runtime.process import run_until_signal, serve_http, together, warm_up
from kcenter_service.runtime.sockets import listen
from kcenter_service.worker import memory
from kcenter_service.worker.member import Member


def run_worker(settings: Settings) -> None:
    """Summarise this worker's share of every stream, until SIGINT or SIGTERM."""
    if not settings.streams:
        raise InputError("A worker needs a stream: add [streams.NAME] to the configuration.")
    access.check_exposure(settings.http, "worker.host", settings.worker.host)
    memory.reuse_buffers()
    run_until_signal(_Worker(settings).run())


class _Worker:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._watch = Watch(settings)
        self._member: Member | None = None

    async def run(self) -> None:
        app = FastAPI(openapi_url=None)
        app.include_router(monitoring_routes(self._why_not_ready))
        access.protect(app, self._settings.http)
        context = tls.server_context("http", self._settings.http)
        with listen(self._settings.worker.host, self._settings.worker.port) as listener:
            await together(serve_http(measured(app), listener, "worker", context), self._work())

    async def _work(self) -> None:
        async with self._watch.connected():
            # Before joining, so that no partition waits for the compiler.
            await warm_up(solver=False)
            memory.collect_seldom()
            # Faust gives up if Kafka is away while it starts or recovers, so a new app takes over.
            await self._watch.persist(self._take_part)

    async def _take_part(self) -> None:
        producer = clients.new_producer(self._settings.kafka, idempotent=False)
        async with clients.opened(producer):
            self._member = Member(self._settings, self._watch, producer)
            await self._member.run()

    def _why_not_ready(self) -> str | None:
        if self._watch.trouble:
            return self._watch.trouble
        if self._member is None or not self._member.settled:
            return "The worker is joining its group and reading checkpoints."
        return None
