"""Linear and integer programs, by HiGHS."""

from __future__ import annotations

import math
from dataclasses import dataclass

import highspy
import numpy as np
from scipy.sparse import csc_array, hstack, vstack

from kcenter.arrays import Floats, Ints
from kcenter.constraints.rules import Rules
from kcenter.solver.effort import ROUND_TRIP, Effort

_ANY_NUMBER = 2**31 - 1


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


def minimise(
    costs: Floats,
    matrix: csc_array,
    bounds: Floats,
    integers: int,
    effort: Effort | None = None,
    nodes: int = _ANY_NUMBER,
) -> Outcome:
    """Minimise `costs @ x` for x in [0, 1] with `matrix @ x <= bounds`.

    The first `integers` variables are whole. Work is bounded in nodes, so outcomes repeat.
    """
    if not len(costs):
        return Outcome(np.empty(0) if (bounds >= 0).all() else None, True)
    model, matrix = highspy.HighsLp(), csc_array(matrix)
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = costs, 0 * costs, np.ones(len(costs))
    model.row_lower_, model.row_upper_ = np.full(len(bounds), -np.inf), bounds
    columns = model.a_matrix_
    columns.start_, columns.index_, columns.value_ = matrix.indptr, matrix.indices, matrix.data
    if integers:
        whole, real = highspy.HighsVarType.kInteger, highspy.HighsVarType.kContinuous
        model.integrality_ = [whole] * integers + [real] * (len(costs) - integers)

    solver = highspy.Highs()
    seconds = max(effort.seconds_left(), 1e-3) if effort else math.inf
    options = {"output_flag": False, "mip_rel_gap": 0.0, "mip_max_nodes": nodes}
    for name, value in (options | {"time_limit": seconds}).items():
        solver.setOptionValue(name, value)
    solver.passModel(model)
    solver.run()
    status, info = solver.getModelStatus(), solver.getInfo()
    if effort:
        per_iteration = 20_000 + 200 * matrix.shape[0] + 2 * matrix.nnz
        effort.spent += 10 * ROUND_TRIP + max(info.simplex_iteration_count, 0) * per_iteration
        effort.in_time()
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return Outcome(
        np.array(solver.getSolution().col_value) if found else None,
        status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible),
    )


def under_rules(rules: Rules, matrix: csc_array, bounds: Floats) -> tuple[csc_array, Floats]:
    """Add the rules to inequalities whose first variables are the facilities."""
    padding = csc_array((len(rules.bounds), matrix.shape[1] - len(rules)))
    stated = hstack([rules.matrix, padding], format="csc")
    return vstack([matrix, stated], format="csc"), np.concatenate([bounds, rules.bounds])


def choose(
    rules: Rules,
    costs: Floats,
    matrix: csc_array | None = None,
    bounds: Floats | None = None,
    *,
    integers: int = 0,
    effort: Effort | None = None,
    nodes: int = _ANY_NUMBER,
    tries: int = _ANY_NUMBER,
) -> Outcome:
    """Minimise over the sets of facilities that the rules allow.

    The facilities are the first variables; `integers` more are whole. HiGHS knows the rules only
    as far as they are stated, and only to its tolerance, so each solution is checked.
    """
    if matrix is None or bounds is None:
        matrix, bounds = csc_array((0, len(costs))), np.empty(0)
    for _ in range(tries):
        program = under_rules(rules, matrix, bounds)
        outcome = minimise(costs, *program, len(rules) + integers, effort, nodes)
        if outcome.values is None:
            return outcome
        chosen, stated = outcome.chosen(len(rules)), len(rules.bounds)
        if rules.allows(chosen):
            return outcome
        if len(rules.bounds) == stated:
            # The set is over the budget by a hair, and so is any that contains it.
            row = np.zeros((1, len(costs)))
            row[0, chosen] = 1
            matrix, bounds = vstack([matrix, csc_array(row)]), np.append(bounds, len(chosen) - 1)
    return Outcome(None, False)


def cover_rows(covers: csc_array, mass: Ints, outliers: int) -> tuple[csc_array, Floats]:
    """Say that all clients but the outliers' weight are covered.

    `covers` is clients × facilities. Each client adds a variable: how far it is left out.
    """
    size = len(mass)
    light = mass <= outliers
    left_out = csc_array((light.astype(float), np.arange(size), np.arange(size + 1)), (size, size))
    spared = np.concatenate([np.zeros(covers.shape[1]), mass * light / max(outliers, 1)])
    matrix = vstack([-hstack([covers, left_out]), csc_array(spared[None])], format="csc")
    matrix.eliminate_zeros()
    return matrix, np.append(np.full(size, -1.0), 1.0)
