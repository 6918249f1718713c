"""A fixed range of a topic, as a source that the core can read again and again.

An algorithm of several passes is right only if each pass has the same points. Retention,
compaction or a new topic of the same name could change them, so every pass checks that none did.
"""

from __future__ import annotations

import asyncio
import time
import zlib
from array import array
from collections.abc import Callable, Coroutine, Iterable, Iterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, contextmanager
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from aiokafka import AIOKafkaConsumer, TopicPartition

import kcenter
from kcenter import window
from kcenter.errors import KCenterError
from kcenter.points.batches import take_rows
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients
from kcenter_service.kafka.batches import Record
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.failures import OUTAGES, StoppedError, UnavailableError, stop_for
from kcenter_service.kafka.topic_admin import POLICY
from kcenter_service.latest.live_points import LivePoints
from kcenter_service.latest.updates import Updates
from kcenter_service.records.decoded import Decoded
from kcenter_service.records.points import WeightAllowance
from kcenter_service.records.reject_causes import Causes, reject_warnings, with_rejects
from kcenter_service.registry import decoder_for
from kcenter_service.replay.job import JobProgress, OffsetRange, Order
from kcenter_service.wording import listing

T = TypeVar("T")

#: Records are decoded in chunks that end at either size, which bounds a pass's memory.
_CHUNK_RECORDS = 16_384
_CHUNK_BYTES = 2**21
#: A job outlasts an outage of this length, such as a broker's restart.
_STALL_SECONDS = 60
#: After this long without a record, the range is checked.
_FETCH_MS = 1000


class RangeChangedError(KCenterError):
    """The topic no longer holds what it held when the job began."""


class TopicSource:
    """The points in a job's range of offsets.

    Each pass gives the same points in the same order, or raises `RangeChangedError`.
    """

    def __init__(
        self,
        settings: Settings,
        stream: StreamSettings,
        order: Order,
        report: Callable[[JobProgress], None],
    ) -> None:
        self._settings = settings
        self._stream = stream
        self._topic = stream.topic
        self._accepted_at = round(order.accepted_at * window.SECOND)
        self._order = order
        self._report = report
        self._decoder = decoder_for(settings, stream, _STALL_SECONDS)
        self._passes = 0
        self._lives = [LivePoints(stream) for _ in order.spans if stream.latest]
        #: For each partition, how many records its first reading had, and checksums of their
        #: offsets and timestamps.
        self._first_pass: dict[int, tuple[int, int, int]] = {}
        #: Known after a whole pass.
        self.rejected = self._accepted = 0
        self._causes: Causes = {}

    def read(self) -> Iterator[kcenter.Batch]:
        """One pass, partition after partition. With a window, it gives the points of `period`."""
        period = self.period
        if self._stream.latest:
            for live in self._live_points:
                slots = live.slots()
                times = live.columns["times"][slots]
                inside = (times >= period.start) & (times <= period.end) if period else slice(None)
                yield from live.batches(slots[inside])
            return
        for _, decoded in self._decoded():
            if period is None:
                yield from decoded.batches
                continue
            for batch, times in zip(decoded.batches, decoded.times, strict=True):
                if len(rows := np.flatnonzero((times >= period.start) & (times <= period.end))):
                    yield take_rows(batch, rows)

    @cached_property
    def period(self) -> window.Period | None:
        """The times to cover. Finding the newest event takes a pass of its own."""
        if (time_window := self._stream.time_window) is None:
            return None
        end: int | None = self._accepted_at
        if time_window.by_events:
            if self._stream.latest:
                times = (each.columns["times"][each.slots()] for each in self._live_points)
            else:
                times = (each for _, decoded in self._decoded() for each in decoded.times)
            end = max((int(each.max()) for each in times if len(each)), default=None)
        length = self._stream.recent(self._order.options.last) or time_window.length
        return None if end is None else window.Period(end - length, end)

    @cached_property
    def _live_points(self) -> list[LivePoints]:
        """With `latest` the topic is read once, and every pass is over these."""
        for partition, decoded in self._decoded():
            self._lives[partition].apply(Updates.of(decoded))
        return self._lives

    def _portions(
        self, partition: int, chunk: list[Record], allowance: WeightAllowance
    ) -> Iterator[tuple[Decoded, int]]:
        timing = self._stream.timing(
            self._accepted_at, lambda: {each[0]: each[2] for each in chunk}
        )
        keys = None
        if self._stream.latest:
            keys = {each[0]: each[3] for each in chunk}
            allowance = WeightAllowance(self._lives[partition].weight)
        values = [each[:2] for each in chunk]
        return self._decoder.portions(partition, values, allowance, timing, keys)

    def _decoded(self) -> Iterator[tuple[int, Decoded]]:
        """One reading of the range. Each portion comes with its partition."""
        self._passes += 1
        self._report(JobProgress(self._passes))
        before = accepted = 0
        causes: Causes = {}
        # Clients would time out while the core computes between passes, so each pass has its own.
        with BlockingClients() as kafka:
            cluster = kafka.enter(lambda: Cluster.open(self._settings))
            consumer = kafka.enter(lambda: clients.opened(clients.new_reader(self._settings.kafka)))
            for partition, span in enumerate(self._order.spans):
                records = self._records(kafka, cluster, consumer, partition, span)
                allowance = WeightAllowance()
                for chunk in self._checked_against_first_pass(partition, _chunks(records)):
                    for decoded, _ in self._portions(partition, chunk, allowance):
                        accepted += decoded.accepted
                        causes = with_rejects(causes, decoded.rejects)
                        yield partition, decoded
                    self._report(JobProgress(self._passes, before + chunk[-1][0] - span.start))
                before += span.end - span.start
        self._accepted, self._causes = accepted, causes
        self.rejected = sum(cause.count for cause in causes.values())
        self._report(JobProgress(self._passes, before))

    def warnings(self) -> list[str]:
        """What the range lacks of the stream. Call it after a whole pass."""
        spans = self._order.spans
        warnings = reject_warnings(self._accepted, self.rejected, self._causes)
        covered = listing(
            f"{span.start} up to {span.end} of partition {partition}"
            for partition, span in enumerate(spans)
        )
        if removed := sum(span.start for span in spans):
            warnings.append(
                f"Retention has removed the first {removed:,} offsets of {self._topic}; "
                f"the answer covers only the offsets {covered}."
            )
        # Transactions leave gaps too, but those never held a point that counted.
        gaps = self._order.total - sum(count for count, *_ in self._first_pass.values())
        # With `latest`, compaction removes only records that later ones replace, by their offsets.
        matters = self._stream.time or not self._stream.latest
        if gaps and matters and (is_compacted := self._is_compacted()) is not False:
            warnings.append(
                f"{self._topic} {'is' if is_compacted else 'may be'} compacted, "
                f"and {gaps:,} of its offsets hold no record; "
                f"the answer covers only what is left of the offsets {covered}."
            )
        return warnings

    def _is_compacted(self) -> bool | None:
        """`None` if we may not see the topic's settings."""
        with BlockingClients() as kafka:
            cluster = kafka.enter(lambda: Cluster.open(self._settings))
            config = kafka.run(cluster.topics.config(self._topic))
        return None if config is None else "compact" in config.get(POLICY, "")

    def _records(
        self,
        kafka: BlockingClients,
        cluster: Cluster,
        consumer: AIOKafkaConsumer,
        partition: int,
        span: OffsetRange,
    ) -> Iterator[Record]:
        if span.start == span.end:
            return
        place = TopicPartition(self._topic, partition)

        async def begin() -> None:
            consumer.assign([place])
            consumer.seek(place, span.start)

        async def fetch(position: int) -> tuple[list[Record], int]:
            deadline = time.monotonic() + _STALL_SECONDS
            while time.monotonic() < deadline:
                with _waiting_out_outages(self._topic):
                    fetched = (await consumer.getmany(timeout_ms=_FETCH_MS)).get(place, [])
                    # The consumer goes back to the start if the log ends before its position.
                    if fetched and fetched[0].offset < position:
                        raise _truncated(partition)
                    if fetched:
                        records = [
                            (each.offset, each.value, each.timestamp, each.key) for each in fetched
                        ]
                        return records, fetched[-1].offset + 1
                    # Markers and aborted records move the position, and are never delivered.
                    async with asyncio.timeout(clients.REQUEST_SECONDS):
                        if (reached := await consumer.position(place)) > position:
                            return [], reached
                await self._require_intact(cluster, partition, span)
            raise UnavailableError(
                f"Kafka gave no record of {self._topic} for {_STALL_SECONDS} seconds."
            )

        kafka.run(begin())
        position = span.start
        while position < span.end:
            records, position = kafka.run(fetch(position))
            yield from (record for record in records if record[0] < span.end)
        # The consumer skips silently over what is gone, so only this check vouches for the read.
        kafka.run(self._require_intact(cluster, partition, span))

    async def _require_intact(self, cluster: Cluster, partition: int, span: OffsetRange) -> None:
        deadline = time.monotonic() + _STALL_SECONDS
        while True:
            try:
                topic = await cluster.topics.describe(self._topic)
                if topic is None or topic.id != self._order.topic_id:
                    raise _changed(f"the topic {self._topic} was deleted or made again")
                (first,) = await cluster.first_offsets(self._topic, [partition])
                (end,) = await cluster.ends(self._topic, [partition], committed=False)
                break
            except StoppedError:
                raise
            except OUTAGES:
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(clients.RETRY_SECONDS)
        if end < span.end:
            raise _truncated(partition)
        if first > span.start:
            raise _changed(
                f"retention moved the start of partition {partition} from {span.start} to {first}"
            )

    def _checked_against_first_pass(
        self, partition: int, chunks: Iterable[list[Record]]
    ) -> Iterator[list[Record]]:
        """Pass `chunks` on, and raise at their end if the first pass had other offsets.

        An offset's record changes only if the log is truncated, and then its timestamp does too.
        """
        count = checksum = stamps = 0
        for chunk in chunks:
            count += len(chunk)
            checksum = zlib.crc32(array("q", (record[0] for record in chunk)), checksum)
            stamps = zlib.crc32(array("q", (record[2] for record in chunk)), stamps)
            yield chunk
        first = self._first_pass.setdefault(partition, (count, checksum, stamps))
        if first[:2] != (count, checksum):
            raise _changed(
                f"compaction left {count:,} of the {first[0]:,} records of partition {partition}"
            )
        if first[2] != stamps:
            raise _truncated(partition)


@contextmanager
def _waiting_out_outages(topic: str) -> Iterator[None]:
    """Swallow a failure to read, unless waiting cannot mend it."""
    try:
        yield
    except OUTAGES as error:
        if (stop := stop_for(error, "Read", topic)).kind != "unavailable":
            raise UnavailableError(stop.message) from error


def _chunks(records: Iterable[Record]) -> Iterator[list[Record]]:
    """Cut records by content and not by fetch, so that the same range gives the same answer."""
    chunk: list[Record] = []
    size = 0
    for record in records:
        chunk.append(record)
        size += len(record[1] or b"")
        if len(chunk) == _CHUNK_RECORDS or size >= _CHUNK_BYTES:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def _changed(how: str) -> RangeChangedError:
    return RangeChangedError(f"The range changed during the replay: {how}.")


def _truncated(partition: int) -> RangeChangedError:
    return _changed(f"partition {partition} lost records, as after an unclean election")


class BlockingClients:
    """Asynchronous Kafka clients for synchronous code, on a loop that runs only during a call."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._clients = AsyncExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.run(self._clients.aclose())
        finally:
            self._loop.close()

    def run(self, call: Coroutine[Any, Any, T]) -> T:
        return self._loop.run_until_complete(call)

    def enter(self, make: Callable[[], AbstractAsyncContextManager[T]]) -> T:
        """Open a client until the end. It is made on the loop, as aiokafka requires."""

        async def enter() -> T:
            return await self._clients.enter_async_context(make())

        return self.run(enter())
