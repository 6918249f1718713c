"""One stream on one worker: the partitions that the worker owns, and their checkpoints.

Checkpoints are the records of a Faust table, so Faust moves them with their partitions and reads
them back from the changelog. The summaries at work are not in the table, but in the processors.
"""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Coroutine, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import faust
from aiokafka import AIOKafkaProducer
from faust.types import TP

from kcenter.errors import FormatError
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import saves
from kcenter_service.kafka.cluster import TopicState
from kcenter_service.kafka.failures import Stop, StoppedError, UnavailableError, concerning
from kcenter_service.kafka.manifest import explain_unusable
from kcenter_service.kafka.monitor import ClusterMonitor
from kcenter_service.kafka.topics import Topics
from kcenter_service.kafka.truncation import TruncationCheck
from kcenter_service.latest.live_points import TooManyKeysError
from kcenter_service.registry import decoder_for
from kcenter_service.registry.errors import RegistryError
from kcenter_service.runtime.monitoring import Reading, age
from kcenter_service.worker import metrics
from kcenter_service.worker.latest_state import LatestState
from kcenter_service.worker.partition_processor import PartitionProcessor
from kcenter_service.worker.restore import restore_state
from kcenter_service.worker.stopped_partitions import (
    IsOver,
    StoppedPartitions,
    at_once,
    has_schema,
    never,
)
from kcenter_service.worker.stream_writer import StreamWriter
from kcenter_service.worker.transport import Fetch

log = logging.getLogger(__name__)

#: Together these stay within the time that the group waits for a member.
_REFRESH_SECONDS = 2
_RELEASE_SECONDS = 4
_READING_AGAIN = Stop("unavailable", "A partition is about to be read again from its start.")


@dataclass
class Restored:
    """A stream's share of one assignment."""

    #: The state of the stream's topics at the time, or `None` if they could not be used.
    topic_state: TopicState | None = None
    processors: dict[int, PartitionProcessor] = field(default_factory=dict)
    stopped: StoppedPartitions = field(default_factory=StoppedPartitions)


class StreamProcessor:
    """The `PartitionProcessor`s of one stream, with the table and the thread that they share.

    Whatever fails here stops a partition of this stream, and nothing else.
    """

    def __init__(
        self,
        app: faust.App,
        settings: Settings,
        stream: StreamSettings,
        monitor: ClusterMonitor,
        producer: AIOKafkaProducer,
    ) -> None:
        self.config = stream
        self.topics = Topics.of(settings, stream)
        self.processors: dict[int, PartitionProcessor] = {}
        self._stopped = StoppedPartitions()
        self._restored_at: TopicState | None = None
        #: With `latest`, the partitions whose checkpoints must not be used at the next restore.
        self._to_read_again: set[int] = set()
        self._watched: frozenset[str] = frozenset()
        self._savers: list[asyncio.Task[None]] = []
        self._save_topic_ids: tuple[str, ...] | None = None
        self._settings = settings
        self._monitor = monitor
        self._decoder = decoder_for(settings, stream)
        self._writer = StreamWriter(settings, stream, monitor.cluster, producer)
        self.thread = ThreadPoolExecutor(1, f"summary-{stream.name}")
        # Faust names the changelog APP-TABLE-changelog. With a buffer of 1 it would go on reading
        # it after recovery.
        self.table: Any = app.Table(
            stream.name, key_type=bytes, value_type=bytes, recovery_buffer_size=2
        )
        metrics.add_stream(stream.name, self._readings)

    def is_reading(self, partition: int) -> bool:
        return partition in self.processors and partition not in self._stopped

    def stops(self) -> dict[int, Stop]:
        """The cause of each partition that cannot be read or saved."""
        unsaved = {
            at: stop for at, each in self.processors.items() if (stop := each.why_not_saving)
        }
        return dict(sorted((unsaved | self._stopped.stops()).items()))

    async def restore(self, assignment: set[TP]) -> Restored:
        """A processor for each of our partitions, from the table that Faust has recovered."""
        try:
            topic_state = await self._monitor.refresh(self.config)
        except StoppedError:
            return Restored()
        restored = Restored(topic_state)
        for partition in range(topic_state.partitions):
            # Without its changelog a partition would seem to have no checkpoint.
            if {TP(self.topics.source, partition), self._changelog(partition)} <= assignment:
                with self._stopping(restored.stopped, partition):
                    await self._restore(restored, topic_state, partition)
        return restored

    def install(self, restored: Restored, assignment: set[TP]) -> None:
        """Begin work, and drop the checkpoints that are now another worker's."""
        before, now = self._restored_at, restored.topic_state
        if before and now and before.lineage == now.lineage:
            restored.stopped.follow_on(self._stopped)
        self._restored_at, self._stopped = now, restored.stopped
        self.processors = restored.processors
        self.watch(self._watched)
        self._to_read_again -= self.processors.keys()
        self._savers = [
            asyncio.create_task(self._attempt(each, each.keep_saving()))
            for each in self.processors.values()
        ]
        metrics.PARTITIONS.labels(self.config.name).set(len(self.processors))
        ours = [each.partition for each in assignment if each.topic == self.topics.changelog]
        kept = {key for partition in ours for key in saves.keys_of(self.table.data, partition)}
        for key in self.table.data.keys() - kept:
            del self.table.data[key]

    async def consume(self, partition: int, fetch: Fetch) -> None:
        processor = self.processors[partition]
        if processor.may_miss_deletes(fetch, self._monitor.topic_states[self.config.name]):
            log.warning(
                "Compaction may have removed deletes from %s, partition %d, before they were read. "
                "Reading it again from its start.",
                self.config.topic,
                partition,
            )
            self._to_read_again.add(partition)
            self._stopped.add(partition, _READING_AGAIN, is_over=at_once)
        else:
            await self._attempt(processor, processor.consume(fetch))

    def watch(self, ids: frozenset[str]) -> None:
        """With `latest`, keep these points in every snapshot."""
        self._watched = ids
        for processor in self.processors.values():
            if isinstance(processor.state, LatestState):
                processor.state.watched = ids

    def stop_reading(self, partition: int, stop: Stop) -> None:
        if self.is_reading(partition):
            self._stopped.add(partition, stop, self.processors[partition].state.progress.offset)

    def detach(self) -> Coroutine[Any, Any, list[PartitionProcessor]]:
        """Stop work on every partition at once. The result saves each one last time."""
        processors, self.processors = list(self.processors.values()), {}
        savers, self._savers = self._savers, []
        metrics.PARTITIONS.labels(self.config.name).set(0)
        for saver in savers:
            saver.cancel()
        return self._release(processors, savers)

    async def why_restore_again(self, topic_state: TopicState) -> str | None:
        """Hold the partitions against the topics as they are now, and say if that is needed."""
        self._save_again_if_lost(topic_state, self.processors.values())
        then = self._restored_at
        if then is None:
            return f"the topics of {self.config.name} can be used"
        if (topic_state.lineage, topic_state.partitions) != (then.lineage, then.partitions):
            return f"{self.config.name} was reset, or its topic changed"
        stopped, processors = self._stopped, self.processors
        for partition, each in processors.items():
            if not each.lag(topic_state.ends):
                await each.note_caught_up(topic_state.partitions)
            with suppress(StoppedError):  # It stays due.
                if stop := await each.truncation.run_if_due(each.state.progress, topic_state):
                    stopped.add(partition, stop)

        def is_past(partition: int, offset: int) -> bool:
            each = processors.get(partition)
            return not each or each.state.progress.offset > offset or not each.lag(topic_state.ends)

        stopped.confirm(is_past)
        return f"{self.config.name} may go on" if await stopped.any_is_over() else None

    def lag(self, topic_state: TopicState) -> int:
        """How many offsets of our partitions are unread."""
        return sum(processor.lag(topic_state.ends) for processor in self.processors.values())

    async def _attempt(self, processor: PartitionProcessor, work: Awaitable[None]) -> None:
        with self._stopping(self._stopped, processor.partition, processor):
            await work

    @contextmanager
    def _stopping(
        self,
        stopped: StoppedPartitions,
        partition: int,
        processor: PartitionProcessor | None = None,
    ) -> Iterator[None]:
        """Stop the partition if the body fails."""
        is_over: IsOver | None = None
        try:
            yield
        except StoppedError as error:
            stop = error.stop
        except TooManyKeysError as error:
            stop, is_over = (
                Stop("too_many_keys", str(error)),
                None if self.config.window else never,
            )
        except RegistryError as error:
            stop, is_over = Stop("registry", str(error)), partial(has_schema, error.retry)
        except Exception:
            log.exception("Partition %d of %s failed.", partition, self.config.name)
            message = f"Partition {partition} met an unexpected error; the worker's log has it."
            stop = Stop("internal", message)
        else:
            return
        if processor is None:
            stopped.add(partition, stop)
        elif processor.uncounted and stop.kind != "internal":
            stopped.add(partition, stop, is_over=processor.count)
        else:
            stopped.add(partition, stop, processor.state.progress.offset, is_over)

    async def _release(
        self, processors: list[PartitionProcessor], savers: list[asyncio.Task[None]]
    ) -> list[PartitionProcessor]:
        await asyncio.gather(*savers, return_exceptions=True)
        # Deleting the changelog causes a rebalance, which may come before the monitor has noticed.
        if processors and not (self._monitor.outage or self._monitor.stop(self.config.name)):
            with suppress(UnavailableError, TimeoutError):
                async with asyncio.timeout(_REFRESH_SECONDS):
                    self._save_again_if_lost(await self._monitor.refresh(self.config), processors)
        await asyncio.gather(
            *(self._attempt(each, each.release(_RELEASE_SECONDS)) for each in processors)
        )
        return processors

    def _save_again_if_lost(
        self, topic_state: TopicState, processors: Iterable[PartitionProcessor]
    ) -> None:
        """If a topic of saves was deleted, fill the new one from memory."""
        earlier, self._save_topic_ids = self._save_topic_ids, topic_state.save_topic_ids
        if earlier in (None, self._save_topic_ids):
            return
        log.warning("A topic with the saves of %s was deleted. Saving again.", self.config.name)
        for processor in processors:
            processor.save_again()
        # Faust would go on from its place in the old changelog, and skip the new one's start.
        offsets = self.table.app.tables.recovery.active_offsets
        for key in [each for each in offsets if each.topic == self.topics.changelog]:
            del offsets[key]

    def _changelog(self, partition: int) -> TP:
        return TP(self.topics.changelog, partition)

    def _readings(self) -> Iterator[Reading]:
        for partition, processor in self.processors.items():
            ends = self._monitor.topic_states[self.config.name].ends
            yield metrics.PARTITION_LAG, [partition], processor.lag(ends)
            for guess, (scale, cells) in enumerate(processor.state.guesses):
                yield metrics.GUESS_SCALE, [partition, guess], scale
                yield metrics.GUESS_CELLS, [partition, guess], cells
            if processor.last_checkpoint:
                size, written_at = processor.last_checkpoint
                yield metrics.CHECKPOINT_BYTES, [partition], size
                yield metrics.CHECKPOINT_AGE, [partition], age(written_at)

    async def _restore(self, restored: Restored, topic_state: TopicState, partition: int) -> None:
        cluster, lineage = self._monitor.cluster, topic_state.lineage
        self._save_topic_ids = self._save_topic_ids or topic_state.save_topic_ids
        with concerning("Describe", self.topics.source):
            (first,) = await cluster.first_offsets(self.topics.source, [partition])
        truncation = TruncationCheck(cluster, self.config, lineage, partition)
        try:
            checkpoint = saves.furthest(self.table.data, lineage, partition)
            kept = None if partition in self._to_read_again else checkpoint
            state = await asyncio.to_thread(restore_state, self.config, kept, first)
        except FormatError as error:
            cause = explain_unusable("checkpoint", self.config.name, partition, error)
            is_over = await self._when_checkpoints_change(partition)
            restored.stopped.add(partition, Stop("unusable_save", cause), is_over=is_over)
            return
        if stop := await truncation.run_if_due(state.progress, topic_state):
            restored.stopped.add(partition, stop)
            return
        is_new = state.progress.offset == state.progress.start
        if isinstance(state, LatestState) and is_new:
            state.note_caught_up(topic_state.partitions)
        saved = checkpoint.manifest.progress.offset if checkpoint else saves.NO_SAVE
        written = (checkpoint.size, checkpoint.manifest.written_at) if checkpoint else None
        restored.processors[partition] = PartitionProcessor(
            settings=self._settings,
            stream=self.config.name,
            partition=partition,
            lineage=lineage,
            state=state,
            decoder=self._decoder,
            stream_writer=self._writer,
            checkpoints=self._writer.checkpoint_writer(self.table.data, lineage, partition, saved),
            thread=self.thread,
            last_checkpoint=written,
            truncation=truncation,
            first_reading_end=topic_state.ends[partition] if is_new else 0,
        )

    async def _when_checkpoints_change(self, partition: int) -> IsOver:
        """Somebody may mend or delete an unusable checkpoint, or its whole topic."""
        cluster, changelog = self._monitor.cluster, self.topics.changelog

        async def place() -> tuple[str, list[int]]:
            topic_id, _ = self._monitor.topic_states[self.config.name].save_topic_ids
            with concerning("Describe", changelog):
                return topic_id, await cluster.ends(changelog, [partition])

        async def has_changed() -> bool:
            if (now := await place())[0] != then[0]:
                for key in saves.keys_of(self.table.data, partition):
                    del self.table.data[key]
            return now != then

        then = await place()
        return has_changed
