"""The 3-approximation with multiplicities, for robust matroid and knapsack center.

Source: Chakrabarty and Negahbani, "Generalized Center Problems with Outliers", with the
multiplicities of Pietracaprina, Pucci and Soldà, "Coreset-based Strategies for Robust
Center-type Problems", Theorem 2.5.

For a radius r, a linear program says how far each client is left out. The best covered clients
become *representatives*, whose balls of facilities are disjoint, and adopt the clients whose
balls meet theirs. A center in a representative's ball is within 3r of all that it adopted. If
no allowed set serves enough adopted weight, that fact is an inequality which the program's
solution breaks, and it is solved again.

It holds the clients × facilities matrix, so it is for small instances.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array, vstack

from kcenter.arrays import Flags, Floats, Ints
from kcenter.solver.approximation.ball_matching import serve_most
from kcenter.solver.approximation.bisection import (
    Approximation,
    Undecided,
    bisect_distances,
    cover_exactly,
)
from kcenter.solver.effort import Effort
from kcenter.solver.highs import LOOSENESS, cover_rows, minimise, under_rules
from kcenter.solver.instance import Instance

#: Each cut removes the program's solution, but that need not end soon.
_MOST_CUTS = 500
#: HiGHS tells this many units of weight apart, so heavier outliers are counted in larger units.
_MOST_UNITS = 50_000
#: The nodes of exact search for a radius that those units cannot decide.
_MOST_NODES = 300


def approximate(
    instance: Instance, start: Ints, effort: Effort, tolerance: float = 0.0
) -> Approximation:
    """Centers within 3·(1 + tolerance) of the optimum, for clients without slack.

    `start` is any allowed set; it is returned only if it is optimal or time runs out.
    """
    cuts = 0

    def decide(covers: Flags, mass: Ints) -> Ints | None:
        nonlocal cuts
        attempt = _RoundOrCut(instance, covers, mass, effort)
        chosen = attempt.round_or_cut()
        cuts += attempt.cuts
        return chosen

    found = bisect_distances(instance, start, decide, effort, tolerance)
    return replace(found, cuts=cuts)


class _RoundOrCut:
    """The method at one radius. `covers` is clients × facilities."""

    def __init__(self, instance: Instance, covers: Flags, mass: Ints, effort: Effort) -> None:
        self.instance, self.covers, self.mass, self.effort = instance, covers, mass, effort
        self.outliers = instance.clients.outliers
        self._cut_rows: list[Floats] = []

    @property
    def cuts(self) -> int:
        return len(self._cut_rows)

    def round_or_cut(self) -> Ints | None:
        """Centers of radius at most 3r, or `None` if no centers have radius r."""
        while self.cuts < _MOST_CUTS and self.effort.in_time():
            left_out = self._relax() if self.outliers else np.zeros(len(self.mass))
            if left_out is None:
                return None
            representatives, adopted = self._representatives(left_out)
            unit = 1 + self.outliers // _MOST_UNITS
            too_much = self.outliers // unit + 1
            # More than the outliers can excuse is as good as any weight.
            worth = np.where(adopted > self.outliers, too_much, adopted // unit)
            balls = [np.flatnonzero(ball) for ball in self.covers[representatives]]
            chosen = serve_most(self.instance, balls, worth, self.effort)
            unserved = ~self.covers[representatives][:, chosen].any(1)
            if adopted[unserved].sum() <= self.outliers:
                return chosen
            if not self.outliers:
                return None
            if (
                worth[unserved].sum() < too_much
                or worth @ left_out[representatives] > too_much - 0.5
            ):
                # In these units the cut would be false, or would not remove the solution.
                rules, effort = self.instance.rules, self.effort
                return cover_exactly(
                    rules, self.outliers, effort, self.covers, self.mass, _MOST_NODES
                )
            row = np.zeros(self.covers.shape[1] + len(self.mass))
            row[self.covers.shape[1] + representatives] = -worth / too_much
            self._cut_rows.append(row)
        raise Undecided

    def _relax(self) -> Floats | None:
        """How far a fractional solution that meets all cuts leaves out each client."""
        facilities = self.covers.shape[1]
        matrix, bounds = cover_rows(csc_array(self.covers, dtype=float), self.mass, self.outliers)
        light = np.append(np.zeros(facilities), self.mass <= self.outliers).astype(float)
        if self._cut_rows:
            matrix = vstack([matrix, csc_array(np.array(self._cut_rows) * light)])
            bounds = np.concatenate([bounds, np.full(self.cuts, LOOSENESS - 1)])
        program = under_rules(self.instance.rules, matrix, bounds)
        result = minimise(light, *program, 0, self.effort)
        if not result.settled:
            raise Undecided
        return None if result.values is None else (result.values * light)[facilities:]

    def _representatives(self, left_out: Floats) -> tuple[Ints, Ints]:
        free = np.ones(len(self.mass), bool)
        representatives, adopted = [], []
        for client in np.argsort(left_out, kind="stable").tolist():
            if free[client]:
                adopts = free & self.covers[:, self.covers[client]].any(1)
                adopts[client] = True
                free &= ~adopts
                representatives.append(client)
                adopted.append(self.mass[adopts].sum())
        return np.array(representatives, np.int64), np.array(adopted, np.int64)
