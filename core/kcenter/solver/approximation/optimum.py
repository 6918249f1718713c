"""The best centers of a small instance, by one integer program for each radius that is tried."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array

from kcenter.arrays import Flags, Ints
from kcenter.solver.approximation.bisection import Approximation, Undecided, bisect_distances
from kcenter.solver.effort import Effort
from kcenter.solver.instance import Instance
from kcenter.solver.programs import choose, cover_rows


def optimum(instance: Instance, start: Ints, effort: Effort) -> Approximation:
    """Optimal centers for clients without slack, if time allows. `start` is any allowed set."""

    def attempt(covers: Flags, mass: Ints) -> Ints | None:
        rows = cover_rows(csc_array(covers, dtype=float), mass, instance.clients.outliers)
        costs = np.zeros(len(instance) + len(mass))
        outcome = choose(instance.rules, costs, *rows, integers=len(mass), effort=effort)
        if outcome.values is None and not outcome.settled:
            raise Undecided
        return None if outcome.values is None else outcome.chosen(len(instance))

    return bisect_distances(instance, start, attempt)
