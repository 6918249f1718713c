"""How large a record each topic takes, and writing within that."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from typing import Any

from aiokafka import AIOKafkaProducer

from kcenter_service.kafka import clients
from kcenter_service.kafka.failures import TOO_LARGE
from kcenter_service.kafka.topic_admin import TopicAdmin

Record = tuple[bytes, bytes | None]

#: A topic's limit is on a whole batch, which also has a header and the record's key.
_HEADROOM = 1024
#: Each further record of a batch takes at most this, with our header, besides its key and value.
_RECORD_OVERHEAD = 256
_SMALLEST = 1024
#: A limit may be raised. One that was found by trial is kept longer, as finding it fails writes.
_READ_SECONDS = 10
_GUESSED_SECONDS = 600


class RecordLimits:
    """The largest value for each topic.

    It follows from `max.message.bytes`. Where we may not read that, it is halved at each refusal.
    """

    def __init__(self, topics: TopicAdmin) -> None:
        self._topics = topics
        #: Each limit, and until when it is trusted.
        self._known: dict[str, tuple[int, float]] = {}

    async def of(self, topic: str) -> int:
        limit, until = self._known.get(topic, (0, 0.0))
        if time.monotonic() < until:
            return limit
        if stated := await self._read(topic):
            return self._keep(topic, stated, _READ_SECONDS)
        return self._keep(topic, clients.RECORD_BYTES, _GUESSED_SECONDS)

    async def lower(self, topic: str, refused: int) -> bool:
        """Kafka refused what we sized for the limit `refused`. False if there is no lower one."""
        if (stated := await self._read(topic)) and stated < refused:
            return self._keep(topic, stated, _READ_SECONDS) < refused
        return self._keep(topic, refused // 2, _GUESSED_SECONDS) < refused

    async def send(
        self, producer: AIOKafkaProducer, topic: str, records: Iterable[Record], **options: Any
    ) -> None:
        """Send records in batches that fit, and return when Kafka has them all.

        If one is too large after all, this raises, and the next try has a lower limit.
        """
        limit = await self.of(topic)
        for batch, size in _batches(records, limit):
            try:
                await clients.send_all(producer, topic, batch, **options)
            except TOO_LARGE:
                if size <= limit + _HEADROOM:
                    await self.lower(topic, limit)
                raise

    async def _read(self, topic: str) -> int | None:
        stated = (await self._topics.config(topic) or {}).get("max.message.bytes")
        return min(clients.RECORD_BYTES, max(1, int(stated) - _HEADROOM)) if stated else None

    def _keep(self, topic: str, limit: int, seconds: float) -> int:
        self._known[topic] = (limit := max(_SMALLEST, limit)), time.monotonic() + seconds
        return limit


def _batches(records: Iterable[Record], limit: int) -> Iterator[tuple[list[Record], int]]:
    """Runs of records, each with its size. Only a single record can be over the limit."""
    batch: list[Record] = []
    size = 0
    for key, value in records:
        own = len(key) + len(value or b"") + _RECORD_OVERHEAD
        if batch and size + own > limit:
            yield batch, size
            batch, size = [], 0
        batch.append((key, value))
        size += own
    if batch:
        yield batch, size
