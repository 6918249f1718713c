"""One partition of a stream with `latest`.

Its checkpoints hold the live points, in parts, of which only those that changed are sent again.
Its snapshots hold summaries of them, as any stream's do, so a solver needs to know little of this.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from itertools import compress

import numpy as np
from msgspec.structs import replace

import kcenter
from kcenter.arrays import Ints
from kcenter.summary.panes import horizons_of
from kcenter_service.config import StreamSettings
from kcenter_service.kafka.manifest import (
    ALL_TIME,
    LatestProgress,
    PaneCounts,
    Progress,
    WindowProgress,
)
from kcenter_service.latest import parts
from kcenter_service.latest.live_points import LivePoints
from kcenter_service.latest.updates import DELETE, Updates
from kcenter_service.records.decoded import Decoded
from kcenter_service.worker.partition_state import PartitionState, Revisions, SaveContent

#: A part has about so many bytes of coordinates and ids, unless there would be too many parts.
_PART_BYTES = 2**16
_ROW_BYTES = 48
#: A manifest lists them all, and must fit in one record.
_MOST_PARTS = 1000
#: After building a snapshot, a partition spends at least this many times as long on other work.
_REST_FACTOR = 4
#: So many leave a summary no reason to merge any.
_CELLS_PER_CENTER = 4


class LatestState(PartitionState):
    """The live points, and for each pane of a window, when they last changed."""

    def __init__(
        self,
        stream: StreamSettings,
        progress: Progress,
        stored: Mapping[str, bytes],
        clock: Callable[[], float],
    ) -> None:
        self._live = LivePoints(stream)
        for part in stored.values():
            self._live.load(parts.decode(part, stream.layout))
        self._counts = progress.latest or LatestProgress()
        self._window = progress.window or WindowProgress()
        #: The revision at which each pane last changed, and the cells of its last summary.
        self._changed: dict[int, int] = {}
        self._cells: dict[int, int] = {}
        #: The ids that every snapshot keeps, each as a cell of its own. Any thread may set it.
        self.watched: frozenset[str] = frozenset()
        super().__init__(stream, progress, clock)

    def checkpoint(self, reusable: Revisions | None = None) -> SaveContent | None:
        if not self._is_consistent:
            return None
        live, reusable = self._live, reusable or {}
        size = _PART_BYTES // (_ROW_BYTES + 8 * self._stream.layout.dimensions) or 1
        while len(live.revisions) > size * _MOST_PARTS:
            size *= 2
        revisions: dict[str, int] = {}
        contents: dict[str, bytes | None] = {}
        for start in range(0, len(live.revisions), size):
            if len(slots := live.slots(start, start + size)):
                name = f"{start}+{size}"
                revisions[name] = int(live.revisions[start : start + size].max())
                is_same = reusable.get(name) == revisions[name]
                contents[name] = None if is_same else parts.encode(live.columns, slots)
        return replace(self.progress, revisions=revisions), contents

    def snapshot(self, reusable: Revisions | None = None) -> SaveContent | None:
        if not self._is_consistent:
            return None
        began, live, window = time.thread_time(), self._live, self._stream.time_window
        slots = live.slots()
        times = live.columns["times"][slots]
        panes = self._panes_of(times)
        revisions: dict[str, int] = {}
        contents: dict[str, bytes | None] = {}
        counts = {}
        for pane in np.unique(panes).tolist():
            name, is_inside = str(pane) if window else ALL_TIME, panes == pane
            revisions[name] = self._changed.get(pane, 0)
            is_same = (reusable or {}).get(name) == revisions[name]
            contents[name] = None if is_same else self._summarise(pane, slots[is_inside])
            counts[pane] = PaneCounts(
                int(is_inside.sum()), self._cells[pane], int(times[is_inside].max())
            )
        self._cells = {pane: self._cells[pane] for pane in counts}
        self._changed = {pane: self._changed.get(pane, 0) for pane in counts}
        self.rest_seconds = _REST_FACTOR * (time.thread_time() - began)
        progress = replace(self.progress, cells=sum(self._cells.values()), revisions=revisions)
        if window:
            progress = replace(progress, window=replace(self._window, panes=counts))
        return progress, contents

    def expire(self) -> None:
        window = self._stream.time_window
        if self._is_consistent and window and not window.by_events:
            self._move_horizon((self._now() - window.length) // window.pane)
            self._set_progress(self.progress)

    def note_caught_up(self, partitions: int) -> None:
        """We are at the partition's end, or begin at its start. The topic has `partitions`."""
        self._counts = replace(
            self._counts, synced_at=self._clock(), partitions=self._counts.partitions or partitions
        )
        self._set_progress(self.progress)

    def _add_points(self, decoded: Decoded) -> int:
        updates, window = Updates.of(decoded), self._stream.time_window
        late, horizon = 0, None
        if window and decoded.accepted:
            horizons = horizons_of(window, updates.times, self._now(), self._window.horizon)
            is_late = (updates.rows != DELETE) & (updates.times // window.pane < horizons)
            late, horizon = int(is_late.sum()), int(horizons[-1])
            # Without `time` it is still its key's newest record, so the key is out of the window.
            updates = updates.without(is_late) if self._stream.time else updates.as_deletes(is_late)
        times = self._live.apply(updates)
        self._changed |= dict.fromkeys(
            np.unique(self._panes_of(times)).tolist(), self._live.revision
        )
        self._window = replace(self._window, late=self._window.late + late)
        if horizon is not None:
            self._move_horizon(horizon)
        counts, added = self._counts, decoded.accepted - late
        self._counts = replace(
            counts, updates=counts.updates + added, deletes=counts.deletes + len(decoded.deletes)
        )
        return added

    def _move_horizon(self, horizon: int) -> None:
        window, state = self._stream.time_window, self._window
        if window and (state.horizon is None or horizon > state.horizon):
            expired = state.expired + self._live.expire(horizon * window.pane)
            self._window = replace(state, horizon=horizon, expired=expired)

    def _panes_of(self, times: Ints) -> Ints:
        window = self._stream.time_window
        return times // window.pane if window else np.zeros(len(times), np.int64)

    def _summarise(self, pane: int, slots: Ints) -> bytes:
        ids = self._live.columns["ids"][slots].tolist() if (watched := self.watched) else []
        apart = list(compress(range(len(ids)), map(watched.__contains__, ids)))
        summary = self._summary_of(np.delete(slots, apart), self._stream.cells)
        self.guesses = summary.scales
        if apart:
            centers = self._summary_of(slots[apart], _CELLS_PER_CENTER * len(apart))
            summary = kcenter.Summary.union([summary, centers])
        self._cells[pane] = summary.cells
        return summary.snapshot().to_bytes()

    def _summary_of(self, slots: Ints, cells: int | None) -> kcenter.Summary:
        summary = self._stream.new_summary()
        summary.resize(cells)
        for batch in self._live.batches(slots):
            summary.add(batch)
        return summary

    def _set_progress(self, progress: Progress) -> None:
        points = len(self._live) + self._window.expired
        progress = replace(progress, points=points, latest=self._counts)
        self.progress = replace(progress, window=self._window) if self._stream.window else progress
        self.weight = self._live.weight
