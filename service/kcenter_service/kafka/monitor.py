"""Keeping the state of each stream's topics current, through Kafka's outages.

Kafka tells no client that a topic was reset, grown or made again, so a service asks every second.
While it cannot, the last known state stays, beside a sentence that explains why: an outage if
Kafka is away, or else the trouble of that one stream.
"""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients, failures, login
from kcenter_service.kafka.cluster import STEP_SECONDS, Cluster, TopicState
from kcenter_service.kafka.failures import OUTAGES, Stop, StoppedError, UnavailableError
from kcenter_service.kafka.roles import Role
from kcenter_service.kafka.stops import Trouble
from kcenter_service.kafka.topic_admin import compacted_without_latest
from kcenter_service.runtime.process import run_together

log = logging.getLogger(__name__)

_NOT_YET = "Kafka has not been reached yet."
#: How soon a reset or a new partition is noticed.
_REFRESH_SECONDS = 1.0
#: All idle streams together are refreshed so many times a second, or each this often.
_IDLE_REFRESHES = 5
_LONGEST_SECONDS = 10
_SET_UP_AT_ONCE = 16
#: A commit becomes visible within milliseconds. These allow it about two seconds.
_COMMIT_POLLS = 40
_COMMIT_POLL_SECONDS = 0.05


class ClusterMonitor:
    """A service's connection to Kafka, with the last known state of each stream's topics."""

    #: Set by `connected`.
    cluster: Cluster

    def __init__(self, settings: Settings, role: Role) -> None:
        self._settings = settings
        self._role = role
        #: A stream is missing until it has been described once.
        self.topic_states: dict[str, TopicState] = {}
        #: Why Kafka cannot be reached, or `None` if it can.
        self.outage: str | None = _NOT_YET
        self._troubles = {name: Trouble() for name in settings.streams}
        self._setting_up = asyncio.Semaphore(_SET_UP_AT_ONCE)
        self._refreshes = 0
        #: For each stream, the number of the refresh that gave its state.
        self._applied: dict[str, int] = {}

    def stop(self, name: str) -> Stop | None:
        """Why the stream's topics cannot be used, if that has lasted or they never could."""
        trouble = self._troubles[name]
        return trouble.lasting if name in self.topic_states else trouble.latest

    def is_current(self, name: str) -> bool:
        """Whether the last refresh of the stream succeeded."""
        return not (self.outage or self._troubles[name].latest)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Wait for Kafka as long as it takes, and try once to set up each stream's topics."""
        async with AsyncExitStack() as stack:
            while True:
                try:
                    self.cluster = await stack.enter_async_context(Cluster.open(self._settings))
                    await run_together(*map(self._set_up, self._settings.streams.values()))
                    break
                except OUTAGES as error:
                    self._record_outage(failures.explain(self._settings.kafka, error))
                    await stack.aclose()
                    await asyncio.sleep(clients.RETRY_SECONDS)
            yield

    async def keep_running(self, work: Callable[[], Awaitable[None]]) -> None:
        """Run `work`, and start it again whenever an outage ends it."""
        logged = None
        while True:
            try:
                return await work()
            except OUTAGES as error:
                if (cause := failures.explain(self._settings.kafka, error)) != logged:
                    log.warning("%s Starting again.", logged := cause)
            await asyncio.sleep(clients.RETRY_SECONDS)

    async def refresh(self, stream: StreamSettings) -> TopicState:
        """Ask Kafka for the stream's state now, or raise `UnavailableError`."""
        self._refreshes += 1
        number = self._refreshes
        try:
            state = await self.cluster.topic_state(stream, self._role)
        except StoppedError as error:
            self._record_reply(stream.name, error.stop)
            raise
        except OUTAGES as error:
            kafka = self._settings.kafka
            # A login may end while we run, and to aiokafka that looks like any outage.
            refusal = await login.why_refused(kafka) if kafka.uses_sasl else None
            self._record_outage(cause := refusal or failures.explain(kafka, error))
            raise UnavailableError(cause) from error
        # Refreshes overlap, and a slow one must not bring back the state from before a reset.
        if number > self._applied.get(stream.name, 0):
            self._applied[stream.name] = number
            known = self.topic_states.get(stream.name)
            if state.is_compacted and not stream.latest and not (known and known.is_compacted):
                log.warning("%s", compacted_without_latest(stream))
            self.topic_states[stream.name] = state
        self._record_reply(stream.name, None)
        return state

    async def refresh_after_commits(self, stream: StreamSettings) -> TopicState:
        """Like `refresh`, but its ends include the transactions that have just been committed.

        Kafka tells a producer that it has committed a moment before readers can see so. That
        looks the same as a transaction that is still open, so the wait is short.
        """
        state = await self.refresh(stream)
        with failures.explained(self._settings.kafka):
            async with asyncio.timeout(STEP_SECONDS):
                partitions = range(state.partitions)
                written = await self.cluster.ends(stream.topic, partitions, committed=False)
        for _ in range(_COMMIT_POLLS):
            if all(end >= last for end, last in zip(state.ends, written, strict=False)):
                break
            await asyncio.sleep(_COMMIT_POLL_SECONDS)
            state = await self.refresh(stream)
        return state

    async def follow(self, stream: StreamSettings) -> AsyncIterator[TopicState | None]:
        """The stream's state about once a second, for ever. It is `None` if Kafka gave none.

        Of many streams, those that do not change are asked about less often.
        """
        streams = len(self._settings.streams)
        idle_pause = min(max(streams / _IDLE_REFRESHES, _REFRESH_SECONDS), _LONGEST_SECONDS)
        state = None
        while True:
            earlier = state
            try:
                state = await self.refresh(stream)
            except UnavailableError:
                state = None
            yield state
            await asyncio.sleep(idle_pause if state and state == earlier else _REFRESH_SECONDS)

    async def _set_up(self, stream: StreamSettings) -> None:
        async with self._setting_up:
            with suppress(StoppedError):
                await self.refresh(stream)

    def _record_reply(self, name: str, stop: Stop | None) -> None:
        if self.outage not in (None, _NOT_YET):
            log.info("Kafka can be reached again.")
        self.outage = None
        self._troubles[name].note(stop)

    def _record_outage(self, cause: str) -> None:
        if cause != self.outage:
            log.warning("%s Trying again.", cause)
        self.outage = cause
        # A stream that only met the start of the outage has no trouble of its own.
        for trouble in self._troubles.values():
            if trouble.latest and trouble.latest.kind == "unavailable":
                trouble.note(None)
