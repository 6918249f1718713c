"""A member of the workers' consumer group: the Faust app, and what happens at a rebalance.

Every rebalance takes the same steps, even for the partitions that stay with this worker:

1. Stop consuming, and write a last checkpoint of each partition (`_release`).
2. The group assigns the partitions, and Faust reads their checkpoints from the changelog.
3. Restore each partition from its checkpoint, and seek to that offset (`_restore`).
4. Consume again, dropping every fetch that began before this rebalance (`_consume`).

Whatever else goes wrong with a position is mended by asking for a rebalance (`_rejoin`). A stream
whose topics cannot be used is left out of the assignment, so that the others can go on.
"""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Coroutine, Iterable
from contextlib import suppress
from tempfile import TemporaryDirectory
from typing import Any, cast

import faust
from aiokafka import AIOKafkaProducer
from faust.types import TP

from kcenter_service.config import Settings
from kcenter_service.kafka import clients
from kcenter_service.kafka.failures import OUTAGES, Stop, UnavailableError, stop_for
from kcenter_service.kafka.monitor import ClusterMonitor
from kcenter_service.kafka.saves import NO_SAVE
from kcenter_service.kafka.topics import Topics
from kcenter_service.runtime.process import run_together
from kcenter_service.worker import metrics
from kcenter_service.worker.assignor import PairingAssignor
from kcenter_service.worker.group_watch import GroupWatch
from kcenter_service.worker.partition_processor import PartitionProcessor
from kcenter_service.worker.stopped_partitions import RETRY_SECONDS
from kcenter_service.worker.stream_processor import Restored, StreamProcessor
from kcenter_service.worker.transport import Fetch, FetchConsumer
from kcenter_service.worker.watched_centers import follow_centers

log = logging.getLogger(__name__)

#: Faust may wait for ever for a broker that is away, so its stop is cut off.
_STOP_SECONDS = 5
#: Faust notes a crash in an attribute, and tells no one. Nor does the consumer's thread.
_POLL_SECONDS = 0.5
#: The fetches that may wait for an agent.
_QUEUED_FETCHES = 4
_NEVER = 10**9


class GroupMember:
    """This worker as a member of its group: a Faust app, with an agent and a table a stream."""

    def __init__(
        self, settings: Settings, monitor: ClusterMonitor, producer: AIOKafkaProducer
    ) -> None:
        self._settings = settings
        self._monitor = monitor
        self._scratch = TemporaryDirectory(prefix="kcenter-")
        self._app = _new_app(settings, self._scratch.name)
        self._consumer = cast(FetchConsumer, self._app.consumer)
        self._assignor = cast(PairingAssignor, self._app.assignor)
        self._streams = {
            name: StreamProcessor(self._app, settings, config, monitor, producer)
            for name, config in settings.streams.items()
        }
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        #: Faust numbers its rebalances. This is the one whose partitions we own, if any.
        self._restored: int | None = None
        #: The last rebalance after which we asked for another.
        self._rejoined: int | None = None
        #: For each stream whose changelog could not be read, why, and when to try again.
        self._unrecovered: dict[str, tuple[Stop, float]] = {}
        self._leave_out_stopped_streams()

        # Once for all tables, since Faust calls back when every one of them has recovered.
        first, *_ = self._streams.values()
        first.table.on_recover(lambda: self._guarded(self._on_recover()))
        self._app.on_partitions_revoked.connect(self._on_revoke)
        for stream in self._streams.values():
            self._add_agent(stream)

    @property
    def is_consuming(self) -> bool:
        """Whether the worker is consuming its partitions."""
        return self._restored == self._app.rebalancing_count and not self._app.rebalancing

    @property
    def recovered(self) -> int:
        """A number that changes while Faust is reading changelogs."""
        tables: Any = self._app.tables
        return sum(offset or 0 for offset in tables.recovery.active_offsets.values())

    def stops(self, name: str) -> dict[int | None, Stop]:
        """Why a stream is stopped, by partition. `None` stands for all of them."""
        if stop := self._why_left_out(name) or self._consumer.group.trouble.lasting:
            return {None: stop}
        return dict(self._streams[name].stops().items())

    def fail(self, error: BaseException) -> None:
        """End `run` with `error`."""
        with suppress(asyncio.InvalidStateError):
            self._failure.set_exception(error)

    async def run(self) -> None:
        """Work until cancelled, or until one of `OUTAGES`. Then checkpoint and leave the group."""
        # Apart from the jobs below, as Faust cannot be cancelled while it starts.
        starting = asyncio.create_task(self._guarded(self._app.start()))
        try:
            streams = self._streams.values()
            watching = (
                follow_centers(self._settings, each.config, self._monitor.cluster, each.watch)
                for each in streams
                if each.config.latest and each.config.question.has_limits and not each.config.sites
            )
            await run_together(self._supervise(), *map(self._follow, streams), *watching)
        except OUTAGES:
            raise
        except Exception as error:
            # Faust and aiokafka assert much that a topic which changes can make false.
            log.exception("The worker's consumer failed.")
            raise UnavailableError(f"The worker's consumer met {error!r}.") from error
        finally:
            await self._release()
            await asyncio.wait([asyncio.create_task(self._app.stop())], timeout=_STOP_SECONDS)
            starting.cancel()
            for stream in self._streams.values():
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
        is_current = fetch.rebalances == self._restored and not self._failure.done()
        if not (is_current and stream.is_reading(partition)):
            return
        if fetch.start > stream.processors[partition].state.progress.offset:
            await self._rejoin(f"{stream.config.topic}, partition {partition}, skipped offsets")
        else:
            await stream.consume(partition, fetch)

    async def _on_recover(self) -> None:
        rebalance = self._app.rebalancing_count
        await self._release()
        # Another rebalance may begin at any await. It will call us again.
        while rebalance == self._app.rebalancing_count and not self._app.should_stop:
            try:
                await self._restore(rebalance)
                return
            except OUTAGES:
                await asyncio.sleep(clients.RETRY_SECONDS)
            except AssertionError:  # How aiokafka refuses to seek while it has no assignment.
                if rebalance == self._app.rebalancing_count:
                    raise

    async def _restore(self, rebalance: int) -> None:
        assignment = self._consumer.assignment()
        if not self._has_recovered(assignment):
            return
        left_out = self._assignor.joined_without or frozenset()
        restored = {
            stream: Restored()
            if stream.topics.changelog in left_out
            else await stream.restore(assignment)
            for stream in self._streams.values()
        }
        offsets = _least_offsets(
            (stream, partition, processor.state.progress.offset)
            for stream, share in restored.items()
            for partition, processor in share.processors.items()
        )
        if rebalance == self._app.rebalancing_count:
            await self._consumer.seek_wait(offsets)
        if rebalance != self._app.rebalancing_count:
            return
        self._restored = rebalance
        metrics.REBALANCES.inc()
        for stream, share in restored.items():
            stream.install(share, assignment)
            log.info("Summarising %s, partitions %s.", stream.config.name, sorted(share.processors))
        self._consumer.wanted = frozenset(offsets)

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
        streams = self._streams.values()
        released = await asyncio.gather(*[stream.detach() for stream in streams])
        self._note_checkpoints(zip(streams, released, strict=True))

    def _note_checkpoints(
        self, processors: Iterable[tuple[StreamProcessor, Iterable[PartitionProcessor]]]
    ) -> None:
        self._consumer.group.checkpointed = _least_offsets(
            (stream, each.partition, each.checkpoints.offset)
            for stream, own in processors
            for each in own
            if each.checkpoints.offset != NO_SAVE
        )

    async def _follow(self, stream: StreamProcessor) -> None:
        """Act on changes to the stream's topics."""
        async for topic_state in self._monitor.follow(stream.config):
            if topic_state is None:
                continue
            metrics.LAG.labels(stream.config.name).set(stream.lag(topic_state))
            is_left_out = stream.topics.changelog in self._assignor.left_out
            if self.is_consuming and not is_left_out:
                rebalance = self._app.rebalancing_count
                cause = await stream.why_restore_again(topic_state)
                if cause and rebalance == self._app.rebalancing_count:
                    await self._rejoin(cause)
            elif self._app.rebalancing_count and not (self._app.rebalancing or self.is_consuming):
                await self._rejoin("a rebalance ended before its partitions were restored")

    async def _supervise(self) -> None:
        """Raise what has failed, and keep the consumer to the partitions that can be read."""
        streams = self._streams.values()
        while not self._failure.done():
            if failure := self._app.crash_reason or self._consumer.group.failure:
                raise failure
            for (topic, partition), error in self._consumer.errors.items():
                self._on_fetch_error(topic, partition, stop_for(error, "Read", topic))
            if self.is_consuming:
                self._note_checkpoints((each, each.processors.values()) for each in streams)
                self._consumer.wanted = frozenset(
                    TP(each.topics.source, partition)
                    for each in streams
                    for partition in filter(each.is_reading, each.processors)
                )
            if not self._monitor.outage and self._leave_out_stopped_streams():
                await self._consumer.rejoin()
            await asyncio.wait([self._failure], timeout=_POLL_SECONDS)
        await self._failure

    def _on_fetch_error(self, topic: str, partition: int, stop: Stop) -> None:
        for name, stream in self._streams.items():
            if topic == stream.topics.source:
                stream.stop_reading(partition, stop)
            elif topic == stream.topics.changelog:
                self._unrecovered[name] = stop, time.monotonic() + RETRY_SECONDS

    def _why_left_out(self, name: str) -> Stop | None:
        if stop := self._monitor.stop(name):
            self._unrecovered.pop(name, None)  # The monitor will see its end sooner.
            return stop
        stop, until = self._unrecovered.get(name, (None, 0.0))
        return stop if time.monotonic() < until else None

    def _leave_out_stopped_streams(self) -> bool:
        """Tell the assignor which they are. True if the group has yet to hear of that."""
        self._assignor.left_out = frozenset(
            stream.topics.changelog
            for name, stream in self._streams.items()
            if self._why_left_out(name)
        )
        return self._assignor.joined_without not in (None, self._assignor.left_out)

    async def _rejoin(self, cause: str) -> None:
        if self._rejoined != self._app.rebalancing_count:
            self._rejoined = self._app.rebalancing_count
            log.info("Going back to the checkpoints: %s.", cause)
            await self._consumer.rejoin()

    async def _guarded(self, work: Coroutine[Any, Any, None]) -> None:
        """End `run` if `work` fails. Faust would ignore the error, or skip the event."""
        try:
            await work
        except Exception as error:
            self.fail(error)


def _least_offsets(offsets: Iterable[tuple[StreamProcessor, int, int]]) -> dict[TP, int]:
    """Streams may share a topic. Each drops the records that it has counted already."""
    least: dict[TP, int] = {}
    for stream, partition, offset in offsets:
        place = TP(stream.topics.source, partition)
        least[place] = min(offset, least.get(place, offset))
    return least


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
    consumer = cast(FetchConsumer, app.consumer)
    consumer.kafka, consumer.group = settings.kafka, GroupWatch(settings)
    assignor: Any = app.assignor
    assignor.changelogs = {}
    for stream in settings.streams.values():
        topics = Topics.of(settings, stream)
        assignor.changelogs.setdefault(topics.source, set()).add(topics.changelog)
    return app
