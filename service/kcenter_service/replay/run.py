"""One job, as the solver that runs it sees it."""

from __future__ import annotations

import asyncio
import logging
import time
from contextlib import suppress

from kcenter_service.config import Settings
from kcenter_service.kafka.clients import UnavailableError
from kcenter_service.replay import entries, metrics, process
from kcenter_service.replay.job import JobOutcome, JobProgress, Order, State, failure
from kcenter_service.replay.store import Store

log = logging.getLogger(__name__)

_PULSE_SECONDS = 1
_LAST_WORDS_SECONDS = 2


class Run:
    """It lasts until the store has an outcome, whoever wrote it."""

    def __init__(self, settings: Settings, store: Store, order: Order) -> None:
        self._settings = settings
        self._store = store
        self._order = order
        self.progress = JobProgress()
        self.task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        order, began = self._order, time.monotonic()
        log.info("The replay %s of %s has begun.", order.id, order.stream)
        helpers = [asyncio.create_task(self._work()), asyncio.create_task(self._pulse())]
        try:
            with metrics.RUNNING.track_inprogress():
                while self._state() == "running" and not helpers[0].done():
                    await asyncio.sleep(0.05)
        except asyncio.CancelledError:
            await self._last_words()
            raise
        finally:
            for helper in helpers:
                helper.cancel()
            await asyncio.wait(helpers)
        metrics.ENDED.labels(order.stream, self._state()).inc()
        metrics.SECONDS.labels(order.stream).observe(time.monotonic() - began)
        log.info("The replay %s has ended: %s.", order.id, self._state())

    def _state(self) -> State:
        job = self._store.jobs.get(self._order.id)
        return job.state if job else "cancelled"

    async def _work(self) -> None:
        outcome = await process.run(self._settings, self._order, self._advance)
        while True:
            with suppress(UnavailableError):
                await self._store.write(self._ending(outcome))
                await self._store.catch_up()
                return
            await asyncio.sleep(_PULSE_SECONDS)

    async def _pulse(self) -> None:
        while True:
            await asyncio.sleep(_PULSE_SECONDS)
            with suppress(UnavailableError):
                await self._store.write(entries.of_progress(self._order.id, self.progress))

    async def _last_words(self) -> None:
        outcome = failure("solver_stopped", "The solver was stopped while it ran this replay.")
        with suppress(UnavailableError, TimeoutError):
            async with asyncio.timeout(_LAST_WORDS_SECONDS):
                await self._store.write(self._ending(outcome))

    def _ending(self, outcome: JobOutcome) -> list[entries.Records]:
        job_id = self._order.id
        return [*entries.of_progress(job_id, self.progress), *entries.of_outcome(job_id, outcome)]

    def _advance(self, progress: JobProgress) -> None:
        metrics.PASSES.labels(self._order.stream).inc(progress.passes - self.progress.passes)
        self.progress = progress
