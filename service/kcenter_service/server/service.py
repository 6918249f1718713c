"""What the solver can do, apart from how HTTP asks for it."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from contextlib import aclosing, suppress
from dataclasses import replace
from typing import TypeVar

from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka.clients import UnavailableError
from kcenter_service.kafka.publish import Publisher
from kcenter_service.kafka.splitting import fits, to_records
from kcenter_service.kafka.watch import Watch
from kcenter_service.questions import AnyAnswer, AnyQuestion
from kcenter_service.replay.replays import ReplayManager
from kcenter_service.runtime.process import in_background, together, warm_up
from kcenter_service.server import metrics
from kcenter_service.server.answers import Answers
from kcenter_service.server.background_solver import BackgroundSolver
from kcenter_service.server.feed import Feed
from kcenter_service.server.schemas import Published, StreamStatus
from kcenter_service.server.status import status_of
from kcenter_service.server.view import View

T = TypeVar("T")

#: `fresh` waits for as long as the workers make progress, and this long when they make none.
_STALL_SECONDS = 60


class Service:
    """Its calls raise `UnavailableError` until `run` has connected."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._watch = Watch(settings)
        self._feeds = {
            name: Feed(settings, stream, self._watch) for name, stream in settings.streams.items()
        }
        self._answers = Answers()
        self.replays = ReplayManager(settings, self._watch)
        self._publisher: Publisher | None = None
        self._warm = asyncio.Event()
        self._dividing = asyncio.Lock()
        self._aside = asyncio.Lock()

    async def run(self) -> None:
        """Follow every stream until cancelled."""
        await together(self._warm_up(), self._gauge(), self._follow())

    def why_not_ready(self) -> str | None:
        troubles = [self._watch.trouble, *(feed.trouble for feed in self._feeds.values())]
        loading = None if self._warm.is_set() else "The solver is loading its kernels."
        return next(filter(None, [*troubles, self.replays.trouble]), loading)

    async def status(self, stream: StreamSettings) -> StreamStatus:
        """The counts of the latest snapshots, and how far they are behind the topic right now."""
        feed = await self._feed(stream)
        standing = None
        if stream.name not in self._watch.troubles:
            with suppress(UnavailableError):
                standing = await self._watch.look(stream)
        return status_of(feed.view(), standing)

    async def solve(
        self, stream: StreamSettings, question: AnyQuestion, *, fresh: bool, last: object = None
    ) -> tuple[AnyAnswer, View]:
        """Answer a question that has inherited the stream's defaults, and say from what."""
        recent, feed = stream.recent(last), await self._feed(stream)
        if fresh:
            await self._await_fresh(feed)
        await self._warm.wait()
        view = feed.view(recent)
        answer = view.dated(await self._answers.get(view, question))
        if (trouble := self._watch.troubles.get(stream.name)) and view.age is not None:
            stale = f"{trouble} The answer is from snapshots that are {view.age:,.0f} seconds old."
            answer = replace(answer, warnings=[*answer.warnings, stale])
        return answer, view

    async def view(self, stream: StreamSettings, last: object = None) -> View:
        """The stream's latest snapshots."""
        return (await self._feed(stream)).view(stream.recent(last))

    async def aside(self, work: Callable[[], T]) -> T:
        """Run a request's lesser work off the event loop, one at a time."""
        await self._warm.wait()
        async with self._aside:
            return await in_background(work)

    async def publish(self, stream: StreamSettings, body: bytes) -> Published:
        """Store `body` on the stream's topic, as several records if it needs them."""
        if fits(body):
            return await self._publish(stream, [body], len(body))
        # One at a time, since its records may be far larger than the body.
        async with self._dividing:
            return await self._publish(stream, await asyncio.to_thread(to_records, body), len(body))

    async def _publish(self, stream: StreamSettings, records: list[bytes], size: int) -> Published:
        await self._feeds[stream.name].await_first_view()
        if self._publisher is None:
            raise UnavailableError(self._watch.trouble or "The solver is connecting to Kafka.")
        # Asked first, so that during an outage the request fails with nothing left in doubt.
        standing = await self._watch.look(stream)
        await self._publisher.send(stream.topic, standing.partitions, records)
        return Published(topic=stream.topic, records=len(records), bytes=size)

    async def _feed(self, stream: StreamSettings) -> Feed:
        feed = self._feeds[stream.name]
        await feed.await_first_view()
        return feed

    async def _await_fresh(self, feed: Feed) -> None:
        target = await self._watch.look_past_commits(feed.stream)
        seen, since = feed.view().identity, time.monotonic()
        while not feed.covers(target):
            view = feed.view()
            # The offsets of a topic that has since been made again may never be reached.
            if (now := self._watch.standings[feed.stream.name]).lineage != target.lineage:
                target = now
            elif view.identity != seen:
                seen, since = view.identity, time.monotonic()
            elif time.monotonic() - since > (patience := _STALL_SECONDS + view.pause):
                raise UnavailableError(
                    f"The snapshots of {feed.stream.name} are {view.lag(target.ends):,} offsets "
                    f"behind, and none has come for {patience:.0f} seconds; is a worker running?"
                )
            await asyncio.sleep(0.02)

    async def _warm_up(self) -> None:
        await warm_up(solver=True)
        self._warm.set()

    async def _gauge(self) -> None:
        await self._warm.wait()
        await BackgroundSolver(
            self._feeds.values(), self._answers, self.settings.metrics.solve_share
        ).run()

    async def _follow(self) -> None:
        async with self._watch.connected(), aclosing(Publisher(self.settings)) as self._publisher:
            feeds = self._feeds.values()
            following = (feed.run() for feed in feeds)
            replaying = self._watch.persist(self.replays.run)
            await together(*following, *map(self._measure, feeds), replaying)

    async def _measure(self, feed: Feed) -> None:
        async for standing in self._watch.follow(feed.stream):
            with suppress(UnavailableError):
                metrics.show_counts(feed.view(), standing.ends)
