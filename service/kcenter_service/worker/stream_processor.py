"""This worker's share of one stream: a Faust table, and the partitions that it holds."""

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
from kcenter_service.kafka.fingerprint import refusal
from kcenter_service.kafka.topics import Topics
from kcenter_service.kafka.watch import Watch
from kcenter_service.records.decode import Decoder
from kcenter_service.runtime.readings import Reading, age
from kcenter_service.worker import metrics
from kcenter_service.worker.partition_processor import PartitionProcessor
from kcenter_service.worker.partition_state import open_tally
from kcenter_service.worker.stream_writer import StreamWriter

log = logging.getLogger(__name__)

#: Together these stay within the time that the group waits for a member.
_LOOK_SECONDS, _RELEASE_SECONDS = 2, 4


class StreamProcessor:
    """The table holds checkpoints as records; the summaries at work are in `holdings`."""

    def __init__(
        self,
        app: faust.App,
        settings: Settings,
        stream: StreamSettings,
        watch: Watch,
        producer: AIOKafkaProducer,
    ) -> None:
        self.stream = stream
        self.holdings: dict[int, PartitionProcessor] = {}
        #: How the stream stood when `holdings` were restored.
        self.standing = watch.standings[stream.name]
        self._stores = self.standing.stores
        self._settings = settings
        self._watch = watch
        self._topics = Topics.of(settings, stream)
        self._decoder = Decoder(stream.layout)
        self._outlet = StreamWriter(settings, stream, producer)
        self.thread = ThreadPoolExecutor(1, f"summary-{stream.name}")
        # Faust names the changelog APP-TABLE-changelog. With a buffer of 1 it would go on reading
        # it after recovery.
        self.table: Any = app.Table(
            stream.name, key_type=bytes, value_type=bytes, recovery_buffer_size=2
        )
        metrics.begin(stream.name, self._readings)

    async def restore(
        self, assignment: set[TP]
    ) -> tuple[TopicState, dict[int, PartitionProcessor]]:
        """Holdings for our partitions of `assignment`, from the table that Faust has recovered."""
        standing = await self._watch.look(self.stream)
        holdings = {}
        for topic, partition in sorted(assignment):
            # Without its changelog a partition would seem to have no checkpoint.
            paired = TP(self._topics.changelog, partition) in assignment
            if topic == self._topics.source and paired and partition < standing.partitions:
                holdings[partition] = await self._restore(standing, partition)
        return standing, holdings

    def install(
        self, standing: TopicState, holdings: dict[int, PartitionProcessor], assignment: set[TP]
    ) -> None:
        """Begin work on `holdings`, and drop the checkpoints that are now another worker's."""
        self.standing, self.holdings = standing, holdings
        metrics.PARTITIONS.labels(self.stream.name).set(len(holdings))
        for partition in range(standing.partitions):
            if TP(self._topics.changelog, partition) not in assignment:
                for key in saves.keys_of(self.table.data, partition):
                    del self.table.data[key]

    def surrender(self) -> list[PartitionProcessor]:
        """Stop work on every partition."""
        holdings, self.holdings = self.holdings, {}
        metrics.PARTITIONS.labels(self.stream.name).set(0)
        return list(holdings.values())

    async def release(self, holdings: list[PartitionProcessor]) -> None:
        """Save what was surrendered one last time."""
        # Deleting the changelog causes a rebalance, which may come before the watch has noticed.
        if holdings and self.stream.name not in self._watch.troubles:
            with suppress(UnavailableError, TimeoutError):
                async with asyncio.timeout(_LOOK_SECONDS):
                    self.save_again_if_lost(await self._watch.look(self.stream), holdings)
        await asyncio.gather(*(holding.release(_RELEASE_SECONDS) for holding in holdings))

    def is_outdated(self, standing: TopicState) -> bool:
        """Whether the stream was reset, or its topic made again or grown, since `restore`."""
        then = self.standing
        return (standing.lineage, standing.partitions) != (then.lineage, then.partitions)

    def save_again_if_lost(
        self, standing: TopicState, holdings: Iterable[PartitionProcessor]
    ) -> None:
        """If a topic of saves was deleted, fill the new one from memory."""
        if standing.stores == self._stores:
            return
        self._stores = standing.stores
        log.warning("A topic with the saves of %s was deleted. Saving again.", self.stream.name)
        for holding in holdings:
            holding.save_again()
        # Faust would go on from its place in the old changelog, and skip the new one's start.
        places = self.table.app.tables.recovery.active_offsets
        for place in [each for each in places if each.topic == self._topics.changelog]:
            del places[place]

    def lag(self, standing: TopicState) -> int:
        return sum(holding.lag(standing.ends) for holding in self.holdings.values())

    def _readings(self) -> Iterator[Reading]:
        ends = self._watch.standings[self.stream.name].ends
        for partition, holding in self.holdings.items():
            yield metrics.PARTITION_LAG, [partition], holding.lag(ends)
            for place, (scale, cells) in enumerate(holding.tally.guesses):
                yield metrics.GUESS_SCALE, [partition, place], scale
                yield metrics.GUESS_CELLS, [partition, place], cells
            if holding.checkpointed:
                size, written_at = holding.checkpointed
                yield metrics.CHECKPOINT_BYTES, [partition], size
                yield metrics.CHECKPOINT_AGE, [partition], age(written_at)

    async def _restore(self, standing: TopicState, partition: int) -> PartitionProcessor:
        first = await self._watch.cluster.first_offset(self._topics.source, partition)
        # Retention may have passed the end that `standing` saw a moment ago.
        end = max(first, standing.ends[partition])
        try:
            checkpoint = saves.furthest(self.table.data, standing.lineage, partition)
            tally = await asyncio.to_thread(open_tally, self.stream, checkpoint, first, end)
        except FormatError as error:
            raise FormatError(refusal("checkpoint", self.stream.name, partition, error)) from error
        saved = checkpoint.manifest.progress.offset if checkpoint else saves.NOTHING
        return PartitionProcessor(
            self._settings,
            self.stream.name,
            partition,
            standing.lineage,
            tally,
            self._decoder,
            self._outlet,
            self._outlet.checkpoints(self.table.data, standing.lineage, partition, saved),
            self.thread,
            (checkpoint.size, checkpoint.manifest.written_at) if checkpoint else None,
        )
