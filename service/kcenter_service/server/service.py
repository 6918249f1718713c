"""What the solver can do, apart from how HTTP asks for it."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import aclosing, suppress
from dataclasses import asdict, replace
from typing import TypeVar

from kcenter.errors import InputError
from kcenter.question import Question
from kcenter.window import SECOND
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka.cluster import TopicState
from kcenter_service.kafka.failures import Stop, UnavailableError
from kcenter_service.kafka.monitor import ClusterMonitor
from kcenter_service.kafka.publish import Publisher
from kcenter_service.kafka.topic_admin import compacted_without_latest
from kcenter_service.questions import AnyAnswer, AnyQuestion, ReplayOptions
from kcenter_service.registry import formats_for
from kcenter_service.replay.job import ReplayJob
from kcenter_service.replay.manager import ReplayManager
from kcenter_service.runtime.kernels import load_kernels
from kcenter_service.runtime.monitoring import Health, age
from kcenter_service.runtime.process import in_daemon_thread, run_together
from kcenter_service.server.answers import AnswerCache
from kcenter_service.server.follower import SnapshotFollower
from kcenter_service.server.schemas import Published, SitesStatus, StreamStatus, WindowStatus
from kcenter_service.server.standing.log import VersionLog
from kcenter_service.server.standing.scheduler import Scheduler
from kcenter_service.server.standing.stream import Body, StandingAnswer
from kcenter_service.server.stream_watch import StreamWatch
from kcenter_service.server.view import View

T = TypeVar("T")

#: `fresh` waits for as long as the workers make progress, and this long when they make none.
_STALL_SECONDS = 60
#: Or this long, if we know why. The cause may have been mended a moment ago.
_STOPPED_SECONDS = 5
#: How soon `fresh` notices the snapshot that it waits for.
_FRESH_POLL_SECONDS = 0.02


class Service:
    """The solver's streams, answers, replays and publisher, as the routes use them.

    Its calls raise `UnavailableError` until `run` has connected.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._monitor = ClusterMonitor(settings, "solver")
        self._scheduler = Scheduler(settings.metrics.solve_share)
        self._followers = {
            name: SnapshotFollower(settings, stream, self._monitor, self._scheduler.wake)
            for name, stream in settings.streams.items()
        }
        pause = settings.worker.snapshot_interval + settings.kafka.session_timeout
        self._watches = {
            name: StreamWatch(follower, self._monitor, pause)
            for name, follower in self._followers.items()
        }
        #: How each stream's records are read, which is also how bodies of points are.
        self.formats = {
            name: formats_for(settings, each) for name, each in settings.streams.items()
        }
        self._answers = AnswerCache()
        asked = [name for name, each in settings.streams.items() if each.question.has_limits]
        self._versions = VersionLog(settings, asked, self._on_new_version)
        #: Of the streams that have a default question.
        self.standing = {
            name: StandingAnswer(self._followers[name], self._monitor, self._versions)
            for name in asked
        }
        self.replays = ReplayManager(settings, self._monitor)
        self._publisher: Publisher | None = None
        self._kernels_loaded = asyncio.Event()
        self._minor_work = asyncio.Lock()

    async def run(self) -> None:
        """Follow every stream until cancelled."""
        files = (each.site_file.run() for each in self._followers.values() if each.site_file)
        await run_together(
            self._load_kernels(), self._solve_in_background(), self._follow(), *files
        )

    def health(self) -> Health:
        """A stopped stream does not make the solver unready, since the others can be answered."""
        stopped = {
            name: stop.message for name, each in self._watches.items() if (stop := each.stop)
        }
        cause = self._monitor.outage
        if any(not each.has_view and name not in stopped for name, each in self._followers.items()):
            cause = cause or "The solver is reading the snapshots."
        if not self._kernels_loaded.is_set():
            cause = cause or "The solver is loading its kernels."
        return Health(cause, stopped, self.replays.why_unavailable)

    def why_not_serving(self) -> str | None:
        """A sentence, or `None` if the solver is ready or holds some stream that it can answer."""
        cause = self.health().why_not_ready
        # Only in an outage, or a solver that is starting would get questions too soon.
        outlasts = self._monitor.outage and any(each.has_view for each in self._followers.values())
        return None if outlasts and self._kernels_loaded.is_set() else cause

    async def status(self, stream: StreamSettings) -> StreamStatus:
        """The counts of the latest snapshots, and how far they are behind the topic right now."""
        follower = await self._follower(stream)
        topic_state = None
        if self._monitor.is_current(stream.name):
            with suppress(UnavailableError):
                topic_state = await self._monitor.refresh(stream)
        stop = self._watches[stream.name].stop
        return _status(follower.partial_view() if stop else follower.view(), topic_state, stop)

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
        warnings = [*answer.warnings, *self._warnings(stream, view.written_at)]
        return replace(answer, warnings=warnings), view

    async def centers(self, stream: StreamSettings, *, fresh: bool) -> Body:
        """The standing answer's JSON. It waits only if `fresh`, or if nobody keeps it current."""
        if (standing := self.standing.get(stream.name)) is None:
            raise InputError(
                f"{stream.name} has no standing answer; give it a default question with k, quotas "
                "or budget."
            )
        follower = await self._follower(stream)
        if fresh:
            await self._await_fresh(follower)
        if fresh or not (
            standing.is_known and follower.has_view and self.settings.metrics.solve_share
        ):
            follower.view()  # Raises at once if there is none.
            await self._kernels_loaded.wait()
            # Shielded, since a version that has been claimed should also be written.
            body = await asyncio.shield(standing.current())
        else:
            body = standing.body()
        return body | {"warnings": [*body["warnings"], *self._warnings(stream, body["as_of"])]}

    def _warnings(self, stream: StreamSettings, as_of: float | None) -> Iterator[str]:
        """What is so of the stream right now, whatever the snapshots say."""
        if self._monitor.topic_states[stream.name].is_compacted and not stream.latest:
            yield compacted_without_latest(stream)
        if (site_file := self._followers[stream.name].site_file) and site_file.warning:
            yield site_file.warning
        if stop := self._watches[stream.name].stop:
            yield f"The stream is stopped, so the answer may lack points. {stop.message}"
        if (outage := self._monitor.outage) and as_of is not None:
            yield f"{outage} The answer is from snapshots that are {age(as_of):,.0f} seconds old."

    async def view(self, stream: StreamSettings, last: object = None) -> View:
        """The stream's latest snapshots."""
        return (await self._follower(stream)).view(stream.recent(last))

    async def start_replay(
        self, stream: StreamSettings, question: Question, options: ReplayOptions
    ) -> ReplayJob:
        """Start a job, with the sites that the stream's file has now."""
        follower = self._followers[stream.name]
        await follower.refresh_sites()
        sites = follower.site_file.current.batch if follower.site_file else None
        return await self.replays.start(stream, question, options, sites)

    async def run_in_thread(self, work: Callable[[], T]) -> T:
        """Run a request's work other than solving off the event loop, one at a time."""
        await self._kernels_loaded.wait()
        async with self._minor_work:
            return await in_daemon_thread(work)

    async def publish(self, stream: StreamSettings, body: bytes) -> Published:
        """Store `body` on the stream's topic, as several records if it needs them."""
        await self._follower(stream)
        if self._publisher is None:
            raise UnavailableError(self._monitor.outage or "The solver is connecting to Kafka.")
        topic = await self._publisher.target(stream)
        records = await self._publisher.publish(stream, topic, body, self.formats[stream.name])
        return Published(topic=stream.topic, records=records, bytes=len(body))

    async def _follower(self, stream: StreamSettings) -> SnapshotFollower:
        follower = self._followers[stream.name]
        if not self._monitor.stop(stream.name):
            await follower.await_first_view()
        return follower

    async def _await_fresh(self, follower: SnapshotFollower) -> None:
        """Wait until the snapshots include all that has been published so far."""
        await follower.refresh_sites()
        watch = self._watches[follower.stream.name]
        target = await self._monitor.refresh_after_commits(follower.stream)
        seen, since = follower.view().identity, time.monotonic()
        while not follower.covers(target):
            view, waited = follower.view(), time.monotonic() - since
            # The offsets of a topic that has since been made again may never be reached.
            if (now := self._monitor.topic_states[follower.stream.name]).lineage != target.lineage:
                target = now
            elif view.identity != seen:
                seen, since = view.identity, time.monotonic()
            elif waited > _STOPPED_SECONDS and (stop := watch.known_cause):
                raise UnavailableError(stop.message)
            elif waited > (limit := _STALL_SECONDS + view.longest_pause):
                raise UnavailableError(
                    f"The snapshots of {view.stream.name} are {view.lag(target.ends):,} offsets "
                    f"behind, and none has come for {limit:.0f} seconds; is a worker running?"
                )
            await asyncio.sleep(_FRESH_POLL_SECONDS)
        # After a truncation, equal offsets do not mean equal records.
        if stop := await watch.find_truncation(target):
            raise UnavailableError(stop.message)

    async def _load_kernels(self) -> None:
        await in_daemon_thread(lambda: load_kernels(solver=True))
        self._kernels_loaded.set()

    async def _solve_in_background(self) -> None:
        await self._kernels_loaded.wait()
        await self._scheduler.run(self.standing.values())

    def _on_new_version(self) -> None:
        for standing in self.standing.values():
            standing.take_news()
        self._scheduler.wake()

    async def _follow(self) -> None:
        async with (
            self._monitor.connected(),
            aclosing(Publisher(self.settings, self._monitor.cluster)) as self._publisher,
        ):
            await run_together(
                *(follower.run() for follower in self._followers.values()),
                *(watch.run() for watch in self._watches.values()),
                self._monitor.keep_running(self.replays.run),
                self._versions.run(self._monitor.cluster),
            )


def _status(view: View, topic_state: TopicState | None, stop: Stop | None) -> StreamStatus:
    """A stream's counts, as the API gives them. `topic_state` is `None` if Kafka gave none."""
    stream = view.stream
    return StreamStatus(
        name=stream.name,
        topic=stream.topic,
        state="stopped" if stop else "ok",
        cause=stop.message if stop else None,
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
        latest=stream.latest,
        updates=view.updates,
        deletes=view.deletes,
        late=view.late,
        window=_window_status(view),
        sites=_sites_status(view),
    )


def _sites_status(view: View) -> SitesStatus | None:
    if view.sites is None or view.sites_checksum is None:
        return None
    layout = asdict(view.stream.center_layout)
    return SitesStatus(count=len(view.sites.points), checksum=view.sites_checksum, layout=layout)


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
