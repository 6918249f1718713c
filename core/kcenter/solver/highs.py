"""One call of HiGHS, which ends at the time limit and at Ctrl-C."""

from __future__ import annotations

import math
import threading
from concurrent.futures import Future, wait
from dataclasses import dataclass

import highspy
import numpy as np
from scipy.sparse import csc_array

from kcenter.arrays import Floats, Ints
from kcenter.solver.effort import ROUND_TRIP, Effort

ANY_NUMBER = 2**31 - 1
#: HiGHS keeps its own time limit, except while it prepares a large program. After this many
#: seconds more, it is left to end by itself.
_GRACE_SECONDS = 0.25


@dataclass(frozen=True)
class Outcome:
    """`values` is a solution, if one was found. `settled` says that there is none better."""

    values: Floats | None
    settled: bool

    @property
    def infeasible(self) -> bool:
        return self.settled and self.values is None

    def chosen(self, facilities: int) -> Ints:
        """The facilities that the first variables open."""
        assert self.values is not None
        return np.flatnonzero(self.values[:facilities] > 0.5)


UNSETTLED = Outcome(None, False)


def minimise(
    costs: Floats,
    matrix: csc_array,
    bounds: Floats,
    integers: int,
    effort: Effort | None = None,
    nodes: int = ANY_NUMBER,
) -> Outcome:
    """Minimise `costs @ x` for x in [0, 1] with `matrix @ x <= bounds`.

    The first `integers` variables are whole. Columns beyond those of `costs` are free of cost,
    and may be any whole number from 0. Work is bounded in nodes, so outcomes repeat.
    """
    if not len(costs):
        return Outcome(np.empty(0) if (bounds >= 0).all() else None, True)
    seconds = effort.seconds_left() if effort else math.inf
    if effort and seconds <= 0:
        effort.cut_short = True
        return UNSETTLED
    matrix, solver = csc_array(matrix), highspy.Highs()
    options = {"output_flag": False, "mip_rel_gap": 0.0, "mip_max_nodes": nodes, "threads": 1}
    for name, value in (options | {"time_limit": seconds}).items():
        solver.setOptionValue(name, value)
    _load(solver, costs, matrix, bounds, integers)
    has_ended = _run(solver, seconds + _GRACE_SECONDS)
    if effort:
        effort.in_time()
    if not has_ended:
        return UNSETTLED
    status, info = solver.getModelStatus(), solver.getInfo()
    if effort:
        per_iteration = 20_000 + 200 * matrix.shape[0] + 2 * matrix.nnz
        effort.spent += 10 * ROUND_TRIP + max(info.simplex_iteration_count, 0) * per_iteration
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return Outcome(
        np.array(solver.getSolution().col_value[: len(costs)]) if found else None,
        status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible),
    )


def _load(
    solver: highspy.Highs, costs: Floats, matrix: csc_array, bounds: Floats, integers: int
) -> None:
    rows, columns = matrix.shape
    is_extra = np.arange(columns) >= len(costs)
    # This form takes arrays whole. `HighsLp` copies them number by number, and holds the GIL.
    solver.passModel(
        *(columns, rows, matrix.nnz),
        *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(np.pad(costs, (0, columns - len(costs))), np.zeros(columns)),
        np.where(is_extra, np.inf, 1.0),
        *(np.full(rows, -np.inf), bounds),
        *(matrix.indptr, matrix.indices, matrix.data),
        (is_extra | (np.arange(columns) < integers)).astype(np.int32),
    )


def _run(solver: highspy.Highs, seconds: float) -> bool:
    """Whether it ended within `seconds`. It has its own thread, so that this one hears signals."""
    ended: Future[object] = Future()

    def work() -> None:
        try:
            ended.set_result(solver.run())
        except Exception as error:
            ended.set_exception(error)

    try:
        threading.Thread(target=work, name="highs").start()
        wait([ended], seconds if seconds < threading.TIMEOUT_MAX else None)
    finally:
        if not ended.done():
            # It reads this option as it goes. A callback would take the GIL at every iteration.
            solver.setOptionValue("time_limit", 0.0)
    if ended.done():
        ended.result()
    return ended.done()
