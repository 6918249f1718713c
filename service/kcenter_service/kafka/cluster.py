"""Creating, describing and resetting a stream's topics.

Any process may find an internal topic missing or too small, and mends it. All those steps may be
repeated, so processes need not agree on who takes them.
"""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from kcenter.errors import InputError
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients, metadata
from kcenter_service.kafka.compacted import COMPACTED
from kcenter_service.kafka.manifest import Lineage
from kcenter_service.kafka.topics import Topics

log = logging.getLogger(__name__)

#: A new topic is known to every broker within a few of these.
_CREATION_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class TopicState:
    """The state of one stream's topics at one moment."""

    lineage: Lineage
    #: For each partition, the offset up to which a reader of committed records can get.
    ends: tuple[int, ...]
    #: The ids of the topics for checkpoints and snapshots. A new one holds no earlier saves.
    save_topic_ids: tuple[str, ...]

    @property
    def partitions(self) -> int:
        return len(self.ends)


class Cluster:
    """A connection that creates and describes topics. Its calls raise `clients.OUTAGES`."""

    def __init__(
        self,
        settings: Settings,
        admin: AIOKafkaAdminClient,
        offsets: AIOKafkaConsumer,
        uncommitted: AIOKafkaConsumer,
    ) -> None:
        self._settings = settings
        self._admin = admin
        self._offsets = offsets
        self._uncommitted = uncommitted
        #: The ids of the topics whose compaction has been checked.
        self._checked: set[str] = set()

    @classmethod
    @asynccontextmanager
    async def open(cls, settings: Settings) -> AsyncIterator[Cluster]:
        async with (
            clients.opened(clients.new_admin(settings.kafka)) as admin,
            clients.opened(clients.new_reader(settings.kafka)) as offsets,
            clients.opened(clients.new_reader(settings.kafka, committed=False)) as uncommitted,
        ):
            yield cls(settings, admin, offsets, uncommitted)

    async def create_source(self, stream: StreamSettings) -> metadata.TopicInfo:
        """The stream's own topic, created if it is missing."""
        return await self.create(stream.topic, stream.partitions, {})

    async def topic_state(self, stream: StreamSettings) -> TopicState:
        """Describe a stream, after creating or growing its internal topics to match its source."""
        topics = Topics.of(self._settings, stream)
        save_topics = [topics.changelog, topics.snapshots]
        unpartitioned = [topics.rejected, topics.resets]
        found = await metadata.describe(self._admin, [topics.source, *save_topics, *unpartitioned])
        # Not created here: whoever deleted it may be about to make it again in another shape.
        if (source := found.get(topics.source)) is None:
            raise clients.UnavailableError(f"The topic {topics.source} does not exist.")
        for name in unpartitioned:
            if name not in found:
                await self.create(name, 1, {})
        ids = []
        for name in save_topics:
            topic = found.get(name) or await self.create(name, source.partitions, COMPACTED)
            ids.append(topic.id)
            if topic.id not in self._checked:
                await self._ensure_compaction(name)
                self._checked.add(topic.id)
            if topic.partitions < source.partitions:
                with suppress(errors.InvalidPartitionsError):  # Another process was first.
                    await self._admin.create_partitions({name: NewPartitions(source.partitions)})

        resets = TopicPartition(topics.resets, 0)
        partitions = [TopicPartition(topics.source, number) for number in range(source.partitions)]
        ends = await self._offsets.end_offsets([resets, *partitions])
        lineage = Lineage(ends[resets], source.id)
        return TopicState(lineage, tuple(ends[each] for each in partitions), tuple(ids))

    async def uncommitted_ends(self, topic: str, partitions: int) -> list[int]:
        """Each partition's end, with the records of transactions that are still open."""
        places = [TopicPartition(topic, partition) for partition in range(partitions)]
        ends = await self._uncommitted.end_offsets(places)
        return [ends[place] for place in places]

    async def first_offset(self, topic: str, partition: int) -> int:
        """The oldest offset that retention has left."""
        return (await self.first_offsets(topic, [partition]))[0]

    async def first_offsets(self, topic: str, partitions: Iterable[int]) -> list[int]:
        places = [TopicPartition(topic, partition) for partition in partitions]
        firsts = await self._offsets.beginning_offsets(places)
        return [firsts[place] for place in places]

    async def describe(self, name: str) -> metadata.TopicInfo | None:
        """The topic, if it exists."""
        return (await metadata.describe(self._admin, [name])).get(name)

    async def is_compacted(self, name: str) -> bool:
        wanted = ConfigResource(ConfigResourceType.TOPIC, name, {"cleanup.policy": None})
        (response,) = await self._admin.describe_configs([wanted])
        ((code, message, _, _, entries),) = response.resources
        if code:
            raise errors.for_code(code)(message)
        return any("compact" in value for _, value, *_ in entries)

    async def _ensure_compaction(self, name: str) -> None:
        """Turn compaction on. A topic that a broker made by itself would let saves expire."""
        try:
            if not await self.is_compacted(name):
                log.warning("The topic %s is not compacted. Changing its settings.", name)
                wanted = ConfigResource(ConfigResourceType.TOPIC, name, COMPACTED)
                (response,) = await self._admin.alter_configs([wanted])
                ((code, message, *_),) = response.resources
                if code:
                    raise errors.for_code(code)(message)
        except (errors.TopicAuthorizationFailedError, errors.PolicyViolationError):
            log.warning("Kafka does not let us make sure that the topic %s is compacted.", name)

    async def create(
        self, name: str, partitions: int, config: Mapping[str, str]
    ) -> metadata.TopicInfo:
        """The topic, created if it is missing."""
        if existing := await self.describe(name):
            return existing
        # Or aiokafka would turn to a controller that it heard of minutes ago.
        await self._admin._client.force_metadata_update()
        topic = NewTopic(name, partitions, 1, topic_configs=dict(config))
        # -1 asks for the broker's default, which the constructor has no way to say.
        topic.replication_factor = self._settings.kafka.replication_factor or -1
        ((_, code, message),) = (await self._admin.create_topics([topic])).topic_errors
        if code not in (0, errors.TopicAlreadyExistsError.errno):
            error = errors.for_code(code)
            if error.retriable:
                raise error(message)
            cause = str(message or error.message).rstrip(".")
            raise InputError(f"Kafka refused to create the topic {name}: {cause}.")
        # The controller answers before every broker has heard of the topic.
        async with asyncio.timeout(clients.REQUEST_SECONDS):
            while not (found := await metadata.describe(self._admin, [name])):
                await asyncio.sleep(_CREATION_POLL_SECONDS)
        return found[name]


def reset_stream(settings: Settings, stream: StreamSettings) -> None:
    """Begin a new generation, so that the workers drop the summary and read the topic again.

    Running workers and solvers notice within about a second.
    """
    with clients.explained(settings.kafka):
        asyncio.run(_reset(settings, stream))


async def _reset(settings: Settings, stream: StreamSettings) -> None:
    async with (
        Cluster.open(settings) as cluster,
        clients.opened(clients.new_producer(settings.kafka, idempotent=False)) as producer,
    ):
        await cluster.create_source(stream)
        await cluster.topic_state(stream)
        await producer.send_and_wait(Topics.of(settings, stream).resets, b"{}", partition=0)
