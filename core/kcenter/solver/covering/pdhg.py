"""Approximate solutions of sparse linear programs, by the primal-dual hybrid gradient method.

Source: Pock and Chambolle, "Diagonal Preconditioning for First Order Primal-Dual Algorithms in
Convex Optimization". A step costs two passes over the matrix, and any earlier solution is a good
start, which suits a program that gains and loses rows and columns all the time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from kcenter.arrays import Array, Floats, Ints
from kcenter.jit import summing_kernel

#: The kernel returns after so many entries, so that Ctrl-C and a time limit are noticed.
_ENTRIES_AT_ONCE = 100_000_000
#: Building a program costs as much as so many iterations.
_SETUP_ITERATIONS = 60
#: In an iteration, a row or a column costs as much as so many entries.
_VARIABLE_STEPS = 8


class Iterate(NamedTuple):
    """A number for each column, and one for each row."""

    primal: Floats
    dual: Floats


def improve(
    matrix: csr_array,
    costs: Floats,
    needs: Floats,
    start: Iterate,
    sizes: Iterate,
    steps: int,
    goes_on: Callable[[], bool],
) -> Iterate:
    """Move toward the least `costs @ x` with `matrix @ x >= needs` and x ≥ 0, and its dual.

    Each variable moves in proportion to its entry in `sizes`, the positive size that it is
    expected to have. By Schur's test, these step sizes converge whatever the sizes are.
    The result is the mean of the second half of the iterates, which evens out their circling.
    """
    absolute = abs(matrix)
    primal_step = sizes.primal / np.maximum(absolute.T @ sizes.dual, 1e-300)
    dual_step = sizes.dual / np.maximum(absolute @ sizes.primal, 1e-300)
    entries = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data
    x, y = start.primal.copy(), start.dual.copy()
    state = x, y, x.copy(), primal_step, dual_step
    mean = Iterate(np.zeros(len(x)), np.zeros(len(y)))
    shares = np.repeat([0, 1 / (steps // 2)], steps // 2)
    parts = min(1 + steps * matrix.nnz // _ENTRIES_AT_ONCE, len(shares))
    for number, part in enumerate(np.array_split(shares, parts)):
        if number and not goes_on():
            return Iterate(x, y)
        _iterate(*entries, costs, needs, *state, part, *mean)
    return mean


def steps_for(matrix: csr_array, iterations: int) -> int:
    """The effort of `improve`, with that of building its matrix."""
    return int(
        (iterations + _SETUP_ITERATIONS) * (matrix.nnz + _VARIABLE_STEPS * sum(matrix.shape))
    )


@summing_kernel
def _iterate(
    starts: Ints,
    columns: Array,
    values: Floats,
    costs: Floats,
    needs: Floats,
    x: Floats,
    y: Floats,
    extrapolated: Floats,
    primal_step: Floats,
    dual_step: Floats,
    shares: Floats,
    mean_x: Floats,
    mean_y: Floats,
) -> None:
    """One step for each of `shares`, which is how much that step counts in the means."""
    worth = np.zeros(len(x))
    for share in shares:
        for row in range(len(y)):
            first, last, met = np.uint64(starts[row]), np.uint64(starts[row + 1]), 0.0
            for entry in range(first, last):
                met += values[entry] * extrapolated[columns[entry]]
            dual = y[row] = max(y[row] + dual_step[row] * (needs[row] - met), 0.0)
            mean_y[row] += share * dual
            for entry in range(first, last if dual else first):
                worth[columns[entry]] += values[entry] * dual
        for column in range(len(x)):
            moved = max(x[column] + primal_step[column] * (worth[column] - costs[column]), 0.0)
            extrapolated[column], x[column], worth[column] = 2 * moved - x[column], moved, 0.0
            mean_x[column] += share * moved
