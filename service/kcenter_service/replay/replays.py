"""What a solver offers of replay: to start, show and cancel jobs."""

from __future__ import annotations

import asyncio
import secrets
import time
from contextlib import suppress
from dataclasses import replace

from kcenter.errors import KCenterError
from kcenter.question import Question
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients
from kcenter_service.kafka.watch import Watch
from kcenter_service.questions import ReplayOptions
from kcenter_service.replay import entries, metrics
from kcenter_service.replay.job import JobOutcome, OffsetRange, Order, ReplayJob
from kcenter_service.replay.run import Run
from kcenter_service.replay.store import Store
from kcenter_service.replay.upkeep import keep_up
from kcenter_service.runtime.process import together
from kcenter_service.wording import shorten

_START_SECONDS = 5


class TooManyReplaysError(KCenterError):
    """This solver runs as many replays as it may."""


class NoSuchReplayError(KCenterError):
    """No job has that id."""


class ReplayManager:
    """A job runs on the solver that accepted it. Any solver shows it, and can cancel it."""

    def __init__(self, settings: Settings, watch: Watch) -> None:
        self._settings = settings
        self._watch = watch
        self._store = Store(settings)
        self._runs: dict[str, Run] = {}
        self._accepting = 0
        for name in settings.streams:
            metrics.begin(name, self._running)

    @property
    def trouble(self) -> str | None:
        return None if self._store.loaded.is_set() else "The solver is reading the replays."

    async def run(self) -> None:
        """Follow the store until cancelled, and then end our jobs. `watch` must be connected."""
        store, kept = self._store, self._settings.replay.kept
        async with store.writable():
            try:
                await together(store.follow(self._watch.cluster), keep_up(store, kept, self._runs))
            finally:
                tasks = [run.task for run in self._runs.values()]
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def start(
        self, stream: StreamSettings, question: Question, options: ReplayOptions
    ) -> ReplayJob:
        """Fix the range, store the order, and begin."""
        await self._await_store()
        if len(self._running()) + self._accepting >= (most := self._settings.replay.running):
            raise TooManyReplaysError(
                f"This solver is at its limit of running replays, {most}; "
                "wait for one to end, or cancel one."
            )
        self._accepting += 1
        try:
            order = await self._order(stream, question, options)
            await self._store.write(entries.of_order(order))
            await self._store.catch_up()
        finally:
            self._accepting -= 1
        run = self._runs[order.id] = Run(self._settings, self._store, order)
        run.task.add_done_callback(lambda _: self._runs.pop(order.id))
        return await self.get(order.id)

    async def get(self, job_id: str) -> ReplayJob:
        await self._await_store()
        if job_id not in self._store.jobs:
            await self._store.catch_up()  # Another solver may have accepted it a moment ago.
        if job_id in self._store.refusals:
            raise clients.UnavailableError(self._store.refusals[job_id])
        if job_id not in self._store.jobs:
            raise NoSuchReplayError(
                f"There is no replay {shorten(job_id)!r}; "
                f"only the last {self._settings.replay.kept} that ended are kept."
            )
        return self._current(self._store.jobs[job_id])

    async def all(self) -> list[ReplayJob]:
        """Every job that is kept, newest first."""
        await self._await_store()
        return self._jobs()[::-1]

    async def cancel(self, job_id: str) -> ReplayJob:
        """A job that has ended already stays as it is."""
        if (await self.get(job_id)).state == "running":
            await self._store.write(entries.of_outcome(job_id, JobOutcome("cancelled")))
            await self._store.catch_up()
            if run := self._runs.get(job_id):
                await asyncio.wait([run.task])
        return await self.get(job_id)

    def _jobs(self) -> list[ReplayJob]:
        return list(map(self._current, self._store.jobs.values()))

    def _running(self) -> list[ReplayJob]:
        """Those of this solver."""
        return [
            job for job in self._jobs() if job.state == "running" and job.order.id in self._runs
        ]

    def _current(self, job: ReplayJob) -> ReplayJob:
        run = self._runs.get(job.order.id)
        return replace(job, progress=run.progress) if run else job

    async def _await_store(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_START_SECONDS):
                await self._store.loaded.wait()
        if self.trouble:
            raise clients.UnavailableError(self._watch.trouble or self.trouble)

    async def _order(
        self, stream: StreamSettings, question: Question, options: ReplayOptions
    ) -> Order:
        standing, cluster = await self._watch.look_past_commits(stream), self._watch.cluster
        with clients.explained(self._settings.kafka):
            starts = await cluster.first_offsets(stream.topic, range(standing.partitions))
            if options.assignments:
                await cluster.create(options.assignments, standing.partitions, {})
        # Retention may have passed the end that `standing` saw a moment ago.
        spans = (
            OffsetRange(start, max(start, standing.ends[at])) for at, start in enumerate(starts)
        )
        return Order(
            id=secrets.token_hex(8),
            stream=stream.name,
            question=question.to_dict(),
            options=options,
            topic_id=standing.lineage.topic_id,
            spans=tuple(spans),
            accepted_at=time.time(),
        )
