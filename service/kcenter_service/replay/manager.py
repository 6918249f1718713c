"""A solver's replays: checking a request, and starting, showing and cancelling jobs.

A job runs on the solver that accepted it. Any solver can show it or cancel it, since both go
through the store: to cancel is to write an outcome, which the job's own solver then reads.
"""

from __future__ import annotations

import asyncio
import logging
import secrets
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

from kcenter.algorithms.names import (
    SITES,
    STREAMING,
    needs_of,
    require_able,
    require_eta,
    require_extraction,
)
from kcenter.batch import Batch
from kcenter.errors import InputError, KCenterError
from kcenter.question import Question
from kcenter_service.config import Settings, StreamSettings, topic_name
from kcenter_service.kafka.failures import UnavailableError, explained
from kcenter_service.kafka.monitor import ClusterMonitor
from kcenter_service.kafka.topics import Topics, claims_topic, is_internal
from kcenter_service.questions import ReplayOptions
from kcenter_service.replay import metrics
from kcenter_service.replay.job import (
    JobOutcome,
    JobProgress,
    OffsetRange,
    Order,
    ReplayJob,
    State,
    failure,
)
from kcenter_service.replay.process import run_in_process
from kcenter_service.replay.store import (
    HEARTBEAT_SECONDS,
    JobStore,
    Records,
    heartbeat_records,
    maintain,
    order_records,
    outcome_records,
)
from kcenter_service.runtime.process import run_together
from kcenter_service.wording import shorten

log = logging.getLogger(__name__)

#: A request right after the solver's start waits this long for the store, and is then refused.
_LOAD_SECONDS = 5
#: A solver that is stopping spends this long on saying so in the store.
_SHUTDOWN_SECONDS = 2
#: How soon a job's process is killed after the job was cancelled.
_STATE_POLL_SECONDS = 0.05


class TooManyReplaysError(KCenterError):
    """This solver runs as many replays as it may."""


class NoSuchReplayError(KCenterError):
    """No job has that id."""


class ReplayManager:
    """The jobs that one solver runs, and its view of those of all solvers."""

    def __init__(self, settings: Settings, monitor: ClusterMonitor) -> None:
        self._settings = settings
        self._monitor = monitor
        self._store = JobStore(settings)
        self._runs: dict[str, _RunningJob] = {}
        #: Jobs whose orders are being stored. They count toward the limit already.
        self._accepting = 0
        for name in settings.streams:
            metrics.add_stream(name, self._running)

    @property
    def why_unavailable(self) -> str | None:
        """What is wrong with the topic of replays, while Kafka itself answers."""
        stop = None if self._monitor.outage else self._store.trouble.lasting
        return f"Replays are unavailable. {stop.message}" if stop else None

    async def run(self) -> None:
        """Follow the store until cancelled, and then end our jobs. `monitor` must be connected."""
        store, kept = self._store, self._settings.replay.kept
        async with store.writable():
            try:
                await run_together(
                    store.follow(self._monitor.cluster), maintain(store, kept, self._runs)
                )
            finally:
                tasks = [run.task for run in self._runs.values()]
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def start(
        self,
        stream: StreamSettings,
        question: Question,
        options: ReplayOptions,
        sites: Batch | None,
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
            await self._store.write_entry(partial(order_records, order))
            await self._store.catch_up()
        finally:
            self._accepting -= 1
        run = self._runs[order.id] = _RunningJob(self._settings, self._store, order, sites)
        run.task.add_done_callback(lambda _: self._runs.pop(order.id))
        return await self.get(order.id)

    async def get(self, job_id: str) -> ReplayJob:
        await self._await_store()
        if job_id not in self._store.jobs:
            await self._store.catch_up()  # Another solver may have accepted it a moment ago.
        if job_id in self._store.unreadable:
            raise UnavailableError(self._store.unreadable[job_id])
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
            await self._store.write(outcome_records(job_id, JobOutcome("cancelled")))
            await self._store.catch_up()
            if run := self._runs.get(job_id):
                await asyncio.wait([run.task])
        return await self.get(job_id)

    def _jobs(self) -> list[ReplayJob]:
        return list(map(self._current, self._store.jobs.values()))

    def _running(self) -> list[ReplayJob]:
        """The jobs that this solver is running."""
        return [
            job for job in self._jobs() if job.state == "running" and job.order.id in self._runs
        ]

    def _current(self, job: ReplayJob) -> ReplayJob:
        """For a job of ours, the progress is newer than its last heartbeat."""
        run = self._runs.get(job.order.id)
        return replace(job, progress=run.progress) if run else job

    async def _await_store(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(0 if self.why_unavailable else _LOAD_SECONDS):
                await self._store.loaded.wait()
        if self.why_unavailable or not self._store.loaded.is_set():
            cause = self.why_unavailable or self._monitor.outage
            raise UnavailableError(cause or "The solver is reading the replays.")

    async def _order(
        self, stream: StreamSettings, question: Question, options: ReplayOptions
    ) -> Order:
        state, cluster = await self._monitor.refresh_after_commits(stream), self._monitor.cluster
        with explained(self._settings.kafka):
            (await cluster.create_source(stream)).require("Read")
            starts = await cluster.first_offsets(stream.topic, range(state.partitions))
            if options.assignments:
                output = await cluster.topics.create(options.assignments, state.partitions, {})
                output.require("Write")
        # Retention may have passed the end that `state` saw a moment ago.
        spans = (OffsetRange(start, max(start, state.ends[at])) for at, start in enumerate(starts))
        return Order(
            id=secrets.token_hex(8),
            stream=stream.name,
            question=question.to_dict(),
            options=options,
            topic_id=state.lineage.topic_id,
            spans=tuple(spans),
            accepted_at=time.time(),
        )


class _RunningJob:
    """A job's process and its heartbeats, until the store has an outcome, whoever wrote it."""

    def __init__(
        self, settings: Settings, store: JobStore, order: Order, sites: Batch | None
    ) -> None:
        self._settings = settings
        self._store = store
        self._order = order
        self._sites = sites
        self.progress = JobProgress()
        self.task = asyncio.create_task(self._run())

    async def _run(self) -> None:
        order, began = self._order, time.monotonic()
        log.info("The replay %s of %s has begun.", order.id, order.stream)
        tasks = [asyncio.create_task(self._work()), asyncio.create_task(self._send_heartbeats())]
        try:
            with metrics.RUNNING.track_inprogress():
                while self._state() == "running" and not tasks[0].done():
                    await asyncio.sleep(_STATE_POLL_SECONDS)
        except asyncio.CancelledError:
            await self._record_shutdown()
            raise
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        metrics.ENDED.labels(order.stream, self._state()).inc()
        metrics.SECONDS.labels(order.stream).observe(time.monotonic() - began)
        log.info("The replay %s has ended: %s.", order.id, self._state())

    def _state(self) -> State:
        job = self._store.jobs.get(self._order.id)
        return job.state if job else "cancelled"

    async def _work(self) -> None:
        outcome = await run_in_process(self._settings, self._order, self._sites, self._advance)
        while True:
            with suppress(UnavailableError):
                await self._store.write_entry(partial(self._final_records, outcome))
                await self._store.catch_up()
                return
            await asyncio.sleep(HEARTBEAT_SECONDS)

    async def _send_heartbeats(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_SECONDS)
            with suppress(UnavailableError):
                await self._store.write(heartbeat_records(self._order.id, self.progress))

    async def _record_shutdown(self) -> None:
        outcome = failure("solver_stopped", "The solver was stopped while it ran this replay.")
        with suppress(UnavailableError, TimeoutError):
            async with asyncio.timeout(_SHUTDOWN_SECONDS):
                await self._store.write_entry(partial(self._final_records, outcome))

    def _final_records(self, outcome: JobOutcome, part_bytes: int) -> list[Records]:
        heartbeat = heartbeat_records(self._order.id, self.progress)
        return [*heartbeat, *outcome_records(self._order.id, outcome, part_bytes)]

    def _advance(self, progress: JobProgress) -> None:
        metrics.PASSES.labels(self._order.stream).inc(progress.passes - self.progress.passes)
        self.progress = progress


def checked_options(
    settings: Settings, stream: StreamSettings, question: Question, given: ReplayOptions
) -> ReplayOptions:
    """`given` with the stream's `last`, or an `InputError` if it does not suit the question."""
    needs = needs_of(question) | ({SITES} if stream.sites else set())
    require_able(given.algorithm, needs, STREAMING)
    require_extraction(given.algorithm, given.extraction)
    require_eta(given.eta)
    if given.assignments is not None:
        _check_assignments(settings, stream, given.assignments)
    stream.recent(given.last)
    return replace(given, last=str(stream.last)) if given.last is None and stream.last else given


def _check_assignments(settings: Settings, own: StreamSettings, topic: str) -> None:
    try:
        topic_name(topic)
    except ValueError as error:
        raise InputError(f"assignments is not a topic's name: {error}.") from None
    for stream in settings.streams.values():
        topics = Topics.of(settings, stream)
        if topic in (*topics.names, topics.centers, claims_topic(settings)):
            raise InputError(
                f"Assignments cannot go to {topic}, which belongs to the stream {stream.name}."
            )
    if is_internal(topic):
        raise InputError(f"Assignments cannot go to {topic}, a name kept for internal topics.")
    # Or whoever may start a replay could write to any topic that the solver can.
    prefix = f"{own.topic}.assignments"
    if not (topic.startswith(prefix) or topic in settings.replay.assignment_topics):
        raise InputError(
            f"Assignments cannot go to {topic}: the name must begin {prefix}, "
            "or be in replay.assignment_topics."
        )
