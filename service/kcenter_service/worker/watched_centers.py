"""Following the standing answer of a stream with `latest`.

A summary keeps few of its points, so a solver could not tell whether a center's key is still live,
or where it has moved. Workers therefore keep those keys in every snapshot.
"""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable

from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.compacted import CompactedReader
from kcenter_service.kafka.failures import OUTAGES
from kcenter_service.kafka.topics import Topics
from kcenter_service.kafka.versions import Version

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2


async def follow_centers(
    settings: Settings,
    stream: StreamSettings,
    cluster: Cluster,
    on_version: Callable[[frozenset[str]], None],
) -> None:
    """Give the ids of each version's centers, until cancelled. Without the topic there are none."""
    name = Topics.of(settings, stream).centers
    while True:
        try:
            if (topic := await cluster.topics.describe(name)) and topic.allows("Read"):
                async with clients.opened(
                    clients.new_reader(settings.kafka, idle=True)
                ) as consumer:
                    reader = CompactedReader(consumer, name)
                    await reader.load([0])
                    while (now := await cluster.topics.describe(name)) and now.id == topic.id:
                        if version := Version.from_bytes(
                            reader.records[0].get(stream.name.encode())
                        ):
                            on_version(frozenset(center.id for center in version.centers))
                        await reader.poll(_RETRY_SECONDS)
        except OUTAGES as error:
            log.debug("Cannot read %s: %r", name, error)
        await asyncio.sleep(_RETRY_SECONDS)
