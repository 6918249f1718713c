"""Writing each point's center and distance to a topic."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Iterator

import msgspec
from aiokafka import AIOKafkaProducer

import kcenter
from kcenter_service.config import KafkaSettings
from kcenter_service.kafka import clients
from kcenter_service.replay.connection import Connection
from kcenter_service.replay.job import Order

_ACKNOWLEDGE_SECONDS = 60
_SENT_AT_ONCE = 4096


class Assignment(msgspec.Struct):
    """A record's value. Its key is the point's id."""

    replay: str
    id: str
    #: The nearest center's id, unless that center is one of the question's `fixed`.
    center: str | None
    fixed: int | None
    distance: float | None


def assignments_of(
    batches: Iterable[kcenter.Batch], answer: kcenter.Answer, order: Order, metric: str
) -> Iterator[Assignment]:
    """One for each point, outliers included."""
    fixed = order.question.get("fixed")
    centers = {place: center.id for place, center in enumerate(answer.centers)}
    for batch in batches:
        owners, distances = kcenter.assign(answer, batch.coords, metric=metric, fixed=fixed)
        for row, owner in enumerate(owners.tolist()):
            yield Assignment(
                replay=order.id,
                id=str(batch.ids[row]),
                center=centers.get(owner),
                fixed=owner - len(centers) if owner >= len(centers) else None,
                distance=float(distances[row]) if owner >= 0 else None,
            )


def write(kafka: KafkaSettings, topic: str, assignments: Iterable[Assignment]) -> None:
    """Return when Kafka has acknowledged them all."""
    with Connection() as connection:
        producer = connection.enter(
            lambda: clients.opened(clients.new_producer(kafka, idempotent=True))
        )
        waiting: list[Assignment] = []
        for assignment in assignments:
            waiting.append(assignment)
            if len(waiting) == _SENT_AT_ONCE:
                connection.run(_send(producer, topic, waiting))
                waiting = []
        connection.run(_send(producer, topic, waiting))


async def _send(producer: AIOKafkaProducer, topic: str, assignments: list[Assignment]) -> None:
    async with asyncio.timeout(_ACKNOWLEDGE_SECONDS):
        deliveries = [
            await producer.send(topic, msgspec.json.encode(each), each.id.encode())
            for each in assignments
        ]
        await clients.acknowledged(deliveries)
