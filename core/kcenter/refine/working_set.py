"""The working set: a summary's cells, and the points that passes have collected from them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints, grown, totals
from kcenter.constraints.limits import Limits
from kcenter.coreset import Coreset
from kcenter.metrics.base import MARGIN
from kcenter.metrics.targets import Targets
from kcenter.points.points import Points
from kcenter.solver.instance import Clients, Instance
from kcenter.solver.lower_bound.relaxation import Relaxation


class WorkingSet:
    """The small instance that stands for all points between two passes.

    Every point that it holds is a facility. The pivots and the collected far points are clients.
    """

    def __init__(self, coreset: Coreset, limits: Limits, fixed: Floats) -> None:
        self._cells, self._limits, self._fixed = coreset, limits, fixed
        pivots, self._radii = coreset.pivots[coreset.demand], coreset.radii[coreset.demand]
        self._pivots = Targets(coreset.metric, coreset.points.vectors[pivots])
        #: The clients' rows, pivots first. They only grow at the end.
        self._client_rows: Ints = coreset.points.rows[pivots]
        #: No more than the weight of each cell's members that are not clients themselves.
        self._rest = np.maximum(coreset.weights[coreset.demand] - coreset.points.weights[pivots], 0)
        self.points = coreset.points.distinct()
        self._rebuild()

    def add(self, clients: list[Points], facilities: list[Points]) -> None:
        """Take in what a pass has found."""
        self.points = Points.concatenate([self.points, *clients, *facilities]).distinct()
        rows = np.concatenate([NO_INDICES, *(points.rows for points in clients)])
        rows = np.setdiff1d(rows, self._client_rows)
        if len(rows):
            self._client_rows = np.concatenate([self._client_rows, rows])
            self._take_out_of_cells(self.points.take(np.searchsorted(self.points.rows, rows)))
        self._rebuild()

    def _take_out_of_cells(self, points: Points) -> None:
        # A point's own cell is not known, so its weight leaves every cell that could hold it.
        radii = self._radii * (1 + MARGIN)
        counts, cell, distances = self._pivots.within(
            points.vectors, np.full(len(points), radii.max())
        )
        inside = distances <= radii[cell]
        weights = np.repeat(points.weights, counts)[inside]
        self._rest = np.maximum(self._rest - totals(cell[inside], weights, len(radii)), 0)

    def _rebuild(self) -> None:
        cells, points = self._cells, self.points
        self._held = Coreset.of_points(cells.metric, cells.schema, points)
        own = np.searchsorted(points.rows, self._client_rows)
        places = Targets(cells.metric, points.vectors[own])
        self._exact = Clients.at(places, points.weights[own], self._fixed, self._limits.outliers)
        # The search takes a cell's other members to be at its pivot; passes correct it.
        weights = self._exact.weights + grown(self._rest, len(own))
        self.instance = Instance.of(self._held, replace(self._exact, weights=weights), self._limits)

    def relaxation(self) -> Relaxation:
        """The instance for lower bounds. It lacks facilities, so a pass must test its witnesses."""
        wide = np.flatnonzero(self._rest)
        clients = self._exact.with_rest(wide, self._radii[wide], self._rest[wide])
        return Relaxation.of(self._held, clients, self._limits)

    def facilities(self, centers: Points, slots: Ints) -> Ints:
        """The facilities of `instance` that open these points in these slots."""
        held, opening = self._held, self.instance.opening
        first = np.searchsorted(held.opening_point, np.searchsorted(self.points.rows, centers.rows))
        return np.searchsorted(opening, first + slots)

    def centers(self, chosen: Ints) -> tuple[Points, Ints]:
        """The inverse of `facilities`."""
        opening = self.instance.opening[chosen]
        return self.points.take(self._held.opening_point[opening]), self._held.opening_slot[opening]
