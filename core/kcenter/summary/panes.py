"""The summaries of a window: one for each pane of time that has points.

A summary cannot forget a point, so a window forgets a whole pane at a time. Every point is in one
pane's summary, or came too late for its pane, or has expired with it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from kcenter.arrays import Ints
from kcenter.batch import Batch
from kcenter.points.batches import take_rows
from kcenter.summary.summary import Summary
from kcenter.window import Window

#: Before any time that a point may have, and far from where a difference would overflow.
_LONG_AGO = -(2**60)


def horizons_of(window: Window, times: Ints, now: int, horizon: int | None) -> Ints:
    """The oldest pane that is kept as each of these points comes, or one for them all.

    It is judged point by point, so that where batches are cut makes no difference.
    """
    ends = np.maximum.accumulate(times) if window.by_events else np.array([now])
    horizons: Ints = (np.maximum(ends, _LONG_AGO) - window.length) // window.pane
    return horizons if horizon is None else np.maximum(horizons, horizon)


@dataclass
class Panes:
    """The panes of one window, by their numbers, and counts of the points that are in none."""

    window: Window
    new_summary: Callable[[], Summary]
    summaries: dict[int, Summary] = field(default_factory=dict)
    #: Each pane's latest time.
    newest: dict[int, int] = field(default_factory=dict)
    #: The panes before this one are gone. It never moves back, though a clock may.
    horizon: int | None = None
    late: int = 0
    expired: int = 0

    def add(self, batch: Batch, times: Ints, now: int) -> None:
        """Count checked points, none of which is after `window.latest(now)`."""
        window, panes = self.window, times // self.window.pane
        horizons = horizons_of(window, times, now, self.horizon)
        horizon = int(horizons[-1])
        late, kept = np.count_nonzero(panes < horizons), panes >= horizon
        self._move_horizon(horizon)
        self.late += int(late)
        self.expired += len(times) - int(late + np.count_nonzero(kept))
        if panes.min() == panes.max() and kept[0]:
            self._add_to_pane(int(panes[0]), batch, times)
            return
        for pane in (horizon + np.flatnonzero(np.bincount(panes[kept] - horizon))).tolist():
            rows = np.flatnonzero(panes == pane)
            self._add_to_pane(pane, take_rows(batch, rows), times[rows])

    def expire(self, now: int) -> None:
        """Let go of the panes that the clock has left behind."""
        if not self.window.by_events:
            self._move_horizon((now - self.window.length) // self.window.pane)

    def _move_horizon(self, horizon: int) -> None:
        self.horizon = horizon if self.horizon is None else max(horizon, self.horizon)
        for pane in [pane for pane in self.summaries if pane < horizon]:
            self.expired += self.summaries.pop(pane).points
            del self.newest[pane]

    def _add_to_pane(self, pane: int, batch: Batch, times: Ints) -> None:
        if pane not in self.summaries:
            self.summaries[pane] = self.new_summary()
        self.summaries[pane].add(batch)
        self.newest[pane] = int(times.max(initial=self.newest.get(pane, times[0])))
