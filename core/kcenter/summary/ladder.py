"""The ladder: small guesses, a few percent apart, which bound the radius in many dimensions.

There the cells of a summary are nearly as wide as the best radius, and a bound must add that width.
A *rung* is a guess of few cells that are never merged. A point joins the first pivot within the
rung's scale, or else becomes a pivot. So the pivots, as centers, reach every point within that
scale. A rung that is full counts the weight that it cannot place, for questions with outliers, and
is dropped when that grows too large.

The top rung is one cell of all points. Any coarser rung would be the same, so such rungs are made
only when a point falls outside it, and no scale needs to be known in advance.

Scales and radii are lengths under the metric's norm. On a sphere they are chords.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kcenter.arrays import Array, Flags, Floats, Ints, grown
from kcenter.coreset import Rung
from kcenter.metrics.base import Metric, Norm
from kcenter.metrics.targets import Targets
from kcenter.summary.candidates import BANNED
from kcenter.summary.cells import CellArrays
from kcenter.summary.guess import SMALLEST_SCALE
from kcenter.summary.ladder_kernel import PivotTable, RungArrays, place_points
from kcenter.summary.settings import LadderLimits

#: Scales are powers of this, which is also the most that the bound loses between two rungs.
_STEP = 2 ** (1 / 40)
#: More rungs than this come only from a few very far points, and are thinned out.
MOST_RUNGS = 128
#: Thinning spares about so many rungs at each end, where the useful scales are.
_DENSE_END = 8
#: A point may try so many pivots on average, for each cell of one full rung. Data that fills few of
#: its dimensions would need more, and has narrow cells anyway.
_TRIES_PER_CELL = 1.5
#: That is checked after every so many points, so where batches are cut makes no difference.
_CHECKED_EVERY = 1024
#: The first scale, and how central each first point is, are judged from so many of them.
_SAMPLE = 256
#: A point is central if this share of the sample is near it.
_NEIGHBOURHOOD = 1 / 16
#: The table of pivots has room for twice those in use, and so many more.
_SPARE_PIVOTS = 64


class Ladder:
    """Rungs from fine to coarse, each of which accounts for every point."""

    _table: PivotTable
    _arrays: RungArrays

    def __init__(
        self,
        metric: Metric,
        rows: Ints,
        vectors: Floats,
        takes_members: Flags,
        rungs: Sequence[Rung],
        seen: int = 0,
    ) -> None:
        """The rungs' `pivots` index the three columns, of which the ladder copies what it needs."""
        assert metric.norm is not None
        self.metric, self._norm = metric, int(metric.norm)
        #: How many points were placed one by one.
        self.seen = seen
        self._hold(rows, vectors, takes_members, rungs)

    @staticmethod
    def of(metric: Metric, cells: CellArrays, limits: LadderLimits) -> Ladder:
        """The ladder for two or more cells that have no width.

        The central ones go first: they make the pivots that reach most, so that fewer are needed.
        """
        size, may_open = len(cells), _may_open(cells)
        sampled = np.arange(size) % max(2, size // min(_SAMPLE, limits.cells)) == 0
        rank = int(_NEIGHBOURHOOD * sampled.sum())
        nearest, spread = np.empty(size), np.empty(size)
        for part, gaps in Targets(metric, cells.vectors[sampled]).blocks(cells.vectors):
            gaps.sort(1)
            nearest[part], spread[part] = gaps[:, 0], gaps[:, rank]
        order = np.lexsort((spread, ~may_open))
        # At this scale as many pivots as the sample has would miss most points.
        finest = _length(metric, np.quantile(nearest[~sampled], sampled.sum() / limits.cells / 4))
        first = order[:1]
        top = Rung(_scale_above(finest), 0 * first, 0 * cells.weights[first], np.zeros(1), 0)
        ladder = Ladder(metric, cells.rows[first], cells.vectors[first], np.ones(1, bool), [top])
        # Of the whole weight, since the points that are hard to reach come last.
        spared = max(limits.uncovered, limits.uncovered_share * float(cells.weights.sum()))
        columns = cells.rows[order], cells.vectors[order], cells.weights[order], may_open[order]
        ladder._place(*columns, replace(limits, uncovered=spared), 0)
        return ladder

    def add(self, cells: CellArrays, limits: LadderLimits, start: int = 0) -> Ints:
        """Place cells that have no width from `start` on, and return the rows of all pivots."""
        self._place(cells.rows, cells.vectors, cells.weights, _may_open(cells), limits, start)
        return self._table.rows[: self._table.used[0]]

    def contents(self) -> tuple[Ints, Floats, Flags, list[Rung]]:
        """Copies of the arguments that make this ladder, with the pivots in input order."""
        table, rungs = self._table, self._rungs()
        kept = _pivots_of(rungs)
        kept = kept[np.argsort(table.rows[kept])]
        return table.rows[kept], table.vectors[kept], table.takes_members[kept], _onto(rungs, kept)

    @property
    def rows(self) -> Ints:
        """The rows of the pivots."""
        return self._table.rows[_pivots_of(self._rungs())]

    def rungs_among(self, rows: Ints) -> tuple[Rung, ...]:
        """The rungs in the metric's distances, with pivots that index these ascending rows."""
        return tuple(
            replace(
                rung,
                scale=float(_distances(self.metric, np.array([rung.scale]))[0]),
                pivots=np.searchsorted(rows, self._table.rows[rung.pivots]),
                radii=_distances(self.metric, rung.radii),
            )
            for rung in self._rungs()
        )

    def shifted(self, by: int) -> Ladder:
        """A copy, later in the input."""
        rows, vectors, takes_members, rungs = self.contents()
        return Ladder(self.metric, rows + by, vectors, takes_members, rungs, self.seen)

    def joined(self, other: Ladder, limits: LadderLimits) -> Ladder:
        """The ladder of two disjoint inputs. Each rung has the cells of both side by side."""
        (*ours, own), (*theirs, others) = self.contents(), other.contents()
        columns: list[Array] = [np.concatenate(pair) for pair in zip(ours, theirs, strict=True)]
        rows, vectors, takes_members = columns
        others = [replace(rung, pivots=rung.pivots + len(ours[0])) for rung in others]
        total = own[-1].weights + others[-1].weights
        spared = max(limits.uncovered, limits.uncovered_share * float(total[0]))
        rungs = []
        for scale in sorted({rung.scale for rung in [*own, *others]}):
            fitting = [[rung for rung in each if rung.scale <= scale] for each in (own, others)]
            if all(fitting):
                rung = _side_by_side(scale, fitting[0][-1], fitting[1][-1], limits.cells)
                rungs += [rung] * bool(rung.uncovered <= spared)
        top = own[-1]
        apart = self._between(vectors[top.pivots[0]], vectors[others[-1].pivots[0]])
        radius = max(top.radii[0], apart + others[-1].radii[0])
        scale = _scale_above(max(radius, top.scale, others[-1].scale))
        rungs.append(Rung(scale, top.pivots, total, np.array([radius]), 0))
        seen = self.seen + other.seen
        return Ladder(self.metric, rows, vectors, takes_members, _thinned(rungs), seen)

    def _place(
        self,
        rows: Ints,
        vectors: Floats,
        weights: Array,
        may_open: Flags,
        limits: LadderLimits,
        start: int,
    ) -> None:
        kind = np.result_type(self._arrays.weights, weights)
        self._arrays = self._arrays.with_room(limits.cells, kind)
        vectors, weights = np.ascontiguousarray(vectors), weights.astype(kind, copy=False)
        spared = float(limits.uncovered), float(limits.uncovered_share)
        while start < len(rows):
            stop = min(len(rows), start + _CHECKED_EVERY - self.seen % _CHECKED_EVERY)
            state = self._table, self._arrays, self._norm, limits.cells
            reached = place_points(*state, *spared, rows, vectors, weights, may_open, start, stop)
            self.seen, start = self.seen + reached - start, reached
            if reached < stop:
                rungs = _thinned(self._rungs_to_reach(vectors[reached]))
            elif self.seen % _CHECKED_EVERY == 0:
                rungs = _affordable(self._rungs(), _TRIES_PER_CELL * limits.cells)
                if len(rungs) == len(self._arrays.scales):
                    continue
            else:
                break
            table = self._table
            self._hold(table.rows, table.vectors, table.takes_members, rungs)
            self._arrays = self._arrays.with_room(limits.cells, kind)

    def _rungs_to_reach(self, vector: Floats) -> list[Rung]:
        """The rungs, and as many copies of the top one as it takes to hold this vector."""
        rungs = self._rungs()
        top = rungs[-1]
        length = self._between(vector, self._table.vectors[top.pivots[0]])
        # The kernel adds in another order, and must not find the vector outside again.
        if (length := length * (1 + 1e-9)) <= top.scale:
            return rungs
        powers = np.arange(_power_above(top.scale), _power_above(length) + 1)
        from_end = np.minimum(powers - powers[0], powers[-1] - powers)
        powers = powers[(from_end < MOST_RUNGS // 2) | (from_end % (len(powers) // 64 + 1) == 0)]
        return rungs + [replace(top, scale=_STEP**power) for power in powers.tolist()]

    def _between(self, first: Floats, second: Floats) -> float:
        order = {Norm.SQUARES: 2, Norm.SUM: 1, Norm.MAX: np.inf}[Norm(self._norm)]
        return float(np.linalg.norm(first - second, order))

    def _rungs(self) -> list[Rung]:
        arrays = self._arrays
        return [
            Rung(
                float(arrays.scales[place]),
                arrays.pivots[place, :size].copy(),
                arrays.weights[place, :size].copy(),
                arrays.radii[place, :size].copy(),
                arrays.uncovered[place].item(),
            )
            for place, size in enumerate(arrays.sizes.tolist())
            if size
        ]

    def _hold(
        self, rows: Ints, vectors: Floats, takes_members: Flags, rungs: Sequence[Rung]
    ) -> None:
        kept = _pivots_of(rungs)
        room = 2 * len(kept) + _SPARE_PIVOTS
        rows, vectors = grown(rows[kept], room), grown(vectors[kept], room)
        self._table = PivotTable.of(rows, vectors, grown(takes_members[kept], room), len(kept))
        self._arrays = RungArrays.of(_onto(rungs, kept))


class LadderUnion:
    """The ladder of several inputs. There is none if one with wide cells comes without its own."""

    def __init__(self, limits: LadderLimits) -> None:
        self._limits = limits
        self._ladder: Ladder | None = None
        self._exact: list[CellArrays] = []
        self._has_all = True

    def add(self, cells: CellArrays, ladder: Ladder | None, first_row: int = 0) -> None:
        """Take an input's cells, and its ladder, whose rows count from `first_row`."""
        if not cells.all_radii.any():
            self._exact += [cells] * bool(len(cells))
        elif ladder is None or not self._has_all:
            self._ladder, self._has_all = None, False
        else:
            ladder = ladder.shifted(first_row)
            self._ladder = self._ladder.joined(ladder, self._limits) if self._ladder else ladder

    def finish(self) -> Ladder | None:
        """The ladder, if any input had one and it accounts for them all."""
        exact, self._exact = self._exact, []
        if self._ladder:
            for cells in exact:
                self._ladder.add(cells, self._limits)
        return self._ladder


def _may_open(cells: CellArrays) -> Flags:
    """The pivots that could be centers for the default question."""
    candidates = cells.candidates_like_first(cells.rows) if cells.are_alike else cells.candidates
    is_own = candidates["row"] == cells.rows[candidates["cell"]]
    may_open = np.zeros(len(cells), bool)
    may_open[candidates["cell"][is_own & (candidates["priority"] > BANNED)]] = True
    return may_open


def _length(metric: Metric, gap: float) -> float:
    return math.sqrt(gap) if metric.norm == Norm.SQUARES else float(gap)


def _distances(metric: Metric, lengths: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return metric.to_distance(lengths**2 if metric.norm == Norm.SQUARES else lengths)


def _power_above(length: float) -> int:
    # A scale that is a power already must not stay where it is by rounding.
    return math.floor(math.log(max(length, SMALLEST_SCALE), _STEP) + 1e-6) + 1


def _scale_above(length: float) -> float:
    return float(_STEP ** _power_above(length))


def _pivots_of(rungs: Sequence[Rung]) -> Ints:
    return np.unique(np.concatenate([rung.pivots for rung in rungs]))


def _onto(rungs: Sequence[Rung], kept: Ints) -> list[Rung]:
    """The rungs, with each pivot as its place in `kept`."""
    place = np.empty(kept.max() + 1, np.int64)
    place[kept] = np.arange(len(kept))
    return [replace(rung, pivots=place[rung.pivots]) for rung in rungs]


def _side_by_side(scale: float, first: Rung, second: Rung, most: int) -> Rung:
    """The heaviest cells of both. The weight of the others counts as uncovered."""
    weights = np.append(first.weights, second.weights)
    order = np.argsort(-weights, kind="stable")
    kept, dropped = order[:most], order[most:]
    pivots, radii = np.append(first.pivots, second.pivots), np.append(first.radii, second.radii)
    uncovered = first.uncovered + second.uncovered + weights[dropped].sum().item()
    return Rung(scale, pivots[kept], weights[kept], radii[kept], uncovered)


def _thinned(rungs: list[Rung]) -> list[Rung]:
    """At most `MOST_RUNGS`, which are the farther apart the farther they are from both ends."""
    powers = np.log([rung.scale for rung in rungs]) / math.log(_STEP)
    from_end = np.minimum(powers - powers[0], powers[-1] - powers) + _DENSE_END
    return _within(rungs, np.ones(len(rungs)), MOST_RUNGS, from_end)


def _affordable(rungs: list[Rung], most_tries: float) -> list[Rung]:
    """Rungs in which a point tries at most so many pivots, if it is like the points so far."""
    total = float(rungs[-1].weights[0]) or 1.0
    tries = np.array(
        [
            (rung.weights / total) @ np.arange(len(rung.weights))
            + rung.uncovered / total * len(rung.weights)
            for rung in rungs
        ]
    )
    return _within(rungs, tries, most_tries, np.sqrt(tries + 1))


def _within(rungs: list[Rung], costs: Floats, most: float, spacing: Floats) -> list[Rung]:
    """Drop inner rungs until the costs fit, so that the steps left go about as `spacing`."""
    kept, logs = np.arange(len(rungs)), np.log([rung.scale for rung in rungs])
    while len(kept) > 2 and costs[kept].sum() > most:
        steps = logs[kept[2:]] - logs[kept[:-2]]
        kept = np.delete(kept, 1 + (steps / spacing[kept[1:-1]]).argmin())
    return [rungs[place] for place in kept]
