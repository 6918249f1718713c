"""A member of the workers' consumer group: the Faust app, and what happens at a rebalance.

Every rebalance gives up all partitions with a checkpoint, and restores those that come back from
their checkpoints. That one path also mends whatever else goes wrong with a position.
"""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Coroutine
from contextlib import suppress
from tempfile import TemporaryDirectory
from typing import Any

import faust
from aiokafka import AIOKafkaProducer
from faust.types import TP

from kcenter_service.config import Settings
from kcenter_service.kafka import clients
from kcenter_service.kafka.topics import Topics
from kcenter_service.kafka.watch import Watch
from kcenter_service.runtime.process import together
from kcenter_service.worker import metrics
from kcenter_service.worker.assignor import PairingAssignor
from kcenter_service.worker.stream_processor import StreamProcessor
from kcenter_service.worker.transport import Fetch, FetchConsumer

log = logging.getLogger(__name__)

_STOP_SECONDS = 5
_NEVER = 10**9


class Member:
    """One Faust app, with an agent and a table for each stream."""

    def __init__(self, settings: Settings, watch: Watch, producer: AIOKafkaProducer) -> None:
        self._watch = watch
        self._scratch = TemporaryDirectory(prefix="kcenter-")
        self._app = _new_app(settings, self._scratch.name)
        self._shares = [
            StreamProcessor(self._app, settings, stream, watch, producer)
            for stream in settings.streams.values()
        ]
        self._savers: list[asyncio.Task[None]] = []
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        #: The rebalance whose partitions we hold, if any.
        self._restored: int | None = None
        self._rejoined: int | None = None

        # Once for all tables, since Faust calls back when every one of them has recovered.
        self._shares[0].table.on_recover(lambda: self._guarded(self._on_recover()))
        self._app.on_partitions_revoked.connect(self._on_revoke)
        for share in self._shares:
            self._add_agent(share)

    @property
    def settled(self) -> bool:
        """Whether the worker is consuming its partitions."""
        return self._restored == self._app.rebalancing_count and not self._app.rebalancing

    async def run(self) -> None:
        """Work until cancelled, or until something fails. Then checkpoint and leave the group."""
        # Apart from the jobs below, as Faust cannot be cancelled while it starts.
        starting = asyncio.create_task(self._guarded(self._app.start()))
        try:
            await together(self._raise_failure(), *map(self._follow, self._shares))
        finally:
            await self._release()
            await asyncio.wait([asyncio.create_task(self._app.stop())], timeout=_STOP_SECONDS)
            starting.cancel()
            for share in self._shares:
                share.thread.shutdown(wait=False, cancel_futures=True)
            self._scratch.cleanup()

    def _add_agent(self, share: StreamProcessor) -> None:
        async def summarise(events: Any) -> None:
            async for event in events.events():
                message = event.message
                await self._guarded(self._consume(share, message.partition, message.value))

        topic = self._app.topic(share.stream.topic, acks=False, value_serializer="raw")
        self._app.agent(topic, name=f"summarise-{share.stream.name}")(summarise)

    async def _consume(self, share: StreamProcessor, partition: int, fetch: Fetch) -> None:
        holding = share.holdings.get(partition)
        if holding is None or fetch.rebalances != self._restored or self._failure.done():
            return
        if fetch.start > holding.tally.progress.offset:
            await self._rejoin(f"{share.stream.topic}, partition {partition}, skipped offsets")
        else:
            await holding.consume(fetch)

    async def _on_recover(self) -> None:
        rebalance = self._app.rebalancing_count
        await self._release()
        # Another rebalance may begin at any await. It will call us again.
        while rebalance == self._app.rebalancing_count and not self._app.should_stop:
            try:
                await self._restore(rebalance)
                return
            except clients.OUTAGES:
                await asyncio.sleep(1)
            except AssertionError:  # How aiokafka refuses to seek while it has no assignment.
                if rebalance == self._app.rebalancing_count:
                    raise

    async def _restore(self, rebalance: int) -> None:
        assignment = self._app.consumer.assignment()
        if not self._has_recovered(assignment):
            return
        restored = {share: await share.restore(assignment) for share in self._shares}
        # Streams may share a topic. Each drops the records that it has counted already.
        offsets: dict[TP, int] = {}
        for share, (_, holdings) in restored.items():
            for partition, holding in holdings.items():
                place, offset = TP(share.stream.topic, partition), holding.tally.progress.offset
                offsets[place] = min(offset, offsets.get(place, offset))
        if rebalance == self._app.rebalancing_count:
            await self._app.consumer.seek_wait(offsets)
        if rebalance != self._app.rebalancing_count:
            return
        self._restored = rebalance
        metrics.REBALANCES.inc()
        for share, (standing, holdings) in restored.items():
            share.install(standing, holdings, assignment)
            self._savers += [
                asyncio.create_task(self._guarded(holding.keep_saving()))
                for holding in holdings.values()
            ]
            log.info("Summarising %s, partitions %s.", share.stream.name, sorted(holdings))

    def _has_recovered(self, assignment: set[TP]) -> bool:
        """A callback may come late, and find the next assignment, whose tables are still empty."""
        tables: Any = self._app.tables
        changelogs = {each for each in assignment if each.topic in tables.changelog_topics}
        known = tables.recovery.active_highwaters.keys()
        return changelogs <= known and not tables.recovery.need_recovery()

    async def _on_revoke(self, *_: Any, **__: Any) -> None:
        await self._release()

    async def _release(self) -> None:
        self._restored = None
        savers, self._savers = self._savers, []
        surrendered = {share: share.surrender() for share in self._shares}
        for saver in savers:
            saver.cancel()
        await asyncio.gather(*savers, return_exceptions=True)
        await asyncio.gather(*(share.release(holdings) for share, holdings in surrendered.items()))

    async def _follow(self, share: StreamProcessor) -> None:
        async for standing in self._watch.follow(share.stream):
            metrics.LAG.labels(share.stream.name).set(share.lag(standing))
            if self.settled:
                share.save_again_if_lost(standing, share.holdings.values())
            if self.settled and share.is_outdated(standing):
                await self._rejoin(f"{share.stream.name} was reset, or its topic changed")
            elif self._app.rebalancing_count and not (self._app.rebalancing or self.settled):
                await self._rejoin("a rebalance ended before its partitions were restored")

    async def _rejoin(self, cause: str) -> None:
        if self._rejoined != self._app.rebalancing_count:
            self._rejoined = self._app.rebalancing_count
            log.info("Going back to the checkpoints: %s.", cause)
            consumer: Any = self._app.consumer
            await consumer.rejoin()

    async def _guarded(self, work: Coroutine[Any, Any, None]) -> None:
        """End the worker if `work` fails. Faust would ignore the error, or skip the event."""
        try:
            await work
        except Exception as error:
            with suppress(asyncio.InvalidStateError):
                self._failure.set_exception(error)

    async def _raise_failure(self) -> None:
        while not self._failure.done():
            if self._app.crash_reason is not None:
                raise self._app.crash_reason
            await asyncio.wait([self._failure], timeout=0.5)
        await self._failure


def _new_app(settings: Settings, directory: str) -> faust.App:
    app = faust.App(
        settings.worker.group,
        broker=[f"kafka://{address}" for address in settings.kafka.bootstrap.split(",")],
        store="memory://",
        datadir=directory,
        web_enabled=False,
        PartitionAssignor=PairingAssignor,
        table_standby_replicas=0,
        # `Cluster` creates the topics, with settings that keep them small.
        topic_allow_declare=False,
        topic_disable_leader=True,
        # Recovery takes this timeout for an order to stop, and never runs again. Each request
        # has a timeout of its own, so only a frozen process would meet it.
        broker_request_timeout=_NEVER,
        # It would crash at a changelog that was made again. `open_tally` checks what matters.
        recovery_consistency_check=False,
        # Counted in fetches of up to 4 MiB each.
        stream_buffer_maxsize=4,
        stream_wait_empty=False,
        loop=asyncio.get_running_loop(),
    )
    # Saves go through our own producer, where a failure is an error to retry and not a crash.
    app.boot_strategy.enable_kafka_producer = False
    app.transport.Consumer = FetchConsumer  # type: ignore[misc]
    consumer: Any = app.consumer
    consumer.connection_options = clients.connection_options(settings.kafka)
    assignor: Any = app.assignor
    assignor.changelogs = {}
    for stream in settings.streams.values():
        topics = Topics.of(settings, stream)
        assignor.changelogs.setdefault(topics.source, set()).add(topics.changelog)
    return app
