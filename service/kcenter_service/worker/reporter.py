"""Making a worker's stopped streams known: in its log, in its metrics, and to the solvers."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress

from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients, notes
from kcenter_service.kafka.failures import OUTAGES, Stop
from kcenter_service.kafka.monitor import ClusterMonitor
from kcenter_service.kafka.stops import StopLog
from kcenter_service.kafka.topics import Topics
from kcenter_service.runtime.process import run_together
from kcenter_service.worker import metrics

log = logging.getLogger(__name__)

#: A stream's stops by partition, where `None` stands for all of them.
Stops = Mapping[int | None, Stop]

_POLL_SECONDS = 0.5
#: A worker that is ending spends this long on deleting its notes.
_SHUTDOWN_SECONDS = 1


class StopReporter:
    """Reports one stream."""

    def __init__(
        self,
        settings: Settings,
        stream: StreamSettings,
        monitor: ClusterMonitor,
        stops: Callable[[str], Stops],
    ) -> None:
        self._kafka = settings.kafka
        self._name = stream.name
        self._topic = Topics.of(settings, stream).snapshots
        self._monitor = monitor
        self._stops = stops
        self._written: set[bytes] = set()

    async def run(self) -> None:
        """Report until cancelled."""
        try:
            await run_together(self._show(), self._keep_noting())
        finally:
            with suppress(*OUTAGES):
                async with asyncio.timeout(_SHUTDOWN_SECONDS):
                    await self._write({})

    async def _show(self) -> None:
        stop_log = StopLog()
        while True:
            stop = next(iter(self._stops(self._name).values()), None)
            stop_log.update(self._name, stop)
            metrics.STOPPED.show(self._name, stop.kind if stop else None)
            await asyncio.sleep(_POLL_SECONDS)

    async def _keep_noting(self) -> None:
        clock = asyncio.get_running_loop().time
        while True:
            stops, due = self._stops(self._name), clock() + notes.REPEAT_SECONDS
            try:
                async with asyncio.timeout(clients.REQUEST_SECONDS):
                    await self._write(stops)
            except OUTAGES as error:  # The solvers will then call the stream stalled.
                log.debug("Cannot write to %s: %r", self._topic, error)
            while clock() < due and self._stops(self._name) == stops:
                await asyncio.sleep(_POLL_SECONDS)

    async def _write(self, stops: Stops) -> None:
        state = self._monitor.topic_states.get(self._name)
        generation = state.lineage.generation if state else None
        current = {notes.key_of(at): notes.encode(stop, generation) for at, stop in stops.items()}
        records = dict.fromkeys(self._written) | current
        if not records or self._monitor.outage:
            return
        self._written |= current.keys()
        # A producer of its own, since the group member's ends with the member.
        async with clients.opened(clients.new_producer(self._kafka, idempotent=False)) as producer:
            await clients.send_all(
                producer, self._topic, records.items(), partition=notes.PARTITION
            )
        self._written = set(current)
