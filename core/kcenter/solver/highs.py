"""Linear and integer programs over the facilities, solved by HiGHS.

`minimise` is one call of HiGHS, which ends at the time limit and at Ctrl-C. `choose` and `cover`
add the rules to a program, and check each solution in exact arithmetic.

That check matters for a knapsack, such as the costs under a budget or the weight left out. HiGHS
takes an inequality as met if it is broken by a millionth, so it cannot tell 3 × 333,333.34 from
1,000,000, or 10^11 + 1 from 10^11. A knapsack is first stated *loosely*, which admits every set
that fits. If HiGHS then offers one that does not, it is stated *in digits*, as in long addition:
each digit is an inequality in small whole numbers, with a whole carry to the next.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass

import highspy
import numpy as np
from scipy.sparse import csc_array

from kcenter.arrays import Floats, Ints
from kcenter.constraints.rules import Rules
from kcenter.constraints.sparse import Entries, assembled
from kcenter.solver.effort import ROUND_TRIP, Effort

ANY_NUMBER = 2**31 - 1
#: HiGHS keeps its own time limit, except while it prepares a large program. After this many
#: seconds more, it is left to end by itself.
_GRACE_SECONDS = 0.25
#: The effort of a call, and of a simplex iteration: fixed, for each row, and for each entry.
_CALL_STEPS = 10 * ROUND_TRIP
_ITERATION_STEPS = 20_000, 200, 2
#: A cutoff comes from a search that has most likely found the optimum, so HiGHS's own searches
#: would be wasted. They are most of its time on a small program.
_ONLY_PROVING = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
#: A loose limit is this much wider, so that what fits is never within HiGHS's tolerance of it.
LOOSENESS = 4e-6
#: Smaller shares of a limit drown in that tolerance, and count as nothing in a loose statement.
_LEAST_SHARE = 1e-6
#: A variable may be a millionth from whole, and a digit times that must stay far below 1.
_DIGIT_BITS = 10
#: A share of a budget becomes a whole number of parts this small, far finer than its float.
_SHARE_BITS = 60


@dataclass(frozen=True)
class ProgramResult:
    """What a program gave: `values` if it found any, and `settled` if there are none better."""

    values: Floats | None
    settled: bool

    @property
    def infeasible(self) -> bool:
        return self.settled and self.values is None

    def chosen(self, facilities: int) -> Ints:
        """The facilities that the first variables open."""
        assert self.values is not None
        return np.flatnonzero(self.values[:facilities] > 0.5)


UNDECIDED = ProgramResult(None, False)


def minimise(
    costs: Floats,
    matrix: csc_array,
    bounds: Floats,
    integers: int,
    effort: Effort | None = None,
    nodes: int = ANY_NUMBER,
    cutoff: float = math.inf,
) -> ProgramResult:
    """Minimise `costs @ x` for x in [0, 1] with `matrix @ x <= bounds`.

    The first `integers` variables are whole. Columns beyond those of `costs` are free of cost,
    and may be any whole number from 0. Work is bounded in nodes, so outcomes repeat. With a
    `cutoff`, only solutions that cost no more are sought.
    """
    if not len(costs):
        return ProgramResult(np.empty(0) if (bounds >= 0).all() else None, True)
    seconds = effort.seconds_left() if effort else math.inf
    if effort and seconds <= 0:
        effort.cut_short = True
        return UNDECIDED
    matrix, solver = matrix.tocsc(), highspy.Highs()
    options = {"output_flag": False, "mip_rel_gap": 0.0, "mip_max_nodes": nodes, "threads": 1}
    if cutoff < math.inf:
        options |= _ONLY_PROVING | {"objective_bound": cutoff}
    for name, value in (options | {"time_limit": seconds}).items():
        solver.setOptionValue(name, value)
    _load(solver, costs, matrix, bounds, integers)
    has_ended = _run(solver, seconds + _GRACE_SECONDS)
    if effort:
        effort.in_time()
    if not has_ended:
        return UNDECIDED
    status, info = solver.getModelStatus(), solver.getInfo()
    if effort:
        per_iteration = int(np.dot(_ITERATION_STEPS, (1, matrix.shape[0], matrix.nnz)))
        effort.spent += _CALL_STEPS + max(info.simplex_iteration_count, 0) * per_iteration
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return ProgramResult(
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


def under_rules(rules: Rules, matrix: csc_array, bounds: Floats) -> tuple[csc_array, Floats]:
    """Add the rules to inequalities whose first variables are the facilities.

    A budget is stated loosely.
    """
    stated, limits = Entries.of(rules.matrix, first_row=len(bounds)), rules.bounds.copy()
    if (row := rules.priced_row) is not None:
        stated = stated._replace(values=loosely(stated.values))
        limits[row] += LOOSENESS
    shape = len(bounds) + len(limits), matrix.shape[1]
    return assembled(shape, Entries.of(matrix), stated), np.concatenate([bounds, limits])


def cover_rows(covers: csc_array, mass: Ints, outliers: int) -> tuple[csc_array, Floats]:
    """Say, loosely, that all clients but the outliers' weight are covered.

    `covers` is clients × facilities. Each client adds a variable: how far it is left out.
    """
    (size, facilities), light = covers.shape, mass <= outliers
    clients, covering = np.arange(size), Entries.of(covers)
    matrix = assembled(
        (size + 1, facilities + size),
        covering._replace(values=-covering.values),
        Entries(np.where(light, -1.0, 0.0), clients, facilities + clients),
        Entries(
            loosely(mass * light / max(outliers, 1)), np.full(size, size), facilities + clients
        ),
    )
    return matrix, np.append(np.full(size, -1.0), 1 + LOOSENESS)


def choose(
    rules: Rules,
    costs: Floats,
    matrix: csc_array | None = None,
    bounds: Floats | None = None,
    *,
    effort: Effort | None = None,
    nodes: int = ANY_NUMBER,
    tries: int = ANY_NUMBER,
    cutoff: float = math.inf,
) -> ProgramResult:
    """Minimise over the sets of facilities that the rules allow.

    The facilities are the first variables, and the others need not be whole.
    """
    if matrix is None or bounds is None:
        matrix, bounds = csc_array((0, len(costs))), np.empty(0)
    return _CheckedProgram(rules, costs, matrix, bounds, len(rules), cutoff).solve(
        effort, nodes, tries
    )


def cover(
    rules: Rules,
    covers: csc_array,
    mass: Ints,
    outliers: int,
    most: float | None = None,
    *,
    effort: Effort | None = None,
    nodes: int = ANY_NUMBER,
    tries: int = ANY_NUMBER,
) -> ProgramResult:
    """An allowed set that covers all clients but the outliers' weight, counted exactly.

    With `most`, it is a smallest one, and has no more centers than that.
    """
    variables, (matrix, bounds) = len(rules) + len(mass), cover_rows(covers, mass, outliers)
    costs, cutoff = np.zeros(variables), math.inf
    if most is not None:
        costs[: len(rules)], cutoff = 1, most + LOOSENESS
    program = _CheckedProgram(rules, costs, matrix, bounds, variables, cutoff)
    weight = Knapsack(np.pad(mass, (len(rules), 0)), outliers)

    def covers_enough(chosen: Ints) -> bool:
        left_out = np.flatnonzero(covers @ np.bincount(chosen, minlength=len(rules)) == 0)
        if int(mass[left_out].sum()) <= outliers:
            return True
        program.tighten("outliers", weight, len(rules) + left_out)
        return False

    return program.solve(effort, nodes, tries, covers_enough)


class _CheckedProgram:
    """An integer program that is solved again until its solution truly meets the rules.

    HiGHS knows a matroid only as far as it is stated, and sums only to its tolerance. So each
    solution is checked, and what it breaks is stated better.
    """

    def __init__(
        self,
        rules: Rules,
        costs: Floats,
        matrix: csc_array,
        bounds: Floats,
        integers: int,
        cutoff: float,
    ) -> None:
        self._rules, self._costs, self._integers, self._cutoff = rules, costs, integers, cutoff
        #: Its columns beyond those of the costs are carries.
        self._matrix, self._bounds = matrix, bounds
        self._in_digits: set[str] = set()

    def solve(
        self,
        effort: Effort | None,
        nodes: int,
        tries: int,
        accepts: Callable[[Ints], bool] = lambda _: True,
    ) -> ProgramResult:
        for _ in range(tries):
            program = under_rules(self._rules, self._matrix, self._bounds)
            result = minimise(self._costs, *program, self._integers, effort, nodes, self._cutoff)
            if result.values is None:
                return result
            chosen = result.chosen(len(self._rules))
            if self._is_allowed(chosen) & accepts(chosen):
                return result
        return UNDECIDED

    def _is_allowed(self, chosen: Ints) -> bool:
        rules, row = self._rules, self._rules.priced_row
        if row is None or rules.load(chosen)[row] <= rules.bounds[row]:
            return rules.allows(chosen)
        shares = np.pad(rules.coefficients(row), (0, len(self._costs) - len(rules)))
        self.tighten("budget", Knapsack.of_shares(shares, rules.bounds[row]), chosen)
        return False

    def tighten(self, name: str, knapsack: Knapsack, taken: Ints) -> None:
        """Rule out these variables together, which overfill a knapsack, and all sets like them."""
        row, most = knapsack.excluding(taken)
        self._add(csc_array(row[None]), csc_array((1, 0)), np.array([most], float))
        if name not in self._in_digits:
            self._in_digits.add(name)
            self._add(*knapsack.in_digits())

    def _add(self, rows: csc_array, carries: csc_array, bounds: Floats) -> None:
        (height, width), self._bounds = self._matrix.shape, np.concatenate([self._bounds, bounds])
        parts = (
            Entries.of(self._matrix),
            Entries.of(rows, height),
            Entries.of(carries, height, width),
        )
        self._matrix = assembled((len(self._bounds), width + carries.shape[1]), *parts)


def loosely(shares: Floats) -> Floats:
    """Shares of a limit, without those that are too small for a solver."""
    return np.where(np.abs(shares) < _LEAST_SHARE, 0.0, shares)


@dataclass(frozen=True)
class Knapsack:
    """The inequality `sizes @ x <= capacity` for whole x, in exact arithmetic."""

    sizes: Ints
    capacity: int

    @staticmethod
    def of_shares(shares: Floats, bound: float) -> Knapsack:
        """It admits every set whose shares, which are at most 2, add up to `bound` once rounded."""
        sizes = np.floor(np.ldexp(shares, _SHARE_BITS)).astype(np.int64)
        rounding = int(np.ldexp(np.spacing(bound), _SHARE_BITS - 1))
        return Knapsack(sizes, int(np.ldexp(bound, _SHARE_BITS)) + rounding)

    def in_digits(self) -> tuple[csc_array, csc_array, Floats]:
        """A row for each digit: its columns for x, its columns for the carries, and its bound."""
        base = 1 << _DIGIT_BITS
        sizes = np.minimum(self.sizes, self.capacity + 1)
        shifts = np.arange(0, (self.capacity + 1).bit_length(), _DIGIT_BITS)
        digits = (sizes >> shifts[:, None]) % base
        shape = len(shifts), len(shifts) - 1
        carries = np.eye(*shape, k=-1) - base * np.eye(*shape)
        bounds = (self.capacity >> shifts) % base
        return csc_array(digits, dtype=float), csc_array(carries), bounds.astype(float)

    def excluding(self, taken: Ints) -> tuple[Floats, int]:
        """For a set that does not fit: no set has as many of it and of larger items."""
        row = (self.sizes > self.sizes[taken].max()).astype(float)
        row[taken] = 1
        return row, len(taken) - 1
