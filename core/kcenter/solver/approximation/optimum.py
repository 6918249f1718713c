"""The best centers of a small instance, by one integer program for each radius that is tried."""

from __future__ import annotations

from functools import partial

from scipy.sparse import csc_array

from kcenter.arrays import Flags, Ints
from kcenter.solver.approximation.bisection import Approximation, Undecided, bisect_distances
from kcenter.solver.effort import Effort
from kcenter.solver.highs import ANY_NUMBER
from kcenter.solver.instance import Instance
from kcenter.solver.programs import cover


def optimum(instance: Instance, start: Ints, effort: Effort) -> Approximation:
    """Optimal centers for clients without slack, if time allows. `start` is any allowed set."""
    return bisect_distances(instance, start, partial(cover_exactly, instance, effort), effort)


def cover_exactly(
    instance: Instance, effort: Effort, covers: Flags, mass: Ints, nodes: int = ANY_NUMBER
) -> Ints | None:
    """Centers that cover enough, or `None` if there are none. It may raise `Undecided`."""
    matrix, outliers = csc_array(covers, dtype=float), instance.clients.outliers
    outcome = cover(instance.rules, matrix, mass, outliers, effort=effort, nodes=nodes)
    if outcome.values is None and not outcome.settled:
        raise Undecided
    return None if outcome.values is None else outcome.chosen(len(instance))
