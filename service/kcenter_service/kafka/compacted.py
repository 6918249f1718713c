"""Reading a compacted topic as the table of keys and values that it stands for."""

from __future__ import annotations

import asyncio
from collections import defaultdict
from collections.abc import Iterable

from aiokafka import AIOKafkaConsumer, TopicPartition

_STALL_SECONDS = 15


class CompactedReader:
    """The live records of some partitions. Its calls raise `clients.OUTAGES`."""

    def __init__(self, consumer: AIOKafkaConsumer, topic: str) -> None:
        self._consumer = consumer
        self._topic = topic
        self.records: defaultdict[int, dict[bytes, bytes]] = defaultdict(dict)

    async def load(self, partitions: Iterable[int]) -> None:
        """Read `partitions` from their start to where they end now."""
        places = [TopicPartition(self._topic, number) for number in partitions]
        self._consumer.assign(places)
        self.records.clear()
        for place, end in (await self._consumer.end_offsets(places)).items():
            await self._read_until(place, end)

    async def poll(self) -> set[int]:
        """Wait a moment for more records, and give the partitions that changed."""
        fetched = await self._consumer.getmany(timeout_ms=200)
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
