"""The jobs of every solver, as the replays topic has them."""

from __future__ import annotations

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from kcenter.errors import FormatError
from kcenter_service.config import Settings
from kcenter_service.kafka import clients
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.compacted import CompactedReader
from kcenter_service.kafka.topics import COMPACTED, replays_topic
from kcenter_service.replay import entries
from kcenter_service.replay.job import ReplayJob

log = logging.getLogger(__name__)


class Store:
    """What it holds has been read from Kafka, so all solvers agree on it."""

    def __init__(self, settings: Settings) -> None:
        self._kafka = settings.kafka
        self._place = TopicPartition(replays_topic(settings), 0)
        self._consumer: AIOKafkaConsumer | None = None
        self._producer: AIOKafkaProducer | None = None
        self._position = 0
        #: Oldest first.
        self.jobs: dict[str, ReplayJob] = {}
        #: For each job whose records cannot be read, a sentence that says why.
        self.refusals: dict[str, str] = {}
        #: The records under each id, whether or not they make a job, and when they last changed.
        self.records: dict[str, dict[bytes, bytes]] = {}
        self.changed_at: dict[str, float] = {}
        self.loaded = asyncio.Event()

    async def follow(self, cluster: Cluster) -> None:
        """Read the topic until cancelled."""
        while True:
            try:
                await cluster.create(self._place.topic, 1, COMPACTED)
                async with clients.opened(clients.new_reader(self._kafka)) as consumer:
                    await self._read(consumer)
            except clients.OUTAGES as error:
                log.debug("Cannot read %s: %r", self._place.topic, error)
                self._consumer = None
                await asyncio.sleep(1)

    @asynccontextmanager
    async def writable(self) -> AsyncIterator[None]:
        async with clients.opened(clients.new_producer(self._kafka, idempotent=False)) as producer:
            self._producer = producer
            yield

    async def write(self, steps: Iterable[Mapping[bytes, bytes | None]]) -> None:
        """Send each step when the one before is stored. `None` deletes a key."""
        if (producer := self._producer) is None:
            raise clients.UnavailableError("The solver is connecting to Kafka.")
        for records in steps:
            async with self._in_time(6 * clients.REQUEST_SECONDS):
                await clients.send_all(producer, self._place.topic, records.items(), partition=0)

    async def delete(self, job_id: str) -> None:
        """The order goes first, so that no reader sees a job with pieces missing."""
        keys = list(self.records.get(job_id, ()))
        await self.write([{entries.order_key(job_id): None}, dict.fromkeys(keys)])

    async def catch_up(self) -> None:
        """Wait until all that has been written so far has been read."""
        async with self._in_time(clients.REQUEST_SECONDS):
            while (consumer := self._consumer) is None:
                await asyncio.sleep(0.05)
            end = (await consumer.end_offsets([self._place]))[self._place]
            while self._position < end:
                await asyncio.sleep(0.01)

    @asynccontextmanager
    async def _in_time(self, seconds: float) -> AsyncIterator[None]:
        with clients.explained(self._kafka):
            async with asyncio.timeout(seconds):
                yield

    async def _read(self, consumer: AIOKafkaConsumer) -> None:
        reader = CompactedReader(consumer, self._place.topic)
        await reader.load([0])
        self._index(reader.records[0])
        self._consumer = consumer
        self.loaded.set()
        while True:
            self._position = await consumer.position(self._place)
            if await reader.poll():
                self._index(reader.records[0])

    def _index(self, live: Mapping[bytes, bytes]) -> None:
        by_job: defaultdict[str, dict[bytes, bytes]] = defaultdict(dict)
        for key, value in live.items():
            by_job[entries.job_of(key)][key] = value
        jobs, refusals, changed_at = {}, {}, {}
        for job_id, records in by_job.items():
            is_same = records == self.records.get(job_id)
            changed_at[job_id] = self.changed_at[job_id] if is_same else time.monotonic()
            try:
                if job := entries.read_job(job_id, records, self.jobs.get(job_id)):
                    jobs[job_id] = job
            except FormatError as error:
                refusals[job_id] = f"The replay {job_id} cannot be read. {error}"
        self.jobs, self.refusals = jobs, refusals
        self.records, self.changed_at = dict(by_job), changed_at
