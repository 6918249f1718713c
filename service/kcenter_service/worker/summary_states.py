"""The states of partitions that keep only summaries.

A stream with no window has one summary for each partition. A stream with a window has one for each
pane, which is a slice of time, so that old points can be dropped a pane at a time.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping

import numpy as np
from msgspec.structs import replace

import kcenter
from kcenter.points.batches import join_batches
from kcenter.summary.panes import Panes
from kcenter_service.config import StreamSettings
from kcenter_service.kafka.manifest import ALL_TIME, PaneCounts, Progress, WindowProgress
from kcenter_service.records.decoded import Decoded
from kcenter_service.worker.partition_state import PartitionState, Revisions, SaveContent


class _SummaryState(PartitionState):
    def checkpoint(self, reusable: Revisions | None = None) -> SaveContent | None:
        return self._serialize(reusable or {}, lambda summary: summary)

    def snapshot(self, reusable: Revisions | None = None) -> SaveContent | None:
        return self._serialize(reusable or {}, kcenter.Summary.snapshot)

    @abstractmethod
    def _summaries(self) -> Mapping[str, kcenter.Summary]:
        """By the name of their pane, oldest first."""

    @abstractmethod
    def _with_counts(self, progress: Progress) -> Progress:
        """`progress` with the counts of points as they are now."""

    def _set_progress(self, progress: Progress) -> None:
        summaries = list(self._summaries().values())
        self.progress = self._with_counts(progress)
        self.weight = sum(summary.weight for summary in summaries)
        self.guesses = summaries[-1].scales if summaries else []

    def _serialize(
        self, reusable: Revisions, view: Callable[[kcenter.Summary], kcenter.Summary]
    ) -> SaveContent | None:
        if not self._is_consistent:
            return None
        summaries = self._summaries()
        cells = sum(summary.cells for summary in summaries.values())
        return replace(self.progress, cells=cells), {
            name: None if reusable.get(name) == summary.points else view(summary).to_bytes()
            for name, summary in summaries.items()
        }


class AllTimeState(_SummaryState):
    """The state of a stream with no window."""

    def __init__(
        self,
        stream: StreamSettings,
        progress: Progress,
        stored: Mapping[str, bytes],
        clock: Callable[[], float],
    ) -> None:
        self._summary = _restored(stream, stored[ALL_TIME]) if stored else stream.new_summary()
        super().__init__(stream, progress, clock)

    def _summaries(self) -> Mapping[str, kcenter.Summary]:
        return {ALL_TIME: self._summary}

    def _add_points(self, decoded: Decoded) -> int:
        for batch in decoded.batches:
            self._summary.add(batch)
        return decoded.accepted

    def _with_counts(self, progress: Progress) -> Progress:
        return replace(progress, points=self._summary.points)


class WindowedState(_SummaryState):
    """The state of a stream with a window."""

    def __init__(
        self,
        stream: StreamSettings,
        progress: Progress,
        stored: Mapping[str, bytes],
        clock: Callable[[], float],
    ) -> None:
        assert stream.time_window is not None
        saved = progress.window or WindowProgress()
        summaries = {pane: _restored(stream, stored[str(pane)]) for pane in saved.panes}
        newest = {pane: counts.newest for pane, counts in saved.panes.items()}
        counts = saved.horizon, saved.late, saved.expired
        self._panes = Panes(stream.time_window, stream.new_summary, summaries, newest, *counts)
        super().__init__(stream, progress, clock)

    def expire(self) -> None:
        if self._is_consistent:
            self._panes.expire(self._now())
            self._set_progress(self.progress)

    def _summaries(self) -> Mapping[str, kcenter.Summary]:
        return {str(pane): summary for pane, summary in sorted(self._panes.summaries.items())}

    def _add_points(self, decoded: Decoded) -> int:
        late = self._panes.late
        # Together, so that points out of order reach each pane in one long run.
        if decoded.batches:
            self._panes.add(
                join_batches(decoded.batches), np.concatenate(decoded.times), self._now()
            )
        return decoded.accepted - (self._panes.late - late)

    def _with_counts(self, progress: Progress) -> Progress:
        panes = self._panes
        counts = {
            pane: PaneCounts(summary.points, summary.cells, panes.newest[pane])
            for pane, summary in panes.summaries.items()
        }
        points = panes.expired + sum(each.points for each in counts.values())
        window = WindowProgress(panes.late, panes.expired, panes.horizon, counts)
        return replace(progress, points=points, window=window)


def _restored(stream: StreamSettings, stored: bytes) -> kcenter.Summary:
    summary = kcenter.Summary.from_bytes(stored)
    summary.question = stream.new_summary().question
    summary.resize(stream.cells)
    return summary
