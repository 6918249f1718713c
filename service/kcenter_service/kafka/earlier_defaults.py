"""Keeping a stream's stored state usable where a default has changed since it was made.

Coordinates such as `place.lat` and `place.lon` now imply `haversine`, as they do in files. Earlier
releases took them for flat names, and measured them as `euclidean`.
"""

from __future__ import annotations

import asyncio
import logging
from contextlib import suppress

from kcenter.errors import FormatError
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients, saves
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.compacted import CompactedReader
from kcenter_service.kafka.failures import OUTAGES, StoppedError
from kcenter_service.kafka.topics import Topics
from kcenter_service.records.layout import are_on_earth

log = logging.getLogger(__name__)

#: The service has not begun to listen yet, so this is not waited for as other things are.
_SECONDS = 20


async def with_stored_metrics(settings: Settings) -> Settings:
    """`settings`, with `euclidean` for each such stream whose snapshots have it."""
    streams = dict(settings.streams)
    doubtful = [
        each
        for each in streams.values()
        if each.metric is None
        and each.layout.metric == "haversine"
        and not are_on_earth(each.coords)
    ]
    if not doubtful:
        return settings
    with suppress(*OUTAGES):
        async with asyncio.timeout(_SECONDS), Cluster.open(settings) as cluster:
            for stream in doubtful:
                with suppress(StoppedError, FormatError):
                    if await _stored_metric(settings, cluster, stream) == "euclidean":
                        given = {name: getattr(stream, name) for name in stream.model_fields_set}
                        streams[stream.name] = StreamSettings(**given | {"metric": "euclidean"})
                        log.warning(
                            "The stream %s stays euclidean, as it is stored. Say so with "
                            'metric = "euclidean", or reset it and restart for haversine.',
                            stream.name,
                        )
    return settings.model_copy(update={"streams": streams})


async def _stored_metric(settings: Settings, cluster: Cluster, stream: StreamSettings) -> object:
    state = await cluster.topic_state(stream)
    async with clients.opened(clients.new_reader(settings.kafka)) as consumer:
        reader = CompactedReader(consumer, Topics.of(settings, stream).snapshots)
        for partition in range(state.partitions):
            await reader.load([partition])
            save = saves.furthest(reader.records[partition], state.lineage, partition)
            if save and save.manifest.progress.points:
                return save.manifest.fingerprint.get("metric")
    return None
