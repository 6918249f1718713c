"""`kcenter demo --feed`: publishing points at a steady pace, each once across restarts.

Each second is one transaction: its points, and on another topic the count of all so far. A new run
fences off the one before it, which aborts its unfinished step, and goes on from the last count.
"""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from typing import Any

from aiokafka.errors import ProducerFenced

from kcenter.errors import KCenterError
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.files.encode import to_records
from kcenter_service.kafka import clients
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.compacted import COMPACTED, CompactedReader
from kcenter_service.kafka.failures import OUTAGES, UnavailableError, explain

#: A transactional producer retries for ever, so the limit is ours.
_TIMEOUT_SECONDS = 60


async def publish_paced(
    settings: Settings,
    stream: StreamSettings,
    points: Sequence[Mapping[str, Any]],
    rate: int,
    on_start: Callable[[int], None],
) -> None:
    """Publish `rate` points a second. `on_start` is told how many earlier runs published."""
    counts = f"{stream.topic}.fed"
    try:
        async with AsyncExitStack() as stack:
            async with Cluster.open(settings) as cluster:
                source = await cluster.create_source(stream)
                await cluster.topics.create(counts, 1, COMPACTED)
            producer = clients.new_producer(
                settings.kafka, idempotent=True, transactional_id=counts
            )
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                await stack.enter_async_context(clients.opened(producer))
            # By the topic's id, so that a topic that is made again gets every point again.
            key = source.id.encode()
            done = await _published_count(settings, counts, key)
            on_start(done)

            clock = asyncio.get_running_loop().time
            turn = done // rate
            for start in range(done, len(points), rate):
                due, end = clock() + 1, min(start + rate, len(points))
                async with asyncio.timeout(_TIMEOUT_SECONDS):
                    await producer.begin_transaction()
                    deliveries = [await producer.send(counts, b"%d" % end, key, partition=0)]
                    for value in to_records(points[start:end]):
                        turn += 1
                        partition = turn % source.partitions
                        deliveries += [await producer.send(stream.topic, value, None, partition)]
                    await clients.acknowledged(deliveries)
                    await producer.commit_transaction()
                await asyncio.sleep(due - clock())
    except ProducerFenced:
        raise KCenterError(
            f"Another feed took over {stream.topic}, or this one stalled for too long."
        ) from None
    except OUTAGES as error:
        raise UnavailableError(explain(settings.kafka, error)) from error


async def _published_count(settings: Settings, counts: str, key: bytes) -> int:
    async with clients.opened(clients.new_reader(settings.kafka)) as consumer:
        reader = CompactedReader(consumer, counts)
        await reader.load([0])
    return int(reader.records[0].get(key, b"0"))
