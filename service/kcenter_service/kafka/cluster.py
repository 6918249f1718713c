"""Creating, describing and resetting a stream's topics.

Any process may find an internal topic missing or too small, and mends it. All those steps may be
repeated, so processes need not agree on who takes them.
"""

from __future__ import annotations

import asyncio
import time
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass

from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient

from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients, failures, metadata, roles
from kcenter_service.kafka.compacted import COMPACTED
from kcenter_service.kafka.failures import StoppedError, TopicRefusedError
from kcenter_service.kafka.manifest import Lineage
from kcenter_service.kafka.metadata import Described, TopicInfo
from kcenter_service.kafka.protocol import EpochEnd
from kcenter_service.kafka.record_limits import RecordLimits
from kcenter_service.kafka.topic_admin import POLICY, TopicAdmin
from kcenter_service.kafka.topics import Topics

#: For each step of describing a stream. Less than a request may take, since a user may be waiting.
STEP_SECONDS = 5
#: How long a process leaves alone a topic that it does not need, after Kafka refused to make it.
_REFUSED_SECONDS = 60
#: How soon a change to a source's settings is noticed.
_CONFIG_SECONDS = 30


@dataclass(frozen=True)
class TopicState:
    """The state of one stream's topics at one moment."""

    lineage: Lineage
    #: For each partition, the offset up to which a reader of committed records can get.
    ends: tuple[int, ...]
    #: For each partition, its leader's epoch.
    epochs: tuple[int, ...]
    #: The ids of the topics for checkpoints and snapshots. A new one holds no earlier saves.
    save_topic_ids: tuple[str, ...]
    #: The settings of the stream's own topic. It is empty if we may not see them.
    config: Mapping[str, str]

    @property
    def is_compacted(self) -> bool:
        return "compact" in self.config.get(POLICY, "")

    @property
    def tombstone_seconds(self) -> float:
        """How long compaction keeps a tombstone. Kafka's default is a day."""
        return int(self.config.get("delete.retention.ms", 86_400_000)) / 1000

    @property
    def partitions(self) -> int:
        return len(self.ends)


class Cluster:
    """A connection that creates and describes topics. Its calls raise `failures.OUTAGES`."""

    def __init__(
        self,
        settings: Settings,
        admin: AIOKafkaAdminClient,
        offsets: AIOKafkaConsumer,
        uncommitted: AIOKafkaConsumer,
    ) -> None:
        self._settings = settings
        self.admin = admin
        self._offsets = offsets
        self._uncommitted = uncommitted
        self.topics = TopicAdmin(settings.kafka, admin)
        self.limits = RecordLimits(self.topics)
        #: The ids of the topics whose compaction has been checked.
        self._checked: set[str] = set()
        #: By a topic's name: its id, its settings, and until when they are trusted.
        self._configs: dict[str, tuple[str, Mapping[str, str], float]] = {}
        self._seen_sources: set[str] = set()
        self._refused_until: dict[str, float] = {}

    @classmethod
    @asynccontextmanager
    async def open(cls, settings: Settings) -> AsyncIterator[Cluster]:
        async with (
            clients.opened(clients.new_admin(settings.kafka)) as admin,
            clients.opened(clients.new_reader(settings.kafka)) as offsets,
            clients.opened(clients.new_reader(settings.kafka, committed=False)) as uncommitted,
        ):
            yield cls(settings, admin, offsets, uncommitted)

    async def create_source(self, stream: StreamSettings) -> TopicInfo:
        """The stream's own topic, created if it is missing and `require_creatable` agrees."""
        source = await self.topics.describe(stream.topic)
        if source is None:
            await self.require_creatable(stream)
            source = await self.topics.create(stream.topic, stream.partitions, {})
        self._seen_sources.add(stream.topic)
        return source

    async def require_creatable(self, stream: StreamSettings) -> None:
        """Raise a `StoppedError` unless a missing source is ours to create.

        One that has gone is not: whoever deleted it may be about to make it in another shape.
        """
        missing = f"The topic {stream.topic} does not exist"
        if not self._settings.kafka.create_source_topics:
            raise StoppedError(
                "source_missing", f"{missing}, and kafka.create_source_topics is off; create it."
            )
        if await self._has_gone(stream.topic):
            raise StoppedError(
                "source_missing",
                f"{missing} any more; create it again, or run `kcenter reset {stream.name}`.",
            )

    async def topic_state(self, stream: StreamSettings, role: roles.Role = "solver") -> TopicState:
        """Describe a stream, after creating or growing its topics.

        Raises a `StoppedError` if Kafka answers, but `role` cannot use this stream.
        """
        topics = Topics.of(self._settings, stream)
        async with asyncio.timeout(STEP_SECONDS):
            found = await metadata.describe(self.admin, topics.names)
        with failures.concerning("Describe", topics.source):
            async with asyncio.timeout(clients.REQUEST_SECONDS):
                source = found.get(topics.source) or await self.create_source(stream)
                self._seen_sources.add(topics.source)
                ready = await self._internal_topics(topics, role, found, source.partitions)
            for name, operations in roles.needs(role, topics).items():
                topic = ready.get(name, source)
                topic.require(*operations)
                topic.require_leaders()
            async with asyncio.timeout(STEP_SECONDS):
                (generation,) = await self.ends(topics.resets, [0])
                ends = await self.ends(topics.source, range(source.partitions))
                config = await self._config_of(source)
        ids = (ready[name].id if name in ready else "" for name in topics.saves)
        lineage = Lineage(generation, source.id)
        return TopicState(lineage, tuple(ends), source.epochs, tuple(ids), config)

    async def ends(
        self, topic: str, partitions: Iterable[int], *, committed: bool = True
    ) -> list[int]:
        """Where partitions end, by default before the first transaction that is still open."""
        places = [TopicPartition(topic, partition) for partition in partitions]
        ends = await (self._offsets if committed else self._uncommitted).end_offsets(places)
        return [ends[place] for place in places]

    async def first_offsets(self, topic: str, partitions: Iterable[int]) -> list[int]:
        """The oldest offsets that retention has left."""
        places = [TopicPartition(topic, partition) for partition in partitions]
        firsts = await self._offsets.beginning_offsets(places)
        return [firsts[place] for place in places]

    async def epoch_end(self, topic: TopicInfo, partition: int, epoch: int) -> tuple[int, int]:
        """The log's latest epoch up to `epoch`, and its end. Both are -1 if unknown."""
        request = EpochEnd(topic.name, partition, epoch)
        try:
            response = await self.admin._send_request(request, topic.leaders[partition])
        except (NotImplementedError, errors.IncompatibleBrokerVersion):
            return -1, -1
        ((_, ((code, _, found, end),)),) = response.topics
        if code:
            raise errors.for_code(code)(topic.name)
        return found, end

    async def _config_of(self, topic: TopicInfo) -> Mapping[str, str]:
        topic_id, config, until = self._configs.get(topic.name, ("", {}, 0.0))
        if topic_id != topic.id or time.monotonic() > until:
            config = await self.topics.config(topic.name) or {}
            self._configs[topic.name] = topic.id, config, time.monotonic() + _CONFIG_SECONDS
        return config

    async def _has_gone(self, source: str) -> bool:
        """A stream's resets are made after its source. Its saves may have been made by hand."""
        streams = self._settings.streams.values()
        readers = [Topics.of(self._settings, each) for each in streams if each.topic == source]
        names = [name for each in readers for name in each.state]
        found = (await metadata.describe(self.admin, [source, *names])).existing
        if source in found:  # Another process has just made it.
            return False
        if source in self._seen_sources or any(each.resets in found for each in readers):
            return True
        return any([any(await self.ends(at, range(found[at].partitions))) for at in found])

    async def _internal_topics(
        self, topics: Topics, role: roles.Role, found: Described, partitions: int
    ) -> dict[str, TopicInfo]:
        """Make them all, but insist only on those that `role` needs."""
        needed, ready = roles.needs(role, topics), {}
        for name in topics.names[1:]:
            if name not in needed and time.monotonic() < self._refused_until.get(name, 0):
                continue
            try:
                if name in topics.saves:
                    ready[name] = await self._save_topic(name, found.get(name), partitions)
                else:
                    ready[name] = found.get(name) or await self.topics.create(name, 1, {})
            except (StoppedError, TopicRefusedError):
                if name in needed:
                    raise
                self._refused_until[name] = time.monotonic() + _REFUSED_SECONDS
        return ready

    async def _save_topic(self, name: str, topic: TopicInfo | None, partitions: int) -> TopicInfo:
        if topic is None:
            topic = await self.topics.create(name, partitions, COMPACTED)
        elif topic.id not in self._checked:
            await self.topics.ensure_compaction(name)
            self._checked.add(topic.id)
        if topic.partitions < partitions:
            await self.topics.grow(name, partitions)
        return topic


def reset_stream(settings: Settings, stream: StreamSettings) -> None:
    """Begin a new generation, so that the workers drop the summary and read the topic again.

    Running workers and solvers notice within about a second.
    """
    with failures.explained(settings.kafka):
        asyncio.run(_reset(settings, stream))


async def _reset(settings: Settings, stream: StreamSettings) -> None:
    resets = Topics.of(settings, stream).resets
    async with (
        Cluster.open(settings) as cluster,
        clients.opened(clients.new_producer(settings.kafka, idempotent=False)) as producer,
    ):
        if settings.kafka.create_source_topics:
            await cluster.topics.create(stream.topic, stream.partitions, {})
        await cluster.create_source(stream)
        (await cluster.topics.create(resets, 1, {})).require("Write")
        with failures.concerning("Write", resets):
            # With a key, in case the cluster compacts every topic.
            await producer.send_and_wait(resets, b"{}", b"reset", partition=0)
