"""A member of the workers' consumer group: the Faust app, and what happens at a rebalance.

Every rebalance takes the same steps, even for the partitions that stay with this worker:

1. Stop consuming, and write a last checkpoint of each partition (`_release`).
2. The group assigns the partitions, and Faust reads their checkpoints from the changelog.
3. Restore each partition from its checkpoint, and seek to that offset (`_restore`).
4. Consume again, dropping every fetch that began before this rebalance (`_consume`).

Whatever else goes wrong with a position is mended by asking for a rebalance (`_rejoin`).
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
from kcenter_service.kafka.monitor import ClusterMonitor
from kcenter_service.kafka.topics import Topics
from kcenter_service.runtime.process import run_together
from kcenter_service.worker import metrics
from kcenter_service.worker.assignor import PairingAssignor
from kcenter_service.worker.stream_processor import StreamProcessor
from kcenter_service.worker.transport import Fetch, FetchConsumer

log = logging.getLogger(__name__)

#: Faust may wait for ever for a broker that is away, so its stop is cut off.
_STOP_SECONDS = 5
#: Faust notes a crash in an attribute, and tells no one.
_CRASH_POLL_SECONDS = 0.5
#: The fetches that may wait for an agent, of up to 4 MiB each.
_QUEUED_FETCHES = 4
_NEVER = 10**9


class GroupMember:
    """This worker as a member of its group: a Faust app, with an agent and a table a stream."""

    def __init__(
        self, settings: Settings, monitor: ClusterMonitor, producer: AIOKafkaProducer
    ) -> None:
        self._monitor = monitor
        self._scratch = TemporaryDirectory(prefix="kcenter-")
        self._app = _new_app(settings, self._scratch.name)
        self._streams = [
            StreamProcessor(self._app, settings, config, monitor, producer)
            for config in settings.streams.values()
        ]
        self._savers: list[asyncio.Task[None]] = []
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        #: Faust numbers its rebalances. This is the one whose partitions we own, if any.
        self._restored: int | None = None
        #: The last rebalance after which we asked for another.
        self._rejoined: int | None = None

        # Once for all tables, since Faust calls back when every one of them has recovered.
        self._streams[0].table.on_recover(lambda: self._guarded(self._on_recover()))
        self._app.on_partitions_revoked.connect(self._on_revoke)
        for stream in self._streams:
            self._add_agent(stream)

    @property
    def is_consuming(self) -> bool:
        """Whether the worker is consuming its partitions."""
        return self._restored == self._app.rebalancing_count and not self._app.rebalancing

    async def run(self) -> None:
        """Work until cancelled, or until something fails. Then checkpoint and leave the group."""
        # Apart from the jobs below, as Faust cannot be cancelled while it starts.
        starting = asyncio.create_task(self._guarded(self._app.start()))
        try:
            await run_together(self._raise_failure(), *map(self._follow, self._streams))
        finally:
            await self._release()
            await asyncio.wait([asyncio.create_task(self._app.stop())], timeout=_STOP_SECONDS)
            starting.cancel()
            for stream in self._streams:
                stream.thread.shutdown(wait=False, cancel_futures=True)
            self._scratch.cleanup()

    def _add_agent(self, stream: StreamProcessor) -> None:
        async def summarise(events: Any) -> None:
            async for event in events.events():
                message = event.message
                await self._guarded(self._consume(stream, message.partition, message.value))

        topic = self._app.topic(stream.config.topic, acks=False, value_serializer="raw")
        self._app.agent(topic, name=f"summarise-{stream.config.name}")(summarise)

    async def _consume(self, stream: StreamProcessor, partition: int, fetch: Fetch) -> None:
        processor = stream.processors.get(partition)
        if processor is None or fetch.rebalances != self._restored or self._failure.done():
            return
        if fetch.start > processor.state.progress.offset:
            await self._rejoin(f"{stream.config.topic}, partition {partition}, skipped offsets")
        else:
            await processor.consume(fetch)

    async def _on_recover(self) -> None:
        rebalance = self._app.rebalancing_count
        await self._release()
        # Another rebalance may begin at any await. It will call us again.
        while rebalance == self._app.rebalancing_count and not self._app.should_stop:
            try:
                await self._restore(rebalance)
                return
            except clients.OUTAGES:
                await asyncio.sleep(clients.RETRY_SECONDS)
            except AssertionError:  # How aiokafka refuses to seek while it has no assignment.
                if rebalance == self._app.rebalancing_count:
                    raise

    async def _restore(self, rebalance: int) -> None:
        assignment = self._app.consumer.assignment()
        if not self._has_recovered(assignment):
            return
        restored = {stream: await stream.restore(assignment) for stream in self._streams}
        # Streams may share a topic. Each drops the records that it has counted already.
        offsets: dict[TP, int] = {}
        for stream, (_, processors) in restored.items():
            for partition, processor in processors.items():
                key, offset = TP(stream.config.topic, partition), processor.state.progress.offset
                offsets[key] = min(offset, offsets.get(key, offset))
        if rebalance == self._app.rebalancing_count:
            await self._app.consumer.seek_wait(offsets)
        if rebalance != self._app.rebalancing_count:
            return
        self._restored = rebalance
        metrics.REBALANCES.inc()
        for stream, (topic_state, processors) in restored.items():
            stream.install(topic_state, processors, assignment)
            self._savers += [
                asyncio.create_task(self._guarded(processor.keep_saving()))
                for processor in processors.values()
            ]
            log.info("Summarising %s, partitions %s.", stream.config.name, sorted(processors))

    def _has_recovered(self, assignment: set[TP]) -> bool:
        """False if a late callback finds the next assignment, whose tables are still empty."""
        tables: Any = self._app.tables
        changelogs = {each for each in assignment if each.topic in tables.changelog_topics}
        known = tables.recovery.active_highwaters.keys()
        return changelogs <= known and not tables.recovery.need_recovery()

    async def _on_revoke(self, *_: Any, **__: Any) -> None:
        await self._release()

    async def _release(self) -> None:
        self._restored = None
        savers, self._savers = self._savers, []
        detached = {stream: stream.detach() for stream in self._streams}
        for saver in savers:
            saver.cancel()
        await asyncio.gather(*savers, return_exceptions=True)
        await asyncio.gather(
            *(stream.release(processors) for stream, processors in detached.items())
        )

    async def _follow(self, stream: StreamProcessor) -> None:
        """Act on changes to the stream's topics."""
        async for topic_state in self._monitor.follow(stream.config):
            metrics.LAG.labels(stream.config.name).set(stream.lag(topic_state))
            if self.is_consuming:
                stream.save_again_if_lost(topic_state, stream.processors.values())
            if self.is_consuming and stream.is_outdated(topic_state):
                await self._rejoin(f"{stream.config.name} was reset, or its topic changed")
            elif self._app.rebalancing_count and not (self._app.rebalancing or self.is_consuming):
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
            await asyncio.wait([self._failure], timeout=_CRASH_POLL_SECONDS)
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
        # It would crash at a changelog that was made again. `restore_state` checks what matters.
        recovery_consistency_check=False,
        stream_buffer_maxsize=_QUEUED_FETCHES,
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
