"""Noticing that a partition has lost records which a summary has counted.

After an unclean election the new leader's log is shorter, and later records take offsets that were
read already. Offsets alone then prove nothing. But each record carries the epoch of the leader that
wrote it, and Kafka can say where an epoch ends in today's log. Its own consumers do the same; see
KIP-320, "Allow fetchers to detect and handle log truncation".
"""

from __future__ import annotations

import asyncio

from kcenter_service.config import StreamSettings
from kcenter_service.kafka import failures
from kcenter_service.kafka.cluster import STEP_SECONDS, Cluster, TopicState
from kcenter_service.kafka.failures import Stop, StoppedError
from kcenter_service.kafka.manifest import Lineage, Progress


class TruncationCheck:
    """Holds the progress of one partition, in one lineage, against the topic.

    Its calls raise a `StoppedError` if Kafka cannot say.
    """

    def __init__(
        self, cluster: Cluster, stream: StreamSettings, lineage: Lineage, partition: int
    ) -> None:
        self._cluster = cluster
        self._stream = stream
        self._lineage = lineage
        self._partition = partition
        #: The leader's epoch and the progress's own, when the log was last found whole.
        self._whole_at: object = None

    async def run_if_due(self, progress: Progress, topic_state: TopicState) -> Stop | None:
        """Like `run`, but it asks Kafka only after an election, or if the topic seems too short."""
        if topic_state.lineage != self._lineage or self._partition >= topic_state.partitions:
            return None
        leader = topic_state.epochs[self._partition]
        is_short = topic_state.ends[self._partition] < progress.offset
        # Records of an earlier leader may still be on their way into a later snapshot.
        moment = leader, progress.offset if progress.epoch != leader else None
        if moment == self._whole_at and not is_short:
            return None
        stop = await self.run(progress)
        self._whole_at = None if stop else moment
        return stop

    async def run(self, progress: Progress) -> Stop | None:
        """The stop, if the topic no longer has all the records before `progress.offset`."""
        if progress.offset == progress.start:
            return None
        with failures.concerning("Describe", self._stream.topic):
            async with asyncio.timeout(STEP_SECONDS):
                if await self._is_whole(progress):
                    return None
        return Stop(
            "log_truncated",
            f"Partition {self._partition} of {self._stream.topic} has lost records that were "
            f"counted, as after an unclean election; `kcenter reset {self._stream.name}` counts "
            "what the topic holds now.",
        )

    async def _is_whole(self, progress: Progress) -> bool:
        topic = await self._cluster.topics.describe(self._stream.topic)
        if topic is None or topic.id != self._lineage.topic_id:
            raise StoppedError("unavailable", f"The topic {self._stream.topic} has just changed.")
        if isinstance(progress.epoch, int):
            epoch, end = await self._cluster.epoch_end(topic, self._partition, progress.epoch)
            if epoch >= 0:
                return epoch == progress.epoch and end >= progress.offset
        (end,) = await self._cluster.ends(topic.name, [self._partition], committed=False)
        return end >= progress.offset
