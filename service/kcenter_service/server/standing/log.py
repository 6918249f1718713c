"""The versions of all streams' standing answers, as the solvers agree on them through Kafka.

Any solver may find that centers must move, but a version must have only one set of them. So a
solver first claims the version's number, on a topic that all of them read. The first claim in that
topic wins, and only the winner writes the version. If it dies before that, the number is skipped.
"""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.structs import ConsumerRecord

from kcenter_service.config import Settings
from kcenter_service.kafka import clients, metadata
from kcenter_service.kafka.cluster import STEP_SECONDS, Cluster
from kcenter_service.kafka.compacted import COMPACTED
from kcenter_service.kafka.failures import (
    OUTAGES,
    StoppedError,
    TopicRefusedError,
    UnavailableError,
    concerning,
    explain,
    stop_for,
)
from kcenter_service.kafka.topics import Topics, claims_topic
from kcenter_service.kafka.versions import Version
from kcenter_service.runtime.monitoring import age

log = logging.getLogger(__name__)

#: The winner of a claim writes its version within this time, or is taken for dead.
CLAIM_SECONDS = 3
#: How soon it is noticed that a topic has come or gone.
_RECHECK_SECONDS = 5
_POLL_MS = 1000


@dataclass(frozen=True)
class _Claim:
    number: int = 0
    offset: int = -1
    seen_at: float = 0.0


class VersionLog:
    """One reader and one writer, whatever the number of streams."""

    def __init__(self, settings: Settings, names: list[str], on_change: Callable[[], None]) -> None:
        self._kafka = settings.kafka
        self._claims_topic = claims_topic(settings)
        self._topics = {name: Topics.of(settings, settings.streams[name]).centers for name in names}
        self._names = {topic: name for name, topic in self._topics.items()}
        self._on_change = on_change
        self.latest: dict[str, Version] = {}
        #: For each stream whose versions cannot be shared, a sentence that says why.
        self.why_unusable: dict[str, str] = {}
        #: Set once the topics have been read, or have been found unusable.
        self.settled = asyncio.Event()
        self._claims: dict[str, _Claim] = {}
        self._claims_read = 0
        self._won: dict[str, int] = {}
        #: The streams whose last record is a late one, which compaction would keep.
        self._to_repair: set[str] = set()
        self._progress = asyncio.Condition()
        self._producer: AIOKafkaProducer | None = None

    async def run(self, cluster: Cluster) -> None:
        """Read the topics until cancelled."""
        while self._topics:
            try:
                async with (
                    clients.opened(clients.new_reader(self._kafka, idle=True)) as consumer,
                    clients.opened(clients.new_producer(self._kafka, idempotent=False)) as producer,
                ):
                    self._producer = producer
                    await self._read(cluster, consumer)
            except OUTAGES as error:
                self.why_unusable = dict.fromkeys(self._topics, explain(self._kafka, error))
                self.settled.set()
                await asyncio.sleep(clients.RETRY_SECONDS)
            finally:
                self._producer = None

    async def claim(self, name: str, after: int) -> int | None:
        """The next number, or `None` once another solver has had its turn at that.

        Raises `UnavailableError` if Kafka fails.
        """
        known = self.latest.get(name)
        written, last = known.number if known else 0, self._claims.get(name, _Claim())
        is_open = last.number > max(written, self._won.get(name, 0))
        if not (is_open and time.monotonic() - last.seen_at < CLAIM_SECONDS):
            number = max(after, written, last.number) + 1
            offset = await self._send(self._claims_topic, name, b"%d" % number)
            with concerning("Read", self._claims_topic):
                await self._until(lambda: self._claims_read > offset, STEP_SECONDS)
            if self._claims.get(name, last).offset == offset and self.latest.get(name) is known:
                self._won[name] = number
                return number
        with suppress(TimeoutError):
            await self._until(lambda: self.latest.get(name) is not known, CLAIM_SECONDS)
        return None

    async def append(self, name: str, version: Version) -> None:
        """Write a version whose number we have claimed."""
        await self._send(self._topics[name], name, version.to_bytes())
        self._take(name, version)

    async def _send(self, topic: str, name: str, value: bytes) -> int:
        if (producer := self._producer) is None:
            raise UnavailableError("The solver is connecting to Kafka.")
        with concerning("Write", topic):
            async with asyncio.timeout(STEP_SECONDS):
                return int((await producer.send_and_wait(topic, value, name.encode(), 0)).offset)

    async def _until(self, condition: Callable[[], bool], seconds: float) -> None:
        async with asyncio.timeout(seconds), self._progress:
            await self._progress.wait_for(condition)

    async def _read(self, cluster: Cluster, consumer: AIOKafkaConsumer) -> None:
        """Return when the topics that can be used have changed."""
        usable, unusable = await self._usable(cluster)
        places = [TopicPartition(topic, 0) for topic in usable]
        self.latest, self._claims, self._claims_read, self._won = {}, {}, 0, {}
        self.settled.clear()
        if places:
            ends = await consumer.end_offsets(places)
            consumer.assign(places)
            async with asyncio.timeout(clients.REQUEST_SECONDS):
                while any([await consumer.position(place) < ends[place] for place in places]):
                    await self._poll(consumer)
        for name, cause in unusable.items():
            if self.why_unusable.get(name) != cause:
                log.warning("The standing answer of %s is this solver's own. %s", name, cause)
        self.why_unusable = unusable
        self.settled.set()
        self._on_change()
        while True:
            due = time.monotonic() + _RECHECK_SECONDS
            while time.monotonic() < due:
                await (self._poll(consumer) if places else asyncio.sleep(_RECHECK_SECONDS))
            for name in list(self._to_repair):
                await self.append(name, self.latest[name])
            if (await self._usable(cluster))[0] != usable:
                return

    async def _usable(self, cluster: Cluster) -> tuple[dict[str, str], dict[str, str]]:
        """The id of each topic that can be used, and why each stream's cannot."""
        topics = [self._claims_topic, *self._names]
        async with asyncio.timeout(STEP_SECONDS):
            found = await metadata.describe(cluster.admin, topics)
        ids, causes = {}, {}

        async def prepare(name: str) -> None:
            try:
                topic = found.get(name) or await cluster.topics.create(name, 1, COMPACTED)
                topic.require("Read", "Write")
                ids[name] = topic.id
            except (StoppedError, TopicRefusedError) as error:
                causes[name] = stop_for(error, "Write", name).message

        await prepare(self._claims_topic)
        if causes:
            return {}, dict.fromkeys(self._topics, causes[self._claims_topic])
        await asyncio.gather(*map(prepare, self._names))
        return ids, {self._names[topic]: cause for topic, cause in causes.items()}

    async def _poll(self, consumer: AIOKafkaConsumer) -> None:
        fetched = await consumer.getmany(timeout_ms=_POLL_MS)
        for place, records in fetched.items():
            for record in records:
                if place.topic == self._claims_topic:
                    self._take_claim(record)
                elif version := Version.from_bytes(record.value):
                    self._take(self._names[place.topic], version)
        if fetched:
            async with self._progress:
                self._progress.notify_all()
            self._on_change()

    def _take_claim(self, record: ConsumerRecord) -> None:
        self._claims_read = record.offset + 1
        with suppress(ValueError):
            name, number = (record.key or b"").decode(), int(record.value or b"")
            if number > self._claims.get(name, _Claim()).number:
                since = 0 if self.settled.is_set() else age(record.timestamp / 1000)
                self._claims[name] = _Claim(number, record.offset, time.monotonic() - since)

    def _take(self, name: str, version: Version) -> None:
        known = self.latest.get(name)
        if known is None or version.number > known.number:
            self.latest[name] = version
        is_late = known is not None and version.number < known.number
        (self._to_repair.add if is_late else self._to_repair.discard)(name)
