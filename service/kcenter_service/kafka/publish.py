"""Publishing points to a stream's topic."""

from __future__ import annotations

import asyncio
import itertools
import random
import secrets
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field

from aiokafka import AIOKafkaProducer
from aiokafka.errors import OutOfOrderSequenceNumber
from aiokafka.partitioner import DefaultPartitioner

from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients, failures
from kcenter_service.kafka.cluster import STEP_SECONDS, Cluster
from kcenter_service.kafka.failures import OUTAGES, TOO_LARGE, UnavailableError
from kcenter_service.kafka.metadata import TopicInfo
from kcenter_service.kafka.protocol import InvalidRecordError
from kcenter_service.kafka.splitting import TooLargeError, fits, to_records
from kcenter_service.latest.keyed import keyed_records
from kcenter_service.records import limits
from kcenter_service.records.decode import FORMATS
from kcenter_service.records.flaws import too_large_to_split
from kcenter_service.records.record_format import RecordFormat

#: An idempotent producer retries for ever, so the limit is ours. It outlasts a change of leader.
_ACKNOWLEDGE_SECONDS = 30
#: Kafka stored none of these records, so sending them again counts no point twice. The last
#: befalls the batches that follow a refused one.
_REFUSALS = (*TOO_LARGE, InvalidRecordError, OutOfOrderSequenceNumber)
_KEY_BYTES = 16
#: So many records are acknowledged well within the limit above.
_SENT_AT_ONCE = 10_000

#: A key, if the record needs a certain one, and a value.
Record = tuple[bytes | None, bytes | None]


@dataclass
class _SharedProducer:
    """A producer, which is closed when it has been replaced and nobody waits for it any more."""

    client: AIOKafkaProducer
    connection: AsyncExitStack = field(default_factory=AsyncExitStack)
    users: int = 0


class Publisher:
    """Sends to a topic's partitions in turn, so that workers share the load.

    With `latest`, a key goes to the partition that Kafka's Java client would choose.
    """

    def __init__(self, settings: Settings, cluster: Cluster) -> None:
        self._kafka = settings.kafka
        self._cluster = cluster
        #: By the largest record of their topics, since that is also the largest batch.
        self._producers: dict[int, _SharedProducer] = {}
        self._connecting = asyncio.Lock()
        self._splitting = asyncio.Lock()
        #: The ids of the topics that want a key on each record.
        self._compacted: set[str] = set()
        # From a random start, or every short run would favour the first partition.
        self._turns = itertools.count(random.randrange(2**16))

    async def target(self, stream: StreamSettings) -> TopicInfo:
        """The stream's topic. Asked before `send`, so that most failures leave nothing in doubt."""
        with failures.explained(self._kafka):
            async with asyncio.timeout(clients.REQUEST_SECONDS):
                topic = await self._cluster.create_source(stream)
        topic.require("Write")
        return topic

    async def publish(
        self,
        stream: StreamSettings,
        topic: TopicInfo,
        value: bytes,
        formats: Sequence[RecordFormat] = FORMATS,
    ) -> int:
        """Store `value` as records that fit the topic, and say how many once all are stored."""
        with failures.explained(self._kafka):
            async with asyncio.timeout(STEP_SECONDS):
                limit = await self._cluster.limits.of(topic.name)
        if not stream.latest and fits(value, limit, formats):
            return await self._send_until_stored(topic, [(None, value)], limit)
        # One at a time, since its records may be far larger than the value.
        async with self._splitting:
            records = await asyncio.to_thread(_records_of, stream, value, limit, formats)
            stored = 0
            for at in range(0, len(records), _SENT_AT_ONCE):
                stored = await self._send_until_stored(
                    topic, records[at : at + _SENT_AT_ONCE], limit, stored
                )
            return stored

    async def aclose(self) -> None:
        """Disconnect. Another `send` connects again."""
        while self._producers:
            await self._producers.popitem()[1].connection.aclose()

    async def _send_until_stored(
        self, topic: TopicInfo, records: list[Record], limit: int, stored: int = 0
    ) -> int:
        """A topic's settings may be hidden from us, so this learns them from Kafka's refusals."""
        while True:
            had_keys = topic.id in self._compacted
            refused = await self._send_once(topic, records, limit)
            stored += len(records) - len(refused)
            if not refused:
                return stored
            records, errors = [record for record, _ in refused], [error for _, error in refused]
            so_far = f"{stored:,} records with other points" if stored else "Nothing"
            so_far += " had been stored."
            if any(isinstance(error, InvalidRecordError) for error in errors):
                if had_keys:
                    raise UnavailableError(
                        f"Kafka finds our records invalid for {topic.name}. {so_far}"
                    )
                self._compacted.add(topic.id)
            elif any(isinstance(error, TOO_LARGE) for error in errors):
                try:
                    records, limit = await self._split_further(topic.name, records, limit)
                except TooLargeError as error:
                    raise TooLargeError(f"{error} {so_far}") from None

    async def _split_further(
        self, topic: str, records: list[Record], limit: int
    ) -> tuple[list[Record], int]:
        with failures.explained(self._kafka):
            if not await self._cluster.limits.lower(topic, limit):
                raise TooLargeError(f"The max.message.bytes of {topic} is too small for a record.")
            limit = await self._cluster.limits.of(topic)
        parts: list[Record] = []
        for key, value in records:
            values = await asyncio.to_thread(to_records, value, limit) if value else [value]
            parts += ((key, each) for each in values)
        return parts, limit

    async def _send_once(
        self, topic: TopicInfo, records: list[Record], limit: int
    ) -> list[tuple[Record, BaseException]]:
        """The records that Kafka refused, each with its error."""
        async with self._producer(limit) as shared:
            try:
                outcomes = await self._deliver(shared.client, topic, records)
                failed = [(records[at], error) for at, error in enumerate(outcomes) if error]
                for _, failure in failed:
                    if not isinstance(failure, _REFUSALS):
                        raise failure
            except OUTAGES as error:
                self._replace(limit, shared)
                cause = failures.explain(self._kafka, error).rstrip(".")
                raise UnavailableError(
                    f"{cause}, so the last points may or may not have been stored."
                ) from error
            if failed:
                self._replace(limit, shared)
            return failed

    async def _deliver(
        self, producer: AIOKafkaProducer, topic: TopicInfo, records: list[Record]
    ) -> list[BaseException | None]:
        async with asyncio.timeout(_ACKNOWLEDGE_SECONDS):
            while len(await producer.partitions_for(topic.name)) < topic.partitions:
                await producer.client.force_metadata_update()
            deliveries, numbers = [], range(topic.partitions)
            for key, value in records:
                if key is not None:
                    partition = DefaultPartitioner()(key, numbers, numbers)
                else:
                    partition = next(self._turns) % topic.partitions
                    if topic.id in self._compacted:  # Unique, so that compaction removes none.
                        key = secrets.token_hex(_KEY_BYTES).encode()
                deliveries.append(await producer.send(topic.name, value, key, partition))
            return await clients.outcomes(deliveries)

    def _replace(self, limit: int, shared: _SharedProducer) -> None:
        """A batch that fails leaves a gap in its producer's sequence, so Kafka refuses the rest."""
        if self._producers.get(limit) is shared:
            del self._producers[limit]

    @asynccontextmanager
    async def _producer(self, limit: int) -> AsyncIterator[_SharedProducer]:
        with failures.explained(self._kafka):
            # An idempotent producer waits for its id for as long as it takes.
            async with asyncio.timeout(_ACKNOWLEDGE_SECONDS), self._connecting:
                if (shared := self._producers.get(limit)) is None:
                    client = clients.new_producer(self._kafka, idempotent=True, record_bytes=limit)
                    shared = _SharedProducer(client)
                    await shared.connection.enter_async_context(clients.opened(client))
                    self._producers[limit] = shared
        shared.users += 1
        try:
            yield shared
        finally:
            shared.users -= 1
            if not shared.users and self._producers.get(limit) is not shared:
                await shared.connection.aclose()


def _records_of(
    stream: StreamSettings, value: bytes, limit: int, formats: Sequence[RecordFormat]
) -> list[Record]:
    if not stream.latest:
        return [(None, each) for each in to_records(value, limit, formats)]
    records: list[Record] = []
    for part in to_records(value, limits.VALUE_BYTES, formats):
        records += keyed_records(part, stream.layout, formats, first=len(records))
    if any(len(key or b"") + len(point or b"") > limit for key, point in records):
        raise TooLargeError(too_large_to_split(limit).message)
    return records


def publish(settings: Settings, stream: StreamSettings, values: Iterable[bytes]) -> None:
    """Publish `values`, creating the topic if it is missing, and wait for each to be stored."""
    connections = AsyncExitStack()

    async def connect() -> tuple[Publisher, TopicInfo]:
        with failures.explained(settings.kafka):
            cluster = await connections.enter_async_context(Cluster.open(settings))
        publisher = Publisher(settings, cluster)
        connections.push_async_callback(publisher.aclose)
        return publisher, await publisher.target(stream)

    # `values` is read between runs of the loop, as it may block for long on a pipe.
    with asyncio.Runner() as runner:
        try:
            publisher, topic = runner.run(connect())
            for value in values:
                runner.run(publisher.publish(stream, topic, value))
        finally:
            runner.run(connections.aclose())
