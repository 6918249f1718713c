"""The jobs of all solvers, as records of one compacted topic. docs/formats.md has the format.

A job has an order, a heartbeat with its progress while it runs, and then an outcome. An order and
an outcome are each an entry: parts, and then a head that commits them. No entry's key is written
twice, so solvers need no lock: a job's first outcome in the topic is its outcome.

Every solver reads the whole topic. Any of them fails a job whose heartbeats have stopped, and
deletes the oldest jobs.
"""

from __future__ import annotations

import asyncio
import logging
import secrets
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Container, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager
from typing import TypeVar

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from kcenter.errors import FormatError
from kcenter_service.config import Settings
from kcenter_service.kafka import clients, saves
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.compacted import COMPACTED, CompactedReader
from kcenter_service.kafka.failures import (
    OUTAGES,
    StoppedError,
    TopicRefusedError,
    UnavailableError,
    concerning,
    explained,
    stop_for,
)
from kcenter_service.kafka.manifest import Pane
from kcenter_service.kafka.metadata import TopicInfo
from kcenter_service.kafka.record_limits import RecordLimits
from kcenter_service.kafka.stops import Trouble
from kcenter_service.kafka.topics import replays_topic
from kcenter_service.replay.job import JobOutcome, JobProgress, Order, ReplayJob, failure
from kcenter_service.runtime.process import run_together

T = TypeVar("T")
Records = Mapping[bytes, bytes]

log = logging.getLogger(__name__)

VERSION = 1
HEARTBEAT_SECONDS = 1
#: After this long without a heartbeat, a job's solver is taken for dead.
SILENCE_SECONDS = 15
#: Every solver holds all the jobs that are kept in its memory.
KEPT_BYTES = 256 * 2**20
#: An outcome may have many parts, and so take several requests.
_WRITE_SECONDS = 6 * clients.REQUEST_SECONDS
#: A request waits for each `catch_up`, which usually takes a few of these.
_CATCH_UP_POLL_SECONDS = 0.01


class _Versioned(msgspec.Struct):
    format: int


class _Head(_Versioned):
    content: Pane


class _Heartbeat(_Versioned):
    progress: JobProgress
    #: Makes each heartbeat differ from the last, so that a job that computes is seen to be alive.
    nonce: str


def _order_key(job_id: str) -> bytes:
    return f"{job_id}/order".encode()


def _job_id(key: bytes) -> str:
    return key.partition(b"/")[0].decode(errors="replace")


def order_records(order: Order, part_bytes: int | None = None) -> list[Records]:
    """The steps for `JobStore.write`, like the two functions below."""
    return _entry_records(_order_key(order.id).decode(), "order", order, part_bytes)


def outcome_records(
    job_id: str, outcome: JobOutcome, part_bytes: int | None = None
) -> list[Records]:
    key = f"{job_id}/outcome/{secrets.token_hex(8)}"
    return _entry_records(key, "outcome", outcome, part_bytes)


def heartbeat_records(job_id: str, progress: JobProgress) -> list[Records]:
    heartbeat = _Heartbeat(VERSION, progress, secrets.token_hex(4))
    return [{f"{job_id}/progress".encode(): msgspec.json.encode(heartbeat)}]


def read_job(job_id: str, records: Records, known: ReplayJob | None = None) -> ReplayJob | None:
    """The job in its `records`, which are in the topic's order. `known` spares decoding again.

    Raises `FormatError` if its order cannot be read.
    """
    if _order_key(job_id) not in records:
        return None
    order = known.order if known else _read_entry(_order_key(job_id), records, Order)
    progress, outcome = JobProgress(), known.outcome if known else None
    prefix = f"{job_id}/outcome/".encode()
    heads = (key for key in records if key.startswith(prefix) and key.count(b"/") == 2)
    try:
        if outcome is None and (first := next(heads, None)):
            outcome = _read_entry(first, records, JobOutcome)
    except FormatError as error:
        outcome = failure("internal", f"The replay's outcome cannot be read. {error}")
    if heartbeat := records.get(f"{job_id}/progress".encode()):
        progress = _decode_versioned(heartbeat, _Heartbeat).progress
    return ReplayJob(order, progress, outcome)


def _entry_records(
    key: str, name: str, content: msgspec.Struct, part_bytes: int | None
) -> list[Records]:
    pane, parts = saves.cut(name, key, msgspec.json.encode(content), part_bytes)
    return [parts, {key.encode(): msgspec.json.encode(_Head(VERSION, pane))}]


def _read_entry(key: bytes, records: Records, kind: type[T]) -> T:
    pane = _decode_versioned(records[key], _Head).content
    try:
        content = saves.join(pane, records)
    except (KeyError, FormatError):
        raise FormatError("Its records are damaged.") from None
    return _decode(content, kind)


def _decode_versioned(raw: bytes, kind: type[T]) -> T:
    if (version := _decode(raw, _Versioned).format) > VERSION:
        raise FormatError(f"It has format {version}, from a later release of kcenter.")
    return _decode(raw, kind)


def _decode(raw: bytes, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(raw, type=kind)
    except msgspec.DecodeError:
        raise FormatError("Its records are damaged.") from None


class JobStore:
    """A solver's copy of the replays topic.

    It holds only what it has read back from Kafka, so all solvers agree on it.
    """

    def __init__(self, settings: Settings) -> None:
        self._kafka = settings.kafka
        self._partition = TopicPartition(replays_topic(settings), 0)
        self._consumer: AIOKafkaConsumer | None = None
        self._producer: AIOKafkaProducer | None = None
        self._limits: RecordLimits | None = None
        self._position = 0
        self.trouble = Trouble()
        #: Oldest first.
        self.jobs: dict[str, ReplayJob] = {}
        #: For each job whose records cannot be read, a sentence that says why.
        self.unreadable: dict[str, str] = {}
        #: The records under each id, whether or not they make a job, and when they last changed.
        self.records: dict[str, dict[bytes, bytes]] = {}
        self.changed_at: dict[str, float] = {}
        self.loaded = asyncio.Event()

    async def follow(self, cluster: Cluster) -> None:
        """Read the topic until cancelled."""
        name, self._limits = self._partition.topic, cluster.limits
        while True:
            try:
                topic = await cluster.topics.create(name, 1, COMPACTED)
                topic.require("Read")
                async with clients.opened(clients.new_reader(self._kafka)) as consumer:
                    await run_together(self._read(consumer), _watch(cluster, topic))
            except (*OUTAGES, TopicRefusedError) as error:
                log.debug("Cannot read %s: %r", name, error)
                self._consumer = None
                self.trouble.note(stop_for(error, "Read", name))
                await asyncio.sleep(clients.RETRY_SECONDS)

    @asynccontextmanager
    async def writable(self) -> AsyncIterator[None]:
        async with clients.opened(clients.new_producer(self._kafka, idempotent=False)) as producer:
            self._producer = producer
            yield

    async def write(self, steps: Iterable[Mapping[bytes, bytes | None]]) -> None:
        """Send each step when the one before is stored. `None` deletes a key."""
        producer, limits, topic = self._producer, self._limits, self._partition.topic
        if producer is None or limits is None:
            raise UnavailableError("The solver is connecting to Kafka.")
        for records in steps:
            with concerning("Write", topic):
                async with asyncio.timeout(_WRITE_SECONDS):
                    await limits.send(producer, topic, records.items(), partition=0)

    async def write_entry(self, steps: Callable[[int], list[Records]]) -> None:
        """`write` the steps that `steps` gives for the largest part that the topic takes."""
        size = None
        while self._limits:
            with concerning("Write", self._partition.topic):
                tried, size = size, await self._limits.of(self._partition.topic)
            try:
                return await self.write(steps(size))
            except StoppedError as error:
                if error.stop.kind != "too_large" or size == tried:
                    raise
        raise UnavailableError("The solver is connecting to Kafka.")

    async def delete(self, job_id: str) -> None:
        """The order goes first, so that no reader sees a job with pieces missing."""
        keys = list(self.records.get(job_id, ()))
        await self.write([{_order_key(job_id): None}, dict.fromkeys(keys)])

    async def catch_up(self) -> None:
        """Wait until all that has been written so far has been read."""
        with explained(self._kafka):
            async with asyncio.timeout(clients.REQUEST_SECONDS):
                while (consumer := self._consumer) is None:
                    await asyncio.sleep(_CATCH_UP_POLL_SECONDS)
                end = (await consumer.end_offsets([self._partition]))[self._partition]
                while self._position < end:
                    await asyncio.sleep(_CATCH_UP_POLL_SECONDS)

    async def _read(self, consumer: AIOKafkaConsumer) -> None:
        reader = CompactedReader(consumer, self._partition.topic)
        await reader.load([0])
        self._index(reader.records[0])
        self._consumer = consumer
        self.trouble.note(None)
        self.loaded.set()
        while True:
            self._position = await consumer.position(self._partition)
            if await reader.poll():
                self._index(reader.records[0])

    def _index(self, live: Mapping[bytes, bytes]) -> None:
        by_job: defaultdict[str, dict[bytes, bytes]] = defaultdict(dict)
        for key, value in live.items():
            by_job[_job_id(key)][key] = value
        jobs, unreadable, changed_at = {}, {}, {}
        for job_id, records in by_job.items():
            is_same = records == self.records.get(job_id)
            changed_at[job_id] = self.changed_at[job_id] if is_same else time.monotonic()
            try:
                if job := read_job(job_id, records, self.jobs.get(job_id)):
                    jobs[job_id] = job
            except FormatError as error:
                unreadable[job_id] = f"The replay {job_id} cannot be read. {error}"
        self.jobs, self.unreadable = jobs, unreadable
        self.records, self.changed_at = dict(by_job), changed_at


async def _watch(cluster: Cluster, topic: TopicInfo) -> None:
    """Raise once the topic has been deleted. A consumer would wait for it for ever."""
    while (now := await cluster.topics.describe(topic.name)) and now.id == topic.id:
        await asyncio.sleep(clients.RETRY_SECONDS)
    raise UnavailableError("it was deleted")


async def maintain(store: JobStore, kept: int, ours: Container[str]) -> None:
    """Fail abandoned jobs and delete old ones, until cancelled. This solver runs `ours`."""
    reading_since = time.monotonic()
    while True:
        await asyncio.sleep(HEARTBEAT_SECONDS)
        try:
            for job_id in list(_surplus(store, kept)):
                await store.delete(job_id)
            if not _unfinished(store, ours):
                continue
            # Missing heartbeats count only for the time in which we could read the topic.
            now = time.monotonic()
            await store.catch_up()
            for job_id in _unfinished(store, ours):
                last_seen = max(reading_since, store.changed_at.get(job_id, now))
                if now - last_seen > SILENCE_SECONDS:
                    await _abandon(store, job_id)
        except UnavailableError:
            reading_since = time.monotonic()


def _unfinished(store: JobStore, ours: Container[str]) -> list[str]:
    ended = {job_id for job_id, job in store.jobs.items() if job.outcome}
    others = store.records.keys() - ended - store.unreadable.keys()
    return [job_id for job_id in others if job_id not in ours]


async def _abandon(store: JobStore, job_id: str) -> None:
    if job_id not in store.jobs:  # Records with no order, which a crash left behind.
        await store.delete(job_id)
        return
    error = f"The solver that ran this replay has been silent for {SILENCE_SECONDS} seconds."
    await store.write(outcome_records(job_id, failure("solver_stopped", error)))


def _surplus(store: JobStore, kept: int) -> Iterator[str]:
    """The jobs that are too many or too large to keep, which are those that ended first."""
    ends = {job_id: job.outcome.ended_at for job_id, job in store.jobs.items() if job.outcome}
    size = 0
    for rank, job_id in enumerate(sorted(ends, key=ends.__getitem__, reverse=True)):
        size += sum(map(len, store.records[job_id].values()))
        if rank >= kept or size > KEPT_BYTES:
            yield job_id
