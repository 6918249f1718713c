"""Where the points of the whole input may be, as far as a coreset knows.

Any allowed set of k input points can trade each for a delegate of the same cell, and stay
allowed. So whatever bounds the allowed sets of delegates, with each one free to move within
its cell, bounds the optimum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Floats, Ints, run_starts, totals
from kcenter.coreset import Coreset
from kcenter.diversity.choices import Choices
from kcenter.diversity.ground import Ground
from kcenter.metrics.targets import Targets


@dataclass(frozen=True)
class Sites:
    """Balls: a cell, or a point on its own where its cell's members are all delegates."""

    targets: Targets
    radii: Floats
    k: int
    choices: Choices
    #: The candidates that are delegates, and the site of each.
    delegates: Ints
    homes: Ints
    #: The sites of truncated cells in which the trade may fail. They may hold any k points.
    hiding: Ints

    @staticmethod
    def of(coreset: Coreset, candidates: Ints, ground: Ground) -> Sites:
        """`candidates` are the ground's places in the coreset's points, ascending."""
        cell_of = np.full(len(coreset.points), -1)
        in_cell = coreset.opening_cell >= 0
        cell_of[coreset.opening_point[in_cell]] = coreset.opening_cell[in_cell]
        known = np.flatnonzero(cell_of >= 0)
        shown = totals(cell_of[known], coreset.points.weights[known], len(coreset.pivots))
        is_partial = shown < coreset.weights

        delegates = np.flatnonzero(cell_of[candidates] >= 0)
        cells = cell_of[candidates[delegates]]
        truncated = np.flatnonzero(is_partial & np.isfinite(coreset.floors))
        hiding = np.setdiff1d(truncated, _complete(ground, delegates, cells, truncated))
        at = np.where(is_partial[cells], coreset.pivots[cells], candidates[delegates])
        places, homes = np.unique(np.append(at, coreset.pivots[hiding]), return_inverse=True)
        radii = np.zeros(len(coreset.points))
        radii[coreset.pivots[is_partial]] = coreset.radii[is_partial]
        targets = ground.targets
        if not np.array_equal(places, candidates):
            targets = Targets(coreset.metric, coreset.points.vectors[places])
        split = homes[: len(at)], homes[len(at) :]
        return Sites(targets, radii[places], ground.k, ground.choices, delegates, *split)

    @property
    def occupants(self) -> Ints:
        """Each site, as often as points of one set may be in it."""
        return np.append(self.homes, np.repeat(self.hiding, self.k))

    def heaviest(self, weights: Floats) -> Ints:
        """k sites, whose total weight no allowed set of input points exceeds."""
        if len(self.hiding):
            occupants = self.occupants
            return occupants[np.argsort(-weights[occupants])[: self.k]]
        order = self.delegates[np.argsort(-weights[self.homes])]
        return self.homes[np.searchsorted(self.delegates, self.choices.basis(order, self.k))]


def _complete(ground: Ground, delegates: Ints, cells: Ints, asked: Ints) -> list[int]:
    """Those of the `asked` cells with k independent delegates, of which one can always be added."""
    order = np.argsort(cells, kind="stable")
    order = order[np.isin(cells[order], asked)]
    parts = np.split(order, np.flatnonzero(run_starts(cells[order]))[1:])
    return [
        cells[part[0]]
        for part in parts
        if len(part) >= ground.k == len(ground.choices.basis(delegates[part], ground.k))
    ]
