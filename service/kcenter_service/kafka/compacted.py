"""Reading a compacted topic as the table of keys and values that it stands for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from aiokafka import AIOKafkaConsumer, TopicPartition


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
            while await self._consumer.position(place) < end:
                await self.poll()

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
