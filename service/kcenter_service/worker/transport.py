"""Faust's consumer, changed to hand an agent whole fetches and to lose none unnoticed.

This overrides private parts of Faust and aiokafka; docs/operations.md says which and why.
"""

from __future__ import annotations

import asyncio
import logging
from dataclasses import dataclass
from typing import Any

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import ConsumerStoppedError
from aiokafka.structs import ConsumerRecord
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from kcenter_service.kafka.clients import FETCH_WAIT_MS, REQUEST_SECONDS, close

#: For each partition. A fetch has a fixed cost, in handing it from thread to thread.
_FETCH_BYTES = 2**22
#: How soon the group hears of new partitions.
_METADATA_MS = 5000
#: How soon a dead worker's partitions move. It is the least that a broker allows by default.
_SESSION_MS = 6000
#: How soon a worker hears of a rebalance.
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
    timestamps: list[int]

    def timestamps_by_offset(self) -> dict[int, int]:
        return dict(zip((offset for offset, _ in self.records), self.timestamps, strict=True))


class _PartitionFilter:
    """A set of partitions that is true when empty, which aiokafka would take to mean all."""

    def __init__(self, partitions: set[TP]) -> None:
        self._partitions = partitions

    def __contains__(self, partition: object) -> bool:
        return partition in self._partitions


class _FetchThread(driver.AIOKafkaConsumerThread):
    """The thread of Faust's consumer, with our options and a `Fetch` for each partition."""

    logger = _FAUST_LOG

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        conf = self.app.conf
        consumer: Any = self.consumer
        return AIOKafkaConsumer(
            **consumer.connection_options,
            group_id=conf.id,
            partition_assignment_strategy=[self.app.assignor],
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            fetch_max_wait_ms=FETCH_WAIT_MS,
            max_partition_fetch_bytes=_FETCH_BYTES,
            metadata_max_age_ms=_METADATA_MS,
            session_timeout_ms=_SESSION_MS,
            heartbeat_interval_ms=_HEARTBEAT_MS,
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
            if fetched := await self._take(fetcher, active_partitions):
                return fetched
            waiter = fetcher._create_fetch_waiter()
            await asyncio.wait([waiter], timeout=FETCH_WAIT_MS / 1000)
            waiter.cancel()
            return await self._take(fetcher, active_partitions)

    async def _take(self, fetcher: Any, active: set[TP]) -> dict[TP, list[ConsumerRecord]]:
        """What has arrived. This never yields, so no seek or reset falls between the positions."""
        subscriptions = fetcher._subscriptions
        if subscriptions.reassignment_in_progress or not self.consumer.flow_active:
            return {}
        assignment = subscriptions.subscription.assignment
        changelogs = self.app.tables.changelog_topics
        rebalances = self.app.rebalancing_count
        # Faust empties the agents' queues as a rebalance ends, so points wait until it has.
        readable = {
            partition
            for partition in assignment.tps
            if partition in active and (partition.topic in changelogs or not self.app.rebalancing)
        }
        states = {partition: assignment.state_value(partition) for partition in readable}
        starts = {
            partition: state.position
            for partition, state in states.items()
            if partition.topic not in changelogs and state.has_valid_position
        }
        fetched: dict[TP, list[ConsumerRecord]] = await fetcher.fetched_records(
            _PartitionFilter(readable)
        )
        for partition, start in starts.items():
            if (end := states[partition].position) > start:
                own = fetched.get(partition, ())
                records = [(each.offset, each.value) for each in own]
                fetch = Fetch(start, end, records, rebalances, [each.timestamp for each in own])
                fetched[partition] = [_as_record(partition, fetch)]
        return fetched

    async def on_thread_stop(self) -> None:
        consumer, self._consumer = self._consumer, None
        await super().on_thread_stop()
        if consumer is not None:
            await close(consumer)

    async def request_rejoin(self) -> None:
        self._ensure_consumer()._coordinator.request_rejoin()


class FetchConsumer(driver.Consumer):
    """A consumer that delivers a `Fetch` as one event, far cheaper than an event a record."""

    logger = _FAUST_LOG
    #: From `clients.connection_options`; set on the instance before the app starts.
    connection_options: dict[str, Any]

    def _new_consumer_thread(self) -> _FetchThread:
        return _FetchThread(self, loop=self.loop, beacon=self.beacon)

    async def perform_seek(self) -> None:
        """Do nothing: our offsets come from checkpoints, never from the group."""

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
