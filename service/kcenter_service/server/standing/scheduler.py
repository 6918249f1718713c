"""Keeping the standing answers current with nobody asking, within a share of one core."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterable
from contextlib import suppress

from kcenter_service.kafka.failures import UnavailableError
from kcenter_service.server import metrics
from kcenter_service.server.standing.stream import StandingAnswer

#: A window moves with the clock, and no event tells of that.
_TICK_SECONDS = 1
#: A search uses two threads at most.
_THREADS = 2
#: After a quiet time, so much CPU time may be spent at once.
_SAVED_SECONDS = 1


class Scheduler:
    """The streams take turns, so together they use at most `cpu_share` of one core."""

    def __init__(self, cpu_share: float) -> None:
        self._cpu_share = cpu_share
        self._wanted = asyncio.Event()
        self._credit, self._credited_at = float(_SAVED_SECONDS), time.monotonic()

    def wake(self) -> None:
        """There may be work."""
        self._wanted.set()

    async def run(self, answers: Iterable[StandingAnswer]) -> None:
        """Work until cancelled."""
        while True:
            self._wanted.clear()
            await self.take_turns(answers)
            with suppress(TimeoutError):
                async with asyncio.timeout(_TICK_SECONDS):
                    await self._wanted.wait()

    async def take_turns(self, answers: Iterable[StandingAnswer]) -> None:
        """Update each answer that is due. With no share, only those that somebody listens to."""
        for answer in answers:
            if not (answer.is_due if self._cpu_share else answer.listeners and answer.is_behind):
                continue
            await self._rest()
            began, used = time.monotonic(), time.process_time()
            with suppress(UnavailableError):
                await answer.update(in_background=bool(self._cpu_share))
            # Each overstates it: one by waits for a core, the other by users' solves meanwhile.
            spent = min(_THREADS * (time.monotonic() - began), time.process_time() - used)
            metrics.BACKGROUND_SECONDS.labels(answer.stream.name).inc(spent)
            self._credit -= spent

    async def _rest(self) -> None:
        # A listener asks for answers, as an open page does, and so gets half of a core.
        share, now = self._cpu_share or 0.5, time.monotonic()
        self._credit = min(self._credit + share * (now - self._credited_at), _SAVED_SECONDS)
        self._credited_at = now
        if self._credit < 0:
            await asyncio.sleep(-self._credit / share)
