"""The worker as a process: its start, its monitoring routes and its use of memory."""

from __future__ import annotations

import asyncio
import gc
import time

from fastapi import FastAPI

from kcenter.errors import InputError
from kcenter_service.config import Settings
from kcenter_service.kafka import clients
from kcenter_service.kafka.earlier_defaults import with_stored_metrics
from kcenter_service.kafka.failures import Stop, UnavailableError
from kcenter_service.kafka.monitor import ClusterMonitor
from kcenter_service.registry import formats_for
from kcenter_service.runtime import access, tls
from kcenter_service.runtime.kernels import load_kernels
from kcenter_service.runtime.monitoring import Health, measured, monitoring_routes
from kcenter_service.runtime.process import (
    in_daemon_thread,
    run_together,
    run_until_signal,
    serve_http,
    set_heap_limits,
)
from kcenter_service.runtime.sockets import listen
from kcenter_service.worker.member import GroupMember
from kcenter_service.worker.reporter import StopReporter, Stops

#: Each fetch passes through buffers of a few megabytes. If glibc returned them to the system, to
#: map and clear them again for the next fetch would be half the cost of fetching.
_HEAP_BUFFER_BYTES = 32 * 2**20
_IDLE_HEAP_BYTES = 64 * 2**20
#: The collector runs when this many more objects have been made than freed.
_YOUNG_OBJECTS = 100_000
#: A join that gets nowhere for this long is reported, and after as long again, begun anew.
_STALL_SECONDS = 30


def run_worker(settings: Settings) -> None:
    """Summarise this worker's partitions of every stream, until SIGINT or SIGTERM."""
    if not settings.streams:
        raise InputError("A worker needs a stream: add [streams.NAME] to the configuration.")
    access.check_exposure(settings.http, "worker.host", settings.worker.host)
    set_heap_limits(buffer_bytes=_HEAP_BUFFER_BYTES, idle_bytes=_IDLE_HEAP_BYTES)
    for stream in settings.streams.values():
        formats_for(settings, stream)  # So that a bad descriptor or ca_file is an error at once.
    run_until_signal(_run(settings))


async def _run(settings: Settings) -> None:
    await _Worker(await with_stored_metrics(settings)).run()


class _Worker:
    """A web server for monitoring, beside a group member that is replaced after an outage."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._monitor = ClusterMonitor(settings, "worker")
        self._member: GroupMember | None = None
        self._is_stalled = False

    async def run(self) -> None:
        app = FastAPI(openapi_url=None)
        app.include_router(monitoring_routes(self._health))
        access.protect(app, self._settings.http)
        context = tls.server_context("http", self._settings.http)
        with listen(self._settings.worker.host, self._settings.worker.port) as listener:
            await run_together(serve_http(measured(app), listener, "worker", context), self._work())

    async def _work(self) -> None:
        async with self._monitor.connected():
            # Before joining, so that no partition waits for the compiler.
            await in_daemon_thread(lambda: load_kernels(solver=False))
            _collect_garbage_seldom()
            # Faust gives up if Kafka is away while it starts or recovers, so a new app takes over.
            working = self._monitor.keep_running(self._join_group)
            reporters = (
                StopReporter(self._settings, stream, self._monitor, self._stops).run()
                for stream in self._settings.streams.values()
            )
            await run_together(working, self._watch_for_stalls(), *reporters)

    async def _join_group(self) -> None:
        producer = clients.new_producer(self._settings.kafka, idempotent=False)
        async with clients.opened(producer):
            self._member = GroupMember(self._settings, self._monitor, producer)
            await self._member.run()

    async def _watch_for_stalls(self) -> None:
        """A backstop for a wait inside Faust whose cause we cannot see."""
        recovered, since = None, time.monotonic()
        while True:
            await asyncio.sleep(clients.RETRY_SECONDS)
            member = self._member
            if (
                not member
                or member.is_consuming
                or member.recovered != recovered
                or self._monitor.outage
            ):
                recovered, since, self._is_stalled = (
                    member and member.recovered,
                    time.monotonic(),
                    False,
                )
            elif time.monotonic() - since > _STALL_SECONDS:
                if self._is_stalled:
                    member.fail(UnavailableError("The worker has not got into its group."))
                since, self._is_stalled = time.monotonic(), True

    def _stops(self, name: str) -> Stops:
        if self._monitor.outage:
            return {}
        if self._member and (stops := self._member.stops(name)):
            return stops
        stalled = Stop(
            "stalled",
            f"A worker has waited over {_STALL_SECONDS} seconds to join the group "
            f"{self._settings.worker.group} and read its checkpoints; `kcenter check` may say why.",
        )
        stop = self._monitor.stop(name) or (stalled if self._is_stalled else None)
        return {None: stop} if stop else {}

    def _health(self) -> Health:
        names = self._settings.streams
        stopped = {
            name: next(iter(stops.values())).message
            for name in names
            if (stops := self._stops(name))
        }
        if self._monitor.outage:
            return Health(self._monitor.outage, stopped)
        if len(stopped) == len(names):
            return Health(" ".join(dict.fromkeys(stopped.values())), stopped)
        if self._member is None or not self._member.is_consuming:
            return Health("The worker is joining its group and reading checkpoints.", stopped)
        return Health(None, stopped)


def _collect_garbage_seldom() -> None:
    """Exempt the libraries and kernels, which must be loaded, and run the collector less often.

    A fetch holds tens of thousands of records at once, none in a cycle. By default that sets off
    the collector again and again, on every library's objects too, for a quarter of the time.
    """
    gc.collect()
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
