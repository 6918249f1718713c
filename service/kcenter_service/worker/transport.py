"""Faust's consumer, changed to hand an agent whole fetches and to lose none unnoticed.

This overrides private parts of Faust and aiokafka; docs/operations.md says which and why.
"""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, cast

from aiokafka import AIOKafkaConsumer
from aiokafka.consumer.fetcher import FetchError
from aiokafka.errors import ConsumerStoppedError, KafkaError
from aiokafka.structs import ConsumerRecord
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from kcenter_service.config import KafkaSettings
from kcenter_service.kafka.batches import PIECE_BYTES
from kcenter_service.kafka.clients import FETCH_WAIT_MS, REQUEST_SECONDS, close, connection_options
from kcenter_service.worker.group_watch import GroupWatch

#: For each partition. A fetch has a fixed cost, in handing it from thread to thread.
_FETCH_BYTES = 2**22
#: How soon the group hears of new partitions.
_METADATA_MS = 5000
#: How soon a worker hears of a rebalance. A session needs three heartbeats in its timeout.
_HEARTBEAT_MS = 1000
#: A join waits this long for the other members, so it is less than a request may take.
_REBALANCE_MS = (REQUEST_SECONDS - 2) * 1000
#: Or the subclasses would log Faust's chatter as ours.
_FAUST_LOG = logging.getLogger("faust.subclasses")


@dataclass(frozen=True)
class Fetch:
    """Every committed record from `start` to just before `end`.

    The two are the consumer's positions, so they also span transaction markers, aborted records
    and compacted gaps, and `records` may be empty.
    """

    start: int
    end: int
    records: list[tuple[int, bytes | None]]
    #: How many rebalances had begun. After a later one, the partition is read again.
    rebalances: int
    #: The timestamp of each record, in milliseconds.
    timestamps: Sequence[int]
    #: The epoch of the leader that wrote them, if Kafka says.
    epoch: int | None
    #: The key of each record.
    keys: Sequence[bytes | None]
    #: Whether compaction has removed some records before `end`.
    has_gap: bool

    def timestamps_by_offset(self) -> dict[int, int]:
        return dict(zip(map(itemgetter(0), self.records), self.timestamps, strict=True))

    def keys_by_offset(self) -> dict[int, bytes | None]:
        return dict(zip(map(itemgetter(0), self.records), self.keys, strict=True))


class _FetchThread(driver.AIOKafkaConsumerThread):
    """The thread of Faust's consumer, with our options and a `Fetch` for each partition."""

    logger = _FAUST_LOG
    _watching: asyncio.Task[None] | None = None

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        conf = self.app.conf
        consumer: Any = self.consumer
        session_ms = round(consumer.kafka.session_timeout * 1000)
        return AIOKafkaConsumer(
            **connection_options(consumer.kafka),
            group_id=conf.id,
            partition_assignment_strategy=[self.app.assignor],
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            fetch_max_wait_ms=FETCH_WAIT_MS,
            max_partition_fetch_bytes=_FETCH_BYTES,
            metadata_max_age_ms=_METADATA_MS,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(_HEARTBEAT_MS, session_ms // 3),
            rebalance_timeout_ms=_REBALANCE_MS,
        )

    async def _fetch_records(
        self,
        consumer: AIOKafkaConsumer,
        active_partitions: set[TP],
        timeout: float | None = None,
        max_records: int | None = None,
    ) -> Any:
        fetcher = consumer._fetcher
        if consumer._closed or fetcher._closed:
            raise ConsumerStoppedError
        with fetcher._subscriptions.fetch_context():
            if fetched := self._take(fetcher, active_partitions):
                return fetched
            waiter = fetcher._create_fetch_waiter()
            await asyncio.wait([waiter], timeout=FETCH_WAIT_MS / 1000)
            waiter.cancel()
            return self._take(fetcher, active_partitions)

    def _take(self, fetcher: Any, active: set[TP]) -> dict[TP, list[ConsumerRecord]]:
        """What has arrived, oldest first, up to about one piece of `batches`."""
        subscriptions = fetcher._subscriptions
        if subscriptions.reassignment_in_progress or not self.consumer.flow_active:
            return {}
        assignment = subscriptions.subscription.assignment
        consumer: Any = self.consumer
        fetched, size = {}, 0
        for partition, result in list(fetcher._records.items()):
            if size >= PIECE_BYTES:
                break
            is_ours = partition in active and partition in assignment.tps
            if not (is_ours and self._is_readable(partition)):
                continue
            try:
                if isinstance(result, FetchError):
                    result.check_raise()
                if not assignment.state_value(partition).has_valid_position:
                    continue
                if records := self._next_piece(partition, result, assignment):
                    fetched[partition] = records
                size += result.piece_bytes
                if result.has_more():
                    continue
            except KafkaError as error:
                consumer.note_error(partition, error)
            del fetcher._records[partition]
            fetcher._notify(fetcher._wait_consume_future)
        return fetched

    def _is_readable(self, partition: TP) -> bool:
        """A result that is not taken stays with aiokafka, which then fetches no more for it."""
        consumer: Any = self.consumer
        if partition in consumer.errors:
            return False
        if partition.topic in self.app.tables.changelog_topics:
            return True
        # Faust empties the agents' queues as a rebalance ends, so points wait until it has.
        return not self.app.rebalancing and partition in consumer.wanted

    def _next_piece(self, partition: TP, result: Any, assignment: Any) -> list[ConsumerRecord]:
        """This never yields, so no seek or reset falls between the two positions."""
        if partition.topic in self.app.tables.changelog_topics:
            return list(result.getall())
        state = assignment.state_value(partition)
        start, piece = state.position, result.next_piece()
        if state.position <= start:
            return []
        offsets, values, timestamps, keys = zip(*piece, strict=True) if piece else [()] * 4
        fetch = Fetch(
            start=start,
            end=state.position,
            records=list(zip(offsets, values, strict=True)),
            rebalances=self.app.rebalancing_count,
            timestamps=timestamps,
            epoch=result.epoch,
            keys=keys,
            has_gap=result.has_gap,
        )
        return [_as_record(partition, fetch)]

    async def on_start(self) -> None:
        await super().on_start()
        consumer: Any = self.consumer
        self._watching = asyncio.create_task(consumer.group.run(self._ensure_consumer()))

    async def on_thread_stop(self) -> None:
        consumer, self._consumer = self._consumer, None
        if self._watching and consumer is not None:
            self._watching.cancel()
            await cast(Any, self.consumer).group.commit(consumer)
        await super().on_thread_stop()
        if consumer is not None:
            await close(consumer)

    async def request_rejoin(self) -> None:
        consumer = self._ensure_consumer()
        # As the group's leader, aiokafka may have stopped asking about a topic that was left out.
        for topic in consumer.subscription():
            consumer._client.add_topic(topic)
        consumer._coordinator.request_rejoin()


class FetchConsumer(driver.Consumer):
    """A consumer that delivers a `Fetch` as one event, far cheaper than an event a record."""

    logger = _FAUST_LOG
    #: These two are set on the instance before the app starts.
    kafka: KafkaSettings
    group: GroupWatch
    #: The partitions of source topics that some stream is reading.
    wanted: frozenset[TP] = frozenset()
    _errors: tuple[int, Mapping[TP, KafkaError]] = (0, {})

    @property
    def errors(self) -> Mapping[TP, KafkaError]:
        """The partitions whose fetch has failed. They are not read until the next rebalance."""
        rebalances, errors = self._errors
        return errors if rebalances == self.app.rebalancing_count else {}

    def note_error(self, partition: TP, error: KafkaError) -> None:
        self._errors = self.app.rebalancing_count, {**self.errors, partition: error}

    def _new_consumer_thread(self) -> _FetchThread:
        return _FetchThread(self, loop=self.loop, beacon=self.beacon)

    async def perform_seek(self) -> None:
        """Do nothing: our offsets come from checkpoints, never from the group."""

    async def verify_all_partitions_active(self) -> None:
        """Do nothing: Faust would watch commits of its own, and fails on a partition in a seek."""

    async def rejoin(self) -> None:
        """Start a rebalance, after which every partition is restored from its checkpoint."""
        thread: Any = self._thread
        await thread.call_thread(thread.request_rejoin)


def _as_record(partition: TP, fetch: Fetch) -> ConsumerRecord:
    return ConsumerRecord(
        topic=partition.topic,
        partition=partition.partition,
        offset=fetch.end - 1,
        timestamp=0,
        timestamp_type=0,
        key=None,
        value=fetch,
        checksum=None,
        serialized_key_size=0,
        serialized_value_size=0,
        headers=(),
    )
