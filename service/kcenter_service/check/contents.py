"""Whether what a stream's topics hold fits its settings. A topic we cannot read is passed over."""

from __future__ import annotations

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.structs import ConsumerRecord

from kcenter.errors import FormatError
from kcenter.window import SECOND
from kcenter_service.check.findings import Finding
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients, notes, saves
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.compacted import CompactedReader
from kcenter_service.kafka.failures import StoppedError, concerning
from kcenter_service.kafka.manifest import Lineage, explain_unusable, fingerprint, require_same
from kcenter_service.kafka.metadata import TopicInfo
from kcenter_service.kafka.topic_admin import POLICY, compacted_without_latest
from kcenter_service.kafka.topics import Topics
from kcenter_service.kafka.truncation import TruncationCheck
from kcenter_service.records.reject_causes import Causes, commonest, is_large_share, with_rejects
from kcenter_service.registry import decoder_for

#: The sample is the newest records of the first few partitions that have any.
_SAMPLED_PARTITIONS = 8
_SAMPLED_OFFSETS = 100
_POLL_MS = 200


async def saves_of(
    settings: Settings, cluster: Cluster, stream: StreamSettings
) -> AsyncIterator[Finding]:
    """Whether the checkpoints and snapshots can be used, and what running workers say."""
    topics = Topics.of(settings, stream)
    source, resets = [await _visible(cluster, name) for name in (topics.source, topics.resets)]
    if source is None or resets is None:
        return
    (generation,) = await cluster.ends(topics.resets, [0])
    lineage = Lineage(generation, source.id)
    for kind, name in zip(("checkpoint", "snapshot"), topics.saves, strict=True):
        if (topic := await _visible(cluster, name)) is None or not topic.allows("Read"):
            continue
        async with clients.opened(clients.new_reader(settings.kafka)) as consumer:
            reader = CompactedReader(consumer, name)
            for partition in range(min(source.partitions, topic.partitions)):
                with concerning("Read", name):
                    await reader.load([partition])
                records, noted = reader.records[partition], notes.NoteReader()
                noted.update(records, just_written=False)
                cause = await _why_unusable(cluster, stream, lineage, kind, partition, records)
                if cause:
                    yield Finding("failure", cause)
                    return  # One is enough, since a reset mends them all.
                if stop := noted.stop(generation):
                    yield Finding("warning", f"A running worker says: {stop.message}")


async def _why_unusable(
    cluster: Cluster,
    stream: StreamSettings,
    lineage: Lineage,
    kind: str,
    partition: int,
    records: dict[bytes, bytes],
) -> str | None:
    try:
        if (save := saves.furthest(records, lineage, partition)) is None:
            return None
        progress = save.manifest.progress
        if progress.offset != progress.start:
            require_same(save.manifest.fingerprint, fingerprint(stream))
    except FormatError as error:
        return explain_unusable(kind, stream.name, partition, error)
    stop = await TruncationCheck(cluster, stream, lineage, partition).run(progress)
    return stop.message if stop else None


async def sample(
    settings: Settings, cluster: Cluster, stream: StreamSettings
) -> AsyncIterator[Finding]:
    """Whether the newest records give points."""
    if (source := await _visible(cluster, stream.topic)) is None or not source.allows("Read"):
        return
    config = await cluster.topics.config(stream.topic) or {}
    if "compact" in config.get(POLICY, "") and not stream.latest:
        yield Finding("warning", compacted_without_latest(stream))
    numbers = range(source.partitions)
    firsts = await cluster.first_offsets(stream.topic, numbers)
    ends = await cluster.ends(stream.topic, numbers)
    decoder, accepted = decoder_for(settings, stream), 0
    causes: Causes = {}
    async with clients.opened(clients.new_reader(settings.kafka)) as consumer:
        for partition in [at for at in numbers if firsts[at] < ends[at]][:_SAMPLED_PARTITIONS]:
            start = max(firsts[partition], ends[partition] - _SAMPLED_OFFSETS)
            place = TopicPartition(stream.topic, partition)
            async for records in _read(consumer, place, start, ends[partition]):
                values = [(each.offset, each.value) for each in records]
                stamps = {each.offset: each.timestamp for each in records}
                timing = stream.timing(round(time.time() * SECOND), stamps.copy)
                keys = {each.offset: each.key for each in records} if stream.latest else None
                for decoded, _ in decoder.portions(partition, values, None, timing, keys):
                    accepted += decoded.accepted
                    causes = with_rejects(causes, decoded.rejects)
    yield _judge(stream.topic, accepted, causes)


def _judge(topic: str, accepted: int, causes: Causes) -> Finding:
    rejected = sum(cause.count for cause in causes.values())
    if not rejected:
        found = f"All {accepted:,} sampled points can be read." if accepted else None
        return Finding("ok", found or f"The topic {topic} has no points to sample yet.")
    return Finding(
        "failure" if is_large_share(accepted, rejected) else "warning",
        f"{rejected:,} of {accepted + rejected:,} sampled points would be rejected. "
        f"{commonest(causes)}",
    )


async def _read(
    consumer: AIOKafkaConsumer, place: TopicPartition, start: int, end: int
) -> AsyncIterator[list[ConsumerRecord]]:
    consumer.assign([place])
    consumer.seek(place, start)
    position = start
    while position < end:
        with concerning("Read", place.topic):
            async with asyncio.timeout(clients.REQUEST_SECONDS):
                while position == start:
                    fetched = await consumer.getmany(timeout_ms=_POLL_MS)
                    position = await consumer.position(place)
        start = position
        yield [record for record in fetched.get(place, ()) if record.offset < end]


async def _visible(cluster: Cluster, name: str) -> TopicInfo | None:
    with suppress(StoppedError):
        return await cluster.topics.describe(name)
    return None
