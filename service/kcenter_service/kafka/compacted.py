"""Compacted topics, each of which stands for a table of keys and their latest values."""

from __future__ import annotations

import asyncio
from collections import defaultdict
from collections.abc import Iterable

from aiokafka import AIOKafkaConsumer, TopicPartition

#: Compaction skips the segment that is being written, so segments must be small and short-lived.
COMPACTED = {
    "cleanup.policy": "compact",
    "segment.bytes": str(8 * 2**20),
    "segment.ms": "600000",
    "delete.retention.ms": "600000",
    "max.message.bytes": "1048588",
}
#: Longer than a request may take, so that one slow fetch is not taken for an outage.
_STALL_SECONDS = 15
#: A poll returns as soon as records come. This only bounds the wait when none do.
_POLL_SECONDS = 0.2


class CompactedReader:
    """A reader that keeps the live records of some partitions in memory.

    Its calls raise `failures.OUTAGES`.
    """

    def __init__(self, consumer: AIOKafkaConsumer, topic: str) -> None:
        self._consumer = consumer
        self._topic = topic
        self.records: defaultdict[int, dict[bytes, bytes]] = defaultdict(dict)

    async def load(self, partitions: Iterable[int]) -> None:
        """Read `partitions` from their start to where they end now."""
        places = [TopicPartition(self._topic, number) for number in partitions]
        # First, since a request waits behind any fetch on its connection.
        ends = await self._consumer.end_offsets(places)
        self._consumer.assign(places)
        self.records.clear()
        for place, end in ends.items():
            await self._read_until(place, end)

    async def poll(self, seconds: float = _POLL_SECONDS) -> set[int]:
        """Wait a moment for more records, and give the partitions that changed."""
        fetched = await self._consumer.getmany(timeout_ms=1000 * seconds)
        for place, records in fetched.items():
            live = self.records[place.partition]
            for record in records:
                if record.value is None:
                    live.pop(record.key, None)
                elif record.key is not None:
                    live[record.key] = record.value
        return {place.partition for place in fetched}

    async def _read_until(self, place: TopicPartition, end: int) -> None:
        """aiokafka waits for ever, even for an offset of a topic that has been deleted."""
        clock = asyncio.get_running_loop().time
        async with asyncio.timeout(_STALL_SECONDS) as stall:
            while await self._consumer.position(place) < end:
                if await self.poll():
                    stall.reschedule(clock() + _STALL_SECONDS)
