"""Forgetting a stream's summary, so that the workers read its topic again."""

from __future__ import annotations

import asyncio

from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.topics import Topics


def reset_stream(settings: Settings, stream: StreamSettings) -> None:
    """Begin a new generation. Running workers and solvers notice within about a second."""
    with clients.explained(settings.kafka):
        asyncio.run(_reset(settings, stream))


async def _reset(settings: Settings, stream: StreamSettings) -> None:
    async with (
        Cluster.open(settings) as cluster,
        clients.opened(clients.new_producer(settings.kafka, idempotent=False)) as producer,
    ):
        await cluster.create_source(stream)
        await cluster.standing(stream)
        await producer.send_and_wait(Topics.of(settings, stream).resets, b"{}", partition=0)
