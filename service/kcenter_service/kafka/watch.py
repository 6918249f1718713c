"""Staying in touch with Kafka: waiting for it, and noticing what changes under a process."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients
from kcenter_service.kafka.cluster import Cluster, TopicState

log = logging.getLogger(__name__)

_POLL_SECONDS = 1.0
#: About two seconds' worth.
_MARKER_LOOKS = 40
_PATIENCE_SECONDS = 5.0


class Watch:
    """The last known standing of each stream, and why it may be out of date."""

    cluster: Cluster

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.standings: dict[str, TopicState] = {}
        #: A sentence for each stream whose last look failed.
        self.troubles = dict.fromkeys(settings.streams, "Kafka has not been reached yet.")
        self._looks = 0
        self._newest_look: dict[str, int] = {}

    @property
    def trouble(self) -> str | None:
        return next(iter(self.troubles.values()), None)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Wait for Kafka as long as it takes, and create the topics that are missing."""
        async with AsyncExitStack() as stack:
            while True:
                try:
                    self.cluster = await stack.enter_async_context(Cluster.open(self._settings))
                    for stream in self._settings.streams.values():
                        await self.cluster.create_source(stream)
                        self.standings[stream.name] = await self.cluster.standing(stream)
                    break
                except clients.OUTAGES as error:
                    for name in self._settings.streams:
                        self._report(name, error)
                    await stack.aclose()
                    await asyncio.sleep(_POLL_SECONDS)
            self.troubles.clear()
            yield

    async def persist(self, work: Callable[[], Awaitable[None]]) -> None:
        """Run `work`, and start it again whenever an outage ends it."""
        said = None
        while True:
            try:
                return await work()
            except clients.OUTAGES as error:
                if (cause := clients.explain(self._settings.kafka, error)) != said:
                    log.warning("%s Starting again.", said := cause)
            await asyncio.sleep(_POLL_SECONDS)

    async def look(self, stream: StreamSettings) -> TopicState:
        """The stream's standing now, or an `UnavailableError`."""
        self._looks += 1
        number = self._looks
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                standing = await self.cluster.standing(stream)
        except clients.OUTAGES as error:
            raise clients.UnavailableError(self._report(stream.name, error)) from error
        # Looks overlap, and a slow one must not undo the news of a reset.
        if number > self._newest_look.get(stream.name, 0):
            self._newest_look[stream.name] = number
            self.standings[stream.name] = standing
        if self.troubles.pop(stream.name, None):
            log.info("The stream %s can be reached again.", stream.name)
        return standing

    async def look_past_commits(self, stream: StreamSettings) -> TopicState:
        """Like `look`, but its ends include the transactions that have just been committed.

        Kafka tells a producer that it has committed a moment before readers can see so. That
        looks the same as a transaction that is still open, so the wait is short.
        """
        standing = await self.look(stream)
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                written = await self.cluster.written(stream.topic, standing.partitions)
        except clients.OUTAGES as error:
            raise clients.UnavailableError(self._report(stream.name, error)) from error
        for _ in range(_MARKER_LOOKS):
            if all(end >= last for end, last in zip(standing.ends, written, strict=False)):
                break
            await asyncio.sleep(0.05)
            standing = await self.look(stream)
        return standing

    async def follow(self, stream: StreamSettings) -> AsyncIterator[TopicState]:
        """The stream's standing about once a second, for ever. Outages are waited out."""
        while True:
            with suppress(clients.UnavailableError):
                yield await self.look(stream)
            await asyncio.sleep(_POLL_SECONDS)

    def _report(self, name: str, error: BaseException) -> str:
        cause = clients.explain(self._settings.kafka, error)
        if cause not in self.troubles.values():
            log.warning("%s Trying again.", cause)
        self.troubles[name] = cause
        return cause
