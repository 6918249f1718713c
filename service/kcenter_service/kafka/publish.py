"""Publishing points to a stream's topic."""

from __future__ import annotations

import asyncio
import itertools
import random
from collections.abc import Iterable
from contextlib import AsyncExitStack

from aiokafka import AIOKafkaProducer

from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.splitting import to_records

#: An idempotent producer retries for ever, so the limit is ours. It outlasts a change of leader.
_ACKNOWLEDGE_SECONDS = 30


class Publisher:
    """A producer that sends to a topic's partitions in turn, so that workers share the load."""

    def __init__(self, settings: Settings) -> None:
        self._kafka = settings.kafka
        self._producer: AIOKafkaProducer | None = None
        self._connection = AsyncExitStack()
        self._connecting = asyncio.Lock()
        # From a random start, or every short run would favour the first partition.
        self._turns = itertools.count(random.randrange(2**16))

    async def send(self, topic: str, partitions: int, records: list[bytes]) -> None:
        """Return when every record is acknowledged."""
        producer = await self._connect()
        try:
            async with asyncio.timeout(_ACKNOWLEDGE_SECONDS):
                while len(await producer.partitions_for(topic)) < partitions:
                    await producer.client.force_metadata_update()
                deliveries = [
                    await producer.send(topic, each, partition=next(self._turns) % partitions)
                    for each in records
                ]
                await clients.acknowledged(deliveries)
        except clients.OUTAGES as error:
            # aiokafka spends sequence numbers on a batch that it gives up on, and Kafka then
            # refuses all that this producer sends to the partition.
            if producer is self._producer:
                await self.aclose()
            cause = clients.explain(self._kafka, error).rstrip(".")
            raise clients.UnavailableError(
                f"{cause}, so the last points may or may not have been stored."
            ) from error

    async def aclose(self) -> None:
        """Disconnect. Another `send` connects again."""
        self._producer = None
        await self._connection.pop_all().aclose()

    async def _connect(self) -> AIOKafkaProducer:
        with clients.explained(self._kafka):
            # An idempotent producer waits for its id for as long as it takes.
            async with asyncio.timeout(_ACKNOWLEDGE_SECONDS), self._connecting:
                if self._producer is None:
                    producer = clients.new_producer(self._kafka, idempotent=True)
                    await self._connection.enter_async_context(clients.opened(producer))
                    self._producer = producer
                return self._producer


def publish(settings: Settings, stream: StreamSettings, values: Iterable[bytes]) -> None:
    """Publish `values`, creating the topic if it is missing, and wait for each to be stored."""
    publisher = Publisher(settings)

    async def count_partitions() -> int:
        with clients.explained(settings.kafka):
            async with Cluster.open(settings) as cluster:
                return (await cluster.create_source(stream)).partitions

    # `values` is read between runs of the loop, as it may block for long on a pipe.
    with asyncio.Runner() as runner:
        try:
            partitions = runner.run(count_partitions())
            for value in values:
                runner.run(publisher.send(stream.topic, partitions, to_records(value)))
        finally:
            runner.run(publisher.aclose())
