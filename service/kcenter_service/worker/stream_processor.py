"""One stream on one worker: the partitions that the worker owns, and their checkpoints.

Checkpoints are the records of a Faust table, so Faust moves them with their partitions and reads
them back from the changelog. The summaries at work are not in the table, but in the processors.
"""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import faust
from aiokafka import AIOKafkaProducer
from faust.types import TP

from kcenter.errors import FormatError
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import saves
from kcenter_service.kafka.clients import UnavailableError
from kcenter_service.kafka.cluster import TopicState
from kcenter_service.kafka.manifest import explain_unusable
from kcenter_service.kafka.monitor import ClusterMonitor
from kcenter_service.kafka.topics import Topics
from kcenter_service.records.decode import Decoder
from kcenter_service.runtime.monitoring import Reading, age
from kcenter_service.worker import metrics
from kcenter_service.worker.partition_processor import PartitionProcessor
from kcenter_service.worker.partition_state import restore_state
from kcenter_service.worker.stream_writer import StreamWriter

log = logging.getLogger(__name__)

#: Together these stay within the time that the group waits for a member.
_REFRESH_SECONDS = 2
_RELEASE_SECONDS = 4


class StreamProcessor:
    """The `PartitionProcessor`s of one stream, with the table and the thread that they share."""

    def __init__(
        self,
        app: faust.App,
        settings: Settings,
        stream: StreamSettings,
        monitor: ClusterMonitor,
        producer: AIOKafkaProducer,
    ) -> None:
        self.config = stream
        self.processors: dict[int, PartitionProcessor] = {}
        #: The state of the stream's topics when `processors` were restored.
        self.topic_state = monitor.topic_states[stream.name]
        self._save_topic_ids = self.topic_state.save_topic_ids
        self._settings = settings
        self._monitor = monitor
        self._topics = Topics.of(settings, stream)
        self._decoder = Decoder(stream.layout)
        self._writer = StreamWriter(settings, stream, producer)
        self.thread = ThreadPoolExecutor(1, f"summary-{stream.name}")
        # Faust names the changelog APP-TABLE-changelog. With a buffer of 1 it would go on reading
        # it after recovery.
        self.table: Any = app.Table(
            stream.name, key_type=bytes, value_type=bytes, recovery_buffer_size=2
        )
        metrics.add_stream(stream.name, self._readings)

    async def restore(
        self, assignment: set[TP]
    ) -> tuple[TopicState, dict[int, PartitionProcessor]]:
        """A processor for each of our partitions, from the table that Faust has recovered."""
        topic_state = await self._monitor.refresh(self.config)
        processors = {}
        for topic, partition in sorted(assignment):
            # Without its changelog a partition would seem to have no checkpoint.
            paired = TP(self._topics.changelog, partition) in assignment
            if topic == self._topics.source and paired and partition < topic_state.partitions:
                processors[partition] = await self._restore(topic_state, partition)
        return topic_state, processors

    def install(
        self,
        topic_state: TopicState,
        processors: dict[int, PartitionProcessor],
        assignment: set[TP],
    ) -> None:
        """Begin work on `processors`, and drop the checkpoints that are now another worker's."""
        self.topic_state, self.processors = topic_state, processors
        metrics.PARTITIONS.labels(self.config.name).set(len(processors))
        for partition in range(topic_state.partitions):
            if TP(self._topics.changelog, partition) not in assignment:
                for key in saves.keys_of(self.table.data, partition):
                    del self.table.data[key]

    def detach(self) -> list[PartitionProcessor]:
        """Stop work on every partition, and give their processors to `release`."""
        processors, self.processors = self.processors, {}
        metrics.PARTITIONS.labels(self.config.name).set(0)
        return list(processors.values())

    async def release(self, processors: list[PartitionProcessor]) -> None:
        """Save detached partitions one last time."""
        # Deleting the changelog causes a rebalance, which may come before the monitor has noticed.
        if processors and self.config.name not in self._monitor.outages:
            with suppress(UnavailableError, TimeoutError):
                async with asyncio.timeout(_REFRESH_SECONDS):
                    self.save_again_if_lost(await self._monitor.refresh(self.config), processors)
        await asyncio.gather(*(processor.release(_RELEASE_SECONDS) for processor in processors))

    def is_outdated(self, topic_state: TopicState) -> bool:
        """Whether the stream was reset, or its topic made again or grown, since `restore`."""
        then = self.topic_state
        return (topic_state.lineage, topic_state.partitions) != (then.lineage, then.partitions)

    def save_again_if_lost(
        self, topic_state: TopicState, processors: Iterable[PartitionProcessor]
    ) -> None:
        """If a topic of saves was deleted, fill the new one from memory."""
        if topic_state.save_topic_ids == self._save_topic_ids:
            return
        self._save_topic_ids = topic_state.save_topic_ids
        log.warning("A topic with the saves of %s was deleted. Saving again.", self.config.name)
        for processor in processors:
            processor.save_again()
        # Faust would go on from its place in the old changelog, and skip the new one's start.
        offsets = self.table.app.tables.recovery.active_offsets
        for key in [each for each in offsets if each.topic == self._topics.changelog]:
            del offsets[key]

    def lag(self, topic_state: TopicState) -> int:
        """How many offsets of our partitions are unread."""
        return sum(processor.lag(topic_state.ends) for processor in self.processors.values())

    def _readings(self) -> Iterator[Reading]:
        ends = self._monitor.topic_states[self.config.name].ends
        for partition, processor in self.processors.items():
            yield metrics.PARTITION_LAG, [partition], processor.lag(ends)
            for guess, (scale, cells) in enumerate(processor.state.guesses):
                yield metrics.GUESS_SCALE, [partition, guess], scale
                yield metrics.GUESS_CELLS, [partition, guess], cells
            if processor.last_checkpoint:
                size, written_at = processor.last_checkpoint
                yield metrics.CHECKPOINT_BYTES, [partition], size
                yield metrics.CHECKPOINT_AGE, [partition], age(written_at)

    async def _restore(self, topic_state: TopicState, partition: int) -> PartitionProcessor:
        first = await self._monitor.cluster.first_offset(self._topics.source, partition)
        # Retention may have passed the end that `topic_state` saw a moment ago.
        end = max(first, topic_state.ends[partition])
        try:
            checkpoint = saves.furthest(self.table.data, topic_state.lineage, partition)
            state = await asyncio.to_thread(restore_state, self.config, checkpoint, first, end)
        except FormatError as error:
            cause = explain_unusable("checkpoint", self.config.name, partition, error)
            raise FormatError(cause) from error
        saved = checkpoint.manifest.progress.offset if checkpoint else saves.NO_SAVE
        written = (checkpoint.size, checkpoint.manifest.written_at) if checkpoint else None
        lineage = topic_state.lineage
        return PartitionProcessor(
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
        )
