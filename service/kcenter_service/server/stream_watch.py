"""Whether a stream is stopped, as a solver sees it, and why."""

from __future__ import annotations

import time
from contextlib import suppress

from kcenter_service.kafka.cluster import TopicState
from kcenter_service.kafka.failures import Stop, StoppedError, UnavailableError
from kcenter_service.kafka.manifest import Lineage
from kcenter_service.kafka.monitor import ClusterMonitor
from kcenter_service.kafka.stops import StopLog
from kcenter_service.kafka.truncation import TruncationCheck
from kcenter_service.server import metrics
from kcenter_service.server.follower import SnapshotFollower

#: Besides the time that the settings allow. A worker that starts may have kernels to compile.
_STALL_SECONDS = 30
#: While other partitions advance, one may only be waiting for its turn at a busy worker.
_BUSY_FACTOR = 10


class StreamWatch:
    """Holds one stream's snapshots against its topic, about once a second."""

    def __init__(self, follower: SnapshotFollower, monitor: ClusterMonitor, pause: float) -> None:
        """`pause` is how long the settings let a worker take over a snapshot."""
        self._follower = follower
        self._stream = follower.stream
        self._monitor = monitor
        self._pause = pause
        self._lineage: Lineage | None = None
        self._checks: dict[int, TruncationCheck] = {}
        self._truncated: dict[int, Stop] = {}
        #: For each partition with unread records, its snapshot's offset and since when that is so.
        self._behind: dict[int, tuple[int, float]] = {}
        #: The sum of the snapshots' offsets, and when it last changed.
        self._total = 0, time.monotonic()

    @property
    def stop(self) -> Stop | None:
        """Why the stream cannot go on, if it cannot."""
        return self.known_cause or self._stalled()

    @property
    def known_cause(self) -> Stop | None:
        """The same, unless all we know is that no snapshot comes. The deepest cause is first."""
        is_same = self._lineage == self._follower.lineage
        truncated = next(iter(self._truncated.values()), None) if is_same else None
        return self._monitor.stop(self._stream.name) or truncated or self._follower.stop

    async def run(self) -> None:
        """Watch until cancelled."""
        name, stop_log = self._stream.name, StopLog()
        async for topic_state in self._monitor.follow(self._stream):
            if topic_state is None:
                self._behind.clear()
            else:
                self._note_lag(topic_state)
                with suppress(StoppedError):
                    await self.find_truncation(topic_state)
                with suppress(UnavailableError):
                    metrics.show_counts(self._follower.view(), topic_state.ends)
            stop_log.update(name, stop := self.stop)
            metrics.STOPPED.show(name, stop.kind if stop else None)

    async def find_truncation(self, topic_state: TopicState) -> Stop | None:
        """The stop, if a snapshot has counted records that the topic has lost."""
        if (lineage := topic_state.lineage) != self._follower.lineage:
            return None
        if lineage != self._lineage:
            self._lineage, self._checks, self._truncated = lineage, {}, {}
        checks, truncated = self._checks, self._truncated
        for partition, progress in self._follower.progress().items():
            new = TruncationCheck(self._monitor.cluster, self._stream, lineage, partition)
            if stop := await checks.setdefault(partition, new).run_if_due(progress, topic_state):
                truncated[partition] = stop
            else:
                truncated.pop(partition, None)
        return next(iter(truncated.values()), None)

    def _note_lag(self, topic_state: TopicState) -> None:
        progress, behind = self._follower.progress(), {}
        if topic_state.lineage == self._follower.lineage == self._lineage:
            for partition, end in enumerate(topic_state.ends):
                offset = progress[partition].offset if partition in progress else 0
                if offset < end:
                    known = self._behind.get(partition)
                    since = known[1] if known and known[0] == offset else time.monotonic()
                    behind[partition] = offset, since
        self._behind = behind
        if (total := sum(each.offset for each in progress.values())) != self._total[0]:
            self._total = total, time.monotonic()

    def _stalled(self) -> Stop | None:
        """For a worker that is gone, or that cannot even leave a note."""
        limit = _STALL_SECONDS + self._pause + self._follower.longest_pause
        if time.monotonic() - self._total[1] < limit:
            limit *= _BUSY_FACTOR
        progress = self._follower.progress()
        for partition, (offset, since) in self._behind.items():
            has_moved = partition in progress and progress[partition].offset != offset
            if time.monotonic() - since > limit and not has_moved:
                return Stop(
                    "stalled",
                    f"Partition {partition} of {self._stream.topic} has unread records, and no "
                    "snapshot of them comes; is a worker running, and what does its log say?",
                )
        return None
