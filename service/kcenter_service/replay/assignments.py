"""Writing each point's center and distance to a topic."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Iterator

import msgspec
from aiokafka import AIOKafkaProducer

import kcenter
from kcenter.assignment import served
from kcenter_service.config import KafkaSettings
from kcenter_service.kafka import clients
from kcenter_service.replay.connection import Connection
from kcenter_service.replay.job import Order

_ACKNOWLEDGE_SECONDS = 60
_SENT_AT_ONCE = 4096


class AssignmentRecord(msgspec.Struct):
    """A record's value. Its key is the point's id."""

    replay: str
    id: str
    #: The nearest center's id, unless that center is one of the question's `fixed`.
    center: str | None
    fixed: int | None
    distance: float | None


def assignments_of(
    batches: Iterable[kcenter.Batch], answer: kcenter.Answer, order: Order, metric: str
) -> Iterator[AssignmentRecord]:
    """One for each point, outliers included."""
    fixed = order.question.get("fixed")
    for batch in batches:
        for row, nearest in enumerate(served(answer, batch.coords, metric, fixed)):
            yield AssignmentRecord(order.id, str(batch.ids[row]), *nearest)


def write(kafka: KafkaSettings, topic: str, assignments: Iterable[AssignmentRecord]) -> None:
    """Return when Kafka has acknowledged them all."""
    with Connection() as connection:
        producer = connection.enter(
            lambda: clients.opened(clients.new_producer(kafka, idempotent=True))
        )
        waiting: list[AssignmentRecord] = []
        for assignment in assignments:
            waiting.append(assignment)
            if len(waiting) == _SENT_AT_ONCE:
                connection.run(_send(producer, topic, waiting))
                waiting = []
        connection.run(_send(producer, topic, waiting))


async def _send(
    producer: AIOKafkaProducer, topic: str, assignments: list[AssignmentRecord]
) -> None:
    records = ((each.id.encode(), msgspec.json.encode(each)) for each in assignments)
    async with asyncio.timeout(_ACKNOWLEDGE_SECONDS):
        await clients.send_all(producer, topic, records)
