"""What a worker writes for one stream: rejects, checkpoints and snapshots."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping, MutableMapping, Sequence
from contextlib import suppress
from functools import partial

from aiokafka import AIOKafkaProducer

from kcenter.errors import FormatError
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients, saves
from kcenter_service.kafka.compacted import CompactedReader
from kcenter_service.kafka.manifest import Lineage, fingerprint, require_same
from kcenter_service.kafka.topics import Topics
from kcenter_service.records.decoded import Reject

#: Time to read a partition's earlier snapshots, which may be tens of megabytes.
_LOAD_SECONDS = 60


class StreamWriter:
    """The writer of one stream's internal topics.

    Its calls return once Kafka has acknowledged them, and raise `clients.OUTAGES`.
    """

    def __init__(self, settings: Settings, stream: StreamSettings, producer: AIOKafkaProducer):
        self._kafka = settings.kafka
        self._stream = stream
        self._topics = Topics.of(settings, stream)
        self._fingerprint = fingerprint(stream)
        self._producer = producer

    async def write_rejects(self, rejects: Sequence[Reject]) -> None:
        """Each is keyed by its point's position, so a reader can drop repeats after a crash."""
        headers = [("stream", self._stream.name.encode())]
        records = (
            (f"{each.partition}:{each.offset}:{each.index}".encode(), each.to_json())
            for each in rejects
        )
        await clients.send_all(self._producer, self._topics.rejected, records, headers=headers)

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
        if partition not in await self._producer.partitions_for(topic):
            await self._producer.client.force_metadata_update()
            if partition not in await self._producer.partitions_for(topic):
                raise clients.UnavailableError(f"{topic} has no partition {partition} yet.")
        await clients.send_all(self._producer, topic, records.items(), partition=partition)
