"""What the solver can do, apart from how HTTP asks for it."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from contextlib import aclosing, suppress
from dataclasses import asdict, replace
from typing import TypeVar

from kcenter.window import SECOND
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka.clients import UnavailableError
from kcenter_service.kafka.cluster import TopicState
from kcenter_service.kafka.monitor import ClusterMonitor
from kcenter_service.kafka.publish import Publisher
from kcenter_service.kafka.splitting import fits, to_records
from kcenter_service.questions import AnyAnswer, AnyQuestion
from kcenter_service.replay.manager import ReplayManager
from kcenter_service.runtime.kernels import load_kernels
from kcenter_service.runtime.process import in_daemon_thread, run_together
from kcenter_service.server import metrics
from kcenter_service.server.answers import AnswerCache
from kcenter_service.server.background_solver import BackgroundSolver
from kcenter_service.server.follower import SnapshotFollower
from kcenter_service.server.schemas import Published, StreamStatus, WindowStatus
from kcenter_service.server.view import View

T = TypeVar("T")

#: `fresh` waits for as long as the workers make progress, and this long when they make none.
_STALL_SECONDS = 60
#: How soon `fresh` notices the snapshot that it waits for.
_FRESH_POLL_SECONDS = 0.02


class Service:
    """The solver's streams, answers, replays and publisher, as the routes use them.

    Its calls raise `UnavailableError` until `run` has connected.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._monitor = ClusterMonitor(settings)
        self._followers = {
            name: SnapshotFollower(settings, stream, self._monitor)
            for name, stream in settings.streams.items()
        }
        self._answers = AnswerCache()
        self.replays = ReplayManager(settings, self._monitor)
        self._publisher: Publisher | None = None
        self._kernels_loaded = asyncio.Event()
        self._splitting = asyncio.Lock()
        self._minor_work = asyncio.Lock()

    async def run(self) -> None:
        """Follow every stream until cancelled."""
        await run_together(self._load_kernels(), self._solve_in_background(), self._follow())

    def why_not_ready(self) -> str | None:
        """A sentence, or `None` if the solver can answer."""
        streams = (follower.why_not_ready for follower in self._followers.values())
        causes = self._monitor.outage, *streams, self.replays.why_not_ready
        loading = None if self._kernels_loaded.is_set() else "The solver is loading its kernels."
        return next(filter(None, causes), loading)

    async def status(self, stream: StreamSettings) -> StreamStatus:
        """The counts of the latest snapshots, and how far they are behind the topic right now."""
        follower = await self._follower(stream)
        topic_state = None
        if stream.name not in self._monitor.outages:
            with suppress(UnavailableError):
                topic_state = await self._monitor.refresh(stream)
        return _status(follower.view(), topic_state)

    async def solve(
        self, stream: StreamSettings, question: AnyQuestion, *, fresh: bool, last: object = None
    ) -> tuple[AnyAnswer, View]:
        """Answer a question that has inherited the stream's defaults, and say from what."""
        recent, follower = stream.recent(last), await self._follower(stream)
        if fresh:
            await self._await_fresh(follower)
        await self._kernels_loaded.wait()
        view = follower.view(recent)
        answer = view.with_span(await self._answers.get(view, question))
        if (outage := self._monitor.outages.get(stream.name)) and view.age is not None:
            stale = f"{outage} The answer is from snapshots that are {view.age:,.0f} seconds old."
            answer = replace(answer, warnings=[*answer.warnings, stale])
        return answer, view

    async def view(self, stream: StreamSettings, last: object = None) -> View:
        """The stream's latest snapshots."""
        return (await self._follower(stream)).view(stream.recent(last))

    async def run_in_thread(self, work: Callable[[], T]) -> T:
        """Run a request's work other than solving off the event loop, one at a time."""
        await self._kernels_loaded.wait()
        async with self._minor_work:
            return await in_daemon_thread(work)

    async def publish(self, stream: StreamSettings, body: bytes) -> Published:
        """Store `body` on the stream's topic, as several records if it needs them."""
        if fits(body):
            return await self._publish(stream, [body], len(body))
        # One at a time, since its records may be far larger than the body.
        async with self._splitting:
            return await self._publish(stream, await asyncio.to_thread(to_records, body), len(body))

    async def _publish(self, stream: StreamSettings, records: list[bytes], size: int) -> Published:
        await self._followers[stream.name].await_first_view()
        if self._publisher is None:
            raise UnavailableError(self._monitor.outage or "The solver is connecting to Kafka.")
        # Asked first, so that during an outage the request fails with nothing left in doubt.
        topic_state = await self._monitor.refresh(stream)
        await self._publisher.send(stream.topic, topic_state.partitions, records)
        return Published(topic=stream.topic, records=len(records), bytes=size)

    async def _follower(self, stream: StreamSettings) -> SnapshotFollower:
        follower = self._followers[stream.name]
        await follower.await_first_view()
        return follower

    async def _await_fresh(self, follower: SnapshotFollower) -> None:
        """Wait until the snapshots include all that has been published so far."""
        target = await self._monitor.refresh_after_commits(follower.stream)
        seen, since = follower.view().identity, time.monotonic()
        while not follower.covers(target):
            view = follower.view()
            # The offsets of a topic that has since been made again may never be reached.
            if (now := self._monitor.topic_states[follower.stream.name]).lineage != target.lineage:
                target = now
            elif view.identity != seen:
                seen, since = view.identity, time.monotonic()
            elif time.monotonic() - since > (limit := _STALL_SECONDS + view.longest_pause):
                raise UnavailableError(
                    f"The snapshots of {view.stream.name} are {view.lag(target.ends):,} offsets "
                    f"behind, and none has come for {limit:.0f} seconds; is a worker running?"
                )
            await asyncio.sleep(_FRESH_POLL_SECONDS)

    async def _load_kernels(self) -> None:
        await in_daemon_thread(lambda: load_kernels(solver=True))
        self._kernels_loaded.set()

    async def _solve_in_background(self) -> None:
        await self._kernels_loaded.wait()
        await BackgroundSolver(
            self._followers.values(), self._answers, self.settings.metrics.solve_share
        ).run()

    async def _follow(self) -> None:
        async with self._monitor.connected(), aclosing(Publisher(self.settings)) as self._publisher:
            followers = self._followers.values()
            following = (follower.run() for follower in followers)
            replaying = self._monitor.keep_running(self.replays.run)
            await run_together(*following, *map(self._update_metrics, followers), replaying)

    async def _update_metrics(self, follower: SnapshotFollower) -> None:
        async for topic_state in self._monitor.follow(follower.stream):
            with suppress(UnavailableError):
                metrics.show_counts(follower.view(), topic_state.ends)


def _status(view: View, topic_state: TopicState | None) -> StreamStatus:
    """A stream's counts, as the API gives them. `topic_state` is `None` while Kafka is away."""
    stream = view.stream
    return StreamStatus(
        name=stream.name,
        topic=stream.topic,
        points=view.points,
        rejected=view.rejected,
        missed=view.missed,
        cells=view.cells,
        start_offsets=view.starts,
        offsets=view.offsets,
        lag=None if topic_state is None else view.lag(topic_state.ends),
        age=view.age,
        layout=asdict(stream.layout),
        question=stream.question.to_dict(),
        diverse=stream.diverse,
        late=view.late,
        window=_window_status(view),
    )


def _window_status(view: View) -> WindowStatus | None:
    if (window := view.stream.time_window) is None:
        return None
    last = view.stream.recent()
    names = {
        "seconds": window.length / SECOND,
        "pane_seconds": window.pane / SECOND,
        "end": view.stream.window_end,
        "last_seconds": last and last / SECOND,
        "expired": view.expired,
        "early": view.early,
    }
    return WindowStatus.model_validate(names | view.span_fields)
