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

_ACKNOWLEDGE_SECONDS = 30


class Publisher:
    """Deals records to a topic's partitions in turn, so that the workers share the load."""

    def __init__(self, settings: Settings, producer: AIOKafkaProducer) -> None:
        self._kafka = settings.kafka
        self._producer = producer
        self._turns = itertools.count(random.randrange(2**16))

    async def send(self, topic: str, partitions: int, records: list[bytes]) -> None:
        """Return when every record is acknowledged."""
        try:
            async with asyncio.timeout(_ACKNOWLEDGE_SECONDS):
                await self._await_partitions(topic, partitions)
                deliveries = [
                    await self._producer.send(topic, each, partition=next(self._turns) % partitions)
                    for each in records
                ]
                await clients.acknowledged(deliveries)
        except clients.OUTAGES as error:
            cause = clients.explain(self._kafka, error).rstrip(".")
            raise clients.UnavailableError(
                f"{cause}, so the last points may or may not have been stored."
            ) from error

    async def _await_partitions(self, topic: str, partitions: int) -> None:
        while len(await self._producer.partitions_for(topic)) < partitions:
            await self._producer.client.force_metadata_update()


def publish(settings: Settings, stream: StreamSettings, values: Iterable[bytes]) -> None:
    """Publish `values`, creating the topic if it is missing, and wait for each to be stored."""
    stack = AsyncExitStack()

    async def connect() -> tuple[Publisher, int]:
        try:
            async with Cluster.open(settings) as cluster:
                topic = await cluster.create_source(stream)
            producer = clients.new_producer(settings.kafka, idempotent=True)
            await stack.enter_async_context(clients.opened(producer))
        except clients.OUTAGES as error:
            raise clients.UnavailableError(clients.explain(settings.kafka, error)) from error
        return Publisher(settings, producer), topic.partitions

    # `values` is read between runs of the loop, as it may block for long on a pipe.
    with asyncio.Runner() as runner:
        try:
            publisher, partitions = runner.run(connect())
            for value in values:
                runner.run(publisher.send(stream.topic, partitions, to_records(value)))
        finally:
            runner.run(stack.aclose())
