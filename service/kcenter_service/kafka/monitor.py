"""Keeping the state of each stream's topics current, through Kafka's outages.

Kafka tells no client that a topic was reset, grown or made again, so a service asks every second.
While Kafka is away, the last known state stays, beside a sentence that explains the outage.
"""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients
from kcenter_service.kafka.cluster import Cluster, TopicState

log = logging.getLogger(__name__)

#: How soon a reset or a new partition is noticed.
_REFRESH_SECONDS = 1.0
#: Shorter than a request may take, since a user may be waiting for the reply.
_TIMEOUT_SECONDS = 5.0
#: A commit becomes visible within milliseconds. These allow it about two seconds.
_COMMIT_POLLS = 40
_COMMIT_POLL_SECONDS = 0.05


class ClusterMonitor:
    """A service's connection to Kafka, with the last known state of each stream's topics."""

    #: Set by `connected`.
    cluster: Cluster

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.topic_states: dict[str, TopicState] = {}
        #: A sentence for each stream whose last refresh failed.
        self.outages = dict.fromkeys(settings.streams, "Kafka has not been reached yet.")
        self._refreshes = 0
        #: For each stream, the number of the refresh that gave its state.
        self._applied: dict[str, int] = {}

    @property
    def outage(self) -> str | None:
        """Why some stream cannot be reached, or `None` if all can."""
        return next(iter(self.outages.values()), None)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Wait for Kafka as long as it takes, and create the topics that are missing."""
        async with AsyncExitStack() as stack:
            while True:
                try:
                    self.cluster = await stack.enter_async_context(Cluster.open(self._settings))
                    for stream in self._settings.streams.values():
                        await self.cluster.create_source(stream)
                        self.topic_states[stream.name] = await self.cluster.topic_state(stream)
                    break
                except clients.OUTAGES as error:
                    for name in self._settings.streams:
                        self._record_outage(name, error)
                    await stack.aclose()
                    await asyncio.sleep(clients.RETRY_SECONDS)
            self.outages.clear()
            yield

    async def keep_running(self, work: Callable[[], Awaitable[None]]) -> None:
        """Run `work`, and start it again whenever an outage ends it."""
        logged = None
        while True:
            try:
                return await work()
            except clients.OUTAGES as error:
                if (cause := clients.explain(self._settings.kafka, error)) != logged:
                    log.warning("%s Starting again.", logged := cause)
            await asyncio.sleep(clients.RETRY_SECONDS)

    async def refresh(self, stream: StreamSettings) -> TopicState:
        """Ask Kafka for the stream's state now, or raise `UnavailableError`."""
        self._refreshes += 1
        number = self._refreshes
        async with self._asking_about(stream):
            state = await self.cluster.topic_state(stream)
        # Refreshes overlap, and a slow one must not bring back the state from before a reset.
        if number > self._applied.get(stream.name, 0):
            self._applied[stream.name] = number
            self.topic_states[stream.name] = state
        if self.outages.pop(stream.name, None):
            log.info("The stream %s can be reached again.", stream.name)
        return state

    async def refresh_after_commits(self, stream: StreamSettings) -> TopicState:
        """Like `refresh`, but its ends include the transactions that have just been committed.

        Kafka tells a producer that it has committed a moment before readers can see so. That
        looks the same as a transaction that is still open, so the wait is short.
        """
        state = await self.refresh(stream)
        async with self._asking_about(stream):
            written = await self.cluster.uncommitted_ends(stream.topic, state.partitions)
        for _ in range(_COMMIT_POLLS):
            if all(end >= last for end, last in zip(state.ends, written, strict=False)):
                break
            await asyncio.sleep(_COMMIT_POLL_SECONDS)
            state = await self.refresh(stream)
        return state

    async def follow(self, stream: StreamSettings) -> AsyncIterator[TopicState]:
        """The stream's state about once a second, for ever. Outages are waited out."""
        while True:
            with suppress(clients.UnavailableError):
                yield await self.refresh(stream)
            await asyncio.sleep(_REFRESH_SECONDS)

    @asynccontextmanager
    async def _asking_about(self, stream: StreamSettings) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                yield
        except clients.OUTAGES as error:
            raise clients.UnavailableError(self._record_outage(stream.name, error)) from error

    def _record_outage(self, name: str, error: BaseException) -> str:
        cause = clients.explain(self._settings.kafka, error)
        if cause not in self.outages.values():
            log.warning("%s Trying again.", cause)
        self.outages[name] = cause
        return cause
