"""Following one stream's snapshots, and keeping the furthest of each partition.

Within a lineage a snapshot gives way only to one that reaches further, so a late write from a
worker that has lost its partition never takes an answer back in time.
"""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

from kcenter.errors import FormatError
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka import clients, notes, saves
from kcenter_service.kafka.cluster import TopicState
from kcenter_service.kafka.compacted import CompactedReader
from kcenter_service.kafka.failures import OUTAGES, Stop, UnavailableError, stop_for
from kcenter_service.kafka.manifest import (
    Lineage,
    Progress,
    explain_unusable,
    fingerprint,
    require_same,
)
from kcenter_service.kafka.monitor import ClusterMonitor
from kcenter_service.kafka.stops import Trouble
from kcenter_service.kafka.topics import Topics
from kcenter_service.runtime.monitoring import Reading, age
from kcenter_service.server import metrics
from kcenter_service.server.site_file import SiteFile
from kcenter_service.server.view import View

log = logging.getLogger(__name__)

#: Reading the snapshots at a start usually takes less.
_FIRST_VIEW_SECONDS = 3
#: How soon the reading notices a reset that the monitor has seen, if no snapshot comes.
_SHAPE_SECONDS = 1


class SnapshotFollower:
    """A reader of one stream's snapshots, which keeps a view of the latest."""

    def __init__(
        self,
        settings: Settings,
        stream: StreamSettings,
        monitor: ClusterMonitor,
        on_view: Callable[[], None],
    ) -> None:
        self.stream = stream
        self.site_file = SiteFile(stream) if stream.sites else None
        self._on_view = on_view
        self._settings = settings
        self._monitor = monitor
        self._fingerprint = fingerprint(stream)
        #: That of the snapshots.
        self.lineage: Lineage | None = None
        self._reading = Trouble()
        self._notes = notes.NoteReader()
        self._snapshots: dict[int, saves.Save] = {}
        #: For each partition whose snapshot cannot be used, a sentence that says why.
        self._unusable: dict[int, str] = {}
        self._view: View | None = None
        self._has_view = asyncio.Event()
        metrics.add_stream(stream.name, self._readings)

    @property
    def has_view(self) -> bool:
        """Whether questions can be answered."""
        return self._view is not None and not self._unusable

    @property
    def stop(self) -> Stop | None:
        """What is wrong with the snapshots, or what a worker says is."""
        if self._unusable:
            return Stop("unusable_save", next(iter(self._unusable.values())))
        state = self._monitor.topic_states.get(self.stream.name)
        noted = self._notes.stop(state.lineage.generation) if state else None
        return self._reading.lasting or noted

    @property
    def longest_pause(self) -> float:
        return self._view.longest_pause if self._view else 0.0

    def progress(self) -> dict[int, Progress]:
        """That of each partition with a snapshot."""
        return {partition: save.manifest.progress for partition, save in self._snapshots.items()}

    async def await_first_view(self) -> None:
        """Wait a little, so that a request which comes right after the start is not refused."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_FIRST_VIEW_SECONDS):
                await self._has_view.wait()

    def view(self, last: int | None = None) -> View:
        """The latest view, of the `last` of a window or all of it. It outlasts Kafka's outages."""
        if not self.has_view:
            stop = self._monitor.stop(self.stream.name) or self.stop
            cause = stop.message if stop else self._monitor.outage
            raise UnavailableError(cause or "The solver is reading the snapshots.")
        return self.partial_view(last)

    def partial_view(self, last: int | None = None) -> View:
        """The same, of whichever snapshots are usable. It is good for counts, not for answers."""
        view = (self._view or View(self.stream, 0, {})).within(last, time.time())
        return view.with_sites(self.site_file.current) if self.site_file else view

    async def refresh_sites(self) -> None:
        """Make later views have the sites that the file has now, if the stream has any."""
        if self.site_file:
            await self.site_file.refresh()

    def covers(self, topic_state: TopicState) -> bool:
        """Whether the view includes all that had been published at `topic_state`."""
        if self.lineage != self._monitor.topic_states[self.stream.name].lineage:
            return False  # We have yet to catch up with a reset.
        return self.view().lag(topic_state.ends) == 0

    async def run(self) -> None:
        """Read snapshots until cancelled."""
        topic = Topics.of(self._settings, self.stream).snapshots
        while self.stream.name not in self._monitor.topic_states:
            await asyncio.sleep(clients.RETRY_SECONDS)
        while True:
            try:
                reader = clients.new_reader(self._settings.kafka, idle=True)
                async with clients.opened(reader) as consumer:
                    await self._read(CompactedReader(consumer, topic))
            except OUTAGES as error:
                log.debug("Cannot read %s: %r", topic, error)
                self._reading.note(None if self._monitor.outage else stop_for(error, "Read", topic))
                await asyncio.sleep(clients.RETRY_SECONDS)

    def _readings(self) -> Iterator[Reading]:
        if self._view is None:
            return
        for partition, end in enumerate(self._monitor.topic_states[self.stream.name].ends):
            offset = self._view.offsets.get(str(partition), 0)
            yield metrics.PARTITION_OFFSET, [partition], offset
            yield metrics.PARTITION_LAG, [partition], max(0, end - offset)
        for partition, snapshot in self._snapshots.items():
            yield metrics.SNAPSHOT_BYTES, [partition], snapshot.size
            yield metrics.SNAPSHOT_AGE, [partition], age(snapshot.manifest.written_at)

    async def _read(self, reader: CompactedReader) -> None:
        """Return when the stream has another lineage, more partitions or a new topic of saves."""
        topic_states, name = self._monitor.topic_states, self.stream.name
        lineage, partitions, _ = shape = _topic_shape(topic_states[name])
        await reader.load(range(partitions))
        self._reading.note(None)
        self._notes.update(reader.records[notes.PARTITION], just_written=False)
        if lineage != self.lineage:
            self.lineage, self._snapshots, self._unusable = lineage, {}, {}
        changed: Iterable[int] = range(partitions)
        while _topic_shape(topic_states[name]) == shape:
            for partition in changed:
                self._take_furthest(reader.records[partition], lineage, partition)
            view = View(self.stream, partitions, self._snapshots)
            if self._view is None or view.identity != self._view.identity:
                self._view = view
                self._has_view.set()
                self._on_view()
            if notes.PARTITION in (changed := await reader.poll(_SHAPE_SECONDS)):
                self._notes.update(reader.records[notes.PARTITION], just_written=True)

    def _take_furthest(self, records: dict[bytes, bytes], lineage: Lineage, partition: int) -> None:
        current = self._snapshots.get(partition)
        try:
            beyond = current.manifest.progress.offset if current else saves.NO_SAVE
            if snapshot := saves.furthest(records, lineage, partition, beyond):
                require_same(snapshot.manifest.fingerprint, self._fingerprint)
                self._snapshots[partition] = snapshot
            self._unusable.pop(partition, None)
        except FormatError as error:
            cause = explain_unusable("snapshot", self.stream.name, partition, error)
            self._unusable[partition] = cause


def _topic_shape(topic_state: TopicState) -> tuple[Lineage, int, tuple[str, ...]]:
    return topic_state.lineage, topic_state.partitions, topic_state.save_topic_ids
