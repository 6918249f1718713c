"""One partition's summaries, together with the offset that they have read up to.

A stream with no window has one summary for each partition. A stream with a window has one for each
pane, which is a slice of time, so that old points can be dropped a pane at a time.
"""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

import kcenter
from kcenter.points.batches import join_batches
from kcenter.summary.panes import Panes
from kcenter.window import SECOND, Window
from kcenter_service.config import StreamSettings
from kcenter_service.kafka.manifest import (
    ALL_TIME,
    PaneCounts,
    Progress,
    WindowProgress,
    fingerprint,
    require_same,
)
from kcenter_service.kafka.saves import Save
from kcenter_service.records.decoded import Decoded
from kcenter_service.records.reject_causes import with_rejects
from kcenter_service.records.times import Timing

#: What a save holds: the progress, and each pane's summary as bytes, or `None` if it is unchanged.
SaveContent = tuple[Progress, Mapping[str, bytes | None]]
#: How many points each pane had when it was last saved.
PanePoints = Mapping[str, int]


def restore_state(
    stream: StreamSettings,
    checkpoint: Save | None,
    first: int,
    clock: Callable[[], float] = time.time,
) -> PartitionState:
    """Go on from `checkpoint`, in a partition whose oldest offset is now `first`."""
    progress = checkpoint.manifest.progress if checkpoint else Progress(first, start=first)
    stored = {}
    # Until a record has been read, the settings have shaped nothing and are free to change.
    if checkpoint is None or progress.offset == progress.start:
        progress = Progress(progress.offset, start=progress.start)
    else:
        require_same(checkpoint.manifest.fingerprint, fingerprint(stream))
        for name, content in checkpoint.panes.items():
            stored[name] = kcenter.Summary.from_bytes(content)
            stored[name].question = stream.new_summary().question
            stored[name].resize(stream.cells)
    if (missed := first - progress.offset) > 0:
        progress = replace(progress, offset=first, missed=progress.missed + missed, epoch=UNSET)
    if stream.time_window is None:
        return _AllTimeState(progress, stored[ALL_TIME] if stored else stream.new_summary())
    return _WindowedState(
        progress, _restore_panes(stream, stream.time_window, progress, stored), clock
    )


class PartitionState(ABC):
    """A partition's summaries and its offset.

    They change together and are saved together, so every point counts exactly once. `add`,
    `expire`, `checkpoint` and `snapshot` must all run on one thread. The rest may be used from any.
    """

    def __init__(self, progress: Progress) -> None:
        #: False during an `add`, and for good after one has failed half-way.
        self._is_consistent = True
        self._set_progress(progress)

    def timing(self, timestamps: Callable[[], Mapping[int, int]]) -> Timing | None:
        """What the decoder needs to know of time, if anything."""
        return None

    def add(self, decoded: Decoded, end: int, epoch: int | None = None) -> None:
        """Count what was decoded from the records between our offset and `end`.

        `epoch` is that of the leader that wrote them.
        """
        self._is_consistent = False
        self._add_points(decoded)
        progress = replace(self.progress, offset=end, epoch=UNSET if epoch is None else epoch)
        if decoded.rejects:
            causes = with_rejects(progress.causes or {}, decoded.rejects)
            progress = replace(
                progress, rejected=progress.rejected + decoded.rejected, causes=causes
            )
        self._set_progress(progress)
        self._is_consistent = True

    def expire(self) -> None:  # noqa: B027
        """Drop the panes that have left the window."""

    def checkpoint(self, reusable: PanePoints | None = None) -> SaveContent | None:
        """Everything needed to go on; nothing once an `add` has failed half-way."""
        return self._serialize(reusable or {}, lambda summary: summary)

    def snapshot(self, reusable: PanePoints | None = None) -> SaveContent | None:
        """Only what the solver needs."""
        return self._serialize(reusable or {}, kcenter.Summary.snapshot)

    @abstractmethod
    def _summaries(self) -> Mapping[str, kcenter.Summary]:
        """By the name of their pane, oldest first."""

    @abstractmethod
    def _add_points(self, decoded: Decoded) -> None:
        """Add the points to their summaries."""

    @abstractmethod
    def _with_counts(self, progress: Progress) -> Progress:
        """`progress` with the counts of points as they are now."""

    def _set_progress(self, progress: Progress) -> None:
        """Copy the counts for other threads, which would otherwise wait for a batch to end."""
        summaries = list(self._summaries().values())
        self.progress = self._with_counts(progress)
        self.weight = sum(summary.weight for summary in summaries)
        #: Each guess's scale and cells, in the newest pane.
        self.guesses = summaries[-1].scales if summaries else []

    def _serialize(
        self, reusable: PanePoints, view: Callable[[kcenter.Summary], kcenter.Summary]
    ) -> SaveContent | None:
        if not self._is_consistent:
            return None
        summaries = self._summaries()
        cells = sum(summary.cells for summary in summaries.values())
        return replace(self.progress, cells=cells), {
            name: None if reusable.get(name) == summary.points else view(summary).to_bytes()
            for name, summary in summaries.items()
        }


class _AllTimeState(PartitionState):
    """The state of a stream with no window."""

    def __init__(self, progress: Progress, summary: kcenter.Summary) -> None:
        self._summary = summary
        super().__init__(progress)

    def _summaries(self) -> Mapping[str, kcenter.Summary]:
        return {ALL_TIME: self._summary}

    def _add_points(self, decoded: Decoded) -> None:
        for batch in decoded.batches:
            self._summary.add(batch)

    def _with_counts(self, progress: Progress) -> Progress:
        return replace(progress, points=self._summary.points)


class _WindowedState(PartitionState):
    """The state of a stream with a window."""

    def __init__(self, progress: Progress, panes: Panes, clock: Callable[[], float]) -> None:
        self._panes = panes
        self._clock = clock
        super().__init__(progress)

    def timing(self, timestamps: Callable[[], Mapping[int, int]]) -> Timing:
        return Timing(self._panes.window.latest(self._now()), timestamps())

    def expire(self) -> None:
        if self._is_consistent:
            self._panes.expire(self._now())
            self._set_progress(self.progress)

    def _now(self) -> int:
        return round(self._clock() * SECOND)

    def _summaries(self) -> Mapping[str, kcenter.Summary]:
        return {str(pane): summary for pane, summary in sorted(self._panes.summaries.items())}

    def _add_points(self, decoded: Decoded) -> None:
        # Together, so that points out of order reach each pane in one long run.
        if decoded.batches:
            self._panes.add(
                join_batches(decoded.batches), np.concatenate(decoded.times), self._now()
            )

    def _with_counts(self, progress: Progress) -> Progress:
        panes = self._panes
        counts = {
            pane: PaneCounts(summary.points, summary.cells, panes.newest[pane])
            for pane, summary in panes.summaries.items()
        }
        points = panes.expired + sum(each.points for each in counts.values())
        window = WindowProgress(panes.late, panes.expired, panes.horizon, counts)
        return replace(progress, points=points, window=window)


def _restore_panes(
    stream: StreamSettings, window: Window, progress: Progress, stored: dict[str, kcenter.Summary]
) -> Panes:
    saved = progress.window or WindowProgress()
    summaries = {pane: stored[str(pane)] for pane in saved.panes}
    newest = {pane: counts.newest for pane, counts in saved.panes.items()}
    return Panes(
        window, stream.new_summary, summaries, newest, saved.horizon, saved.late, saved.expired
    )
