"""What a worker writes for one stream: rejects, checkpoints and snapshots."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping, MutableMapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Literal

from aiokafka import AIOKafkaProducer

from kcenter.errors import FormatError
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients, saves
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.compacted import CompactedReader
from kcenter_service.kafka.failures import StoppedError, UnavailableError, concerning, forbidden
from kcenter_service.kafka.manifest import Lineage, fingerprint, require_same
from kcenter_service.kafka.topics import Topics
from kcenter_service.records.decoded import Reject

SaveKind = Literal["checkpoint", "snapshot"]

#: Time to read a partition's earlier snapshots, which may be tens of megabytes.
_LOAD_SECONDS = 60


class StreamWriter:
    """The writer of one stream's internal topics.

    Its calls return once Kafka has acknowledged them, and raise a `StoppedError` if it does not.
    """

    def __init__(
        self,
        settings: Settings,
        stream: StreamSettings,
        cluster: Cluster,
        producer: AIOKafkaProducer,
    ) -> None:
        self._cluster = cluster
        self._kafka = settings.kafka
        self._stream = stream
        self._topics = Topics.of(settings, stream)
        self._fingerprint = fingerprint(stream)
        self._producer = producer
        self._writes_rejects = False

    async def write_rejects(self, rejects: Sequence[Reject]) -> None:
        """Each is keyed by its point's position, so a reader can drop repeats after a crash."""
        if not (rejects and (topic := self._topics.rejected)):
            return
        headers = [("stream", self._stream.name.encode())]
        records = (
            (f"{each.partition}:{each.offset}:{each.index}".encode(), each.to_json())
            for each in rejects
        )
        try:
            with concerning("Write", topic):
                # The producer would wait long for a topic that is missing, and not say why.
                if not self._writes_rejects:
                    await self._cluster.topics.create(topic, 1, {})
                self._writes_rejects = False
                await self._cluster.limits.send(self._producer, topic, records, headers=headers)
                self._writes_rejects = True
        except StoppedError as error:
            if (kind := error.stop.kind) == "unavailable":
                raise
            cause = forbidden("Write", topic) if kind == "forbidden" else error
            raise StoppedError(
                kind,
                f"Bad points cannot be written. {cause} Or set streams.{self._stream.name}"
                '.rejected_topic to another topic, or to "" for nowhere.',
            ) from error

    async def part_bytes(self, kind: SaveKind) -> int:
        """How large a part of a save may be."""
        topic = self._topics.changelog if kind == "checkpoint" else self._topics.snapshots
        with concerning("Write", topic):
            return await self._cluster.limits.of(topic)

    def checkpoint_writer(
        self, table: MutableMapping[bytes, bytes], lineage: Lineage, partition: int, offset: int
    ) -> saves.Writer:
        """A writer to the changelog, which keeps `table` in step with it."""

        async def send(records: Mapping[bytes, bytes | None]) -> None:
            await self._send(self._topics.changelog, partition, records)
            for key, value in records.items():
                if value is None:
                    table.pop(key, None)
                else:
                    table[key] = value

        inherited = saves.keys_of(table, partition)
        return saves.Writer(send, lineage, partition, self._fingerprint, inherited, offset)

    async def snapshot_writer(self, lineage: Lineage, partition: int) -> saves.Writer:
        """A writer of snapshots that knows what the partition's earlier owners published."""
        with concerning("Read", self._topics.snapshots):
            async with (
                asyncio.timeout(_LOAD_SECONDS),
                clients.opened(clients.new_reader(self._kafka)) as consumer,
            ):
                reader = CompactedReader(consumer, self._topics.snapshots)
                await reader.load([partition])
        records = reader.records[partition]
        offset = 0
        with suppress(FormatError):  # A snapshot is only a copy, so an unusable one is replaced.
            if last := saves.furthest(records, lineage, partition):
                require_same(last.manifest.fingerprint, self._fingerprint)
                offset = last.manifest.progress.offset
        send = partial(self._send, self._topics.snapshots, partition)
        inherited = saves.keys_of(records, partition)
        return saves.Writer(send, lineage, partition, self._fingerprint, inherited, offset)

    async def _send(
        self, topic: str, partition: int, records: Mapping[bytes, bytes | None]
    ) -> None:
        producer = self._producer
        with concerning("Write", topic):
            if partition not in await producer.partitions_for(topic):
                await producer.client.force_metadata_update()
                if partition not in await producer.partitions_for(topic):
                    raise UnavailableError(f"it has no partition {partition} yet")
            await self._cluster.limits.send(producer, topic, records.items(), partition=partition)
