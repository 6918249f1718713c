"""Integer programs over the sets of facilities that the rules allow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array, hstack, vstack

from kcenter.arrays import Floats, Ints
from kcenter.constraints.rules import Rules
from kcenter.solver.effort import Effort
from kcenter.solver.highs import ANY_NUMBER, UNSETTLED, Outcome, minimise
from kcenter.solver.knapsacks import LOOSENESS, Knapsack, loosely


def under_rules(rules: Rules, matrix: csc_array, bounds: Floats) -> tuple[csc_array, Floats]:
    """Add the rules to inequalities whose first variables are the facilities.

    A budget is stated loosely.
    """
    stated, limits = rules.matrix.copy(), rules.bounds.copy()
    if (row := rules.priced_row) is not None:
        stated.data = loosely(stated.data)
        stated.eliminate_zeros()
        limits[row] += LOOSENESS
    stated = _widened(stated, matrix.shape[1])
    return vstack([matrix, stated], format="csc"), np.concatenate([bounds, limits])


def cover_rows(covers: csc_array, mass: Ints, outliers: int) -> tuple[csc_array, Floats]:
    """Say, loosely, that all clients but the outliers' weight are covered.

    `covers` is clients × facilities. Each client adds a variable: how far it is left out.
    """
    size = len(mass)
    light = mass <= outliers
    left_out = csc_array((light.astype(float), np.arange(size), np.arange(size + 1)), (size, size))
    spared = np.concatenate([np.zeros(covers.shape[1]), loosely(mass * light / max(outliers, 1))])
    matrix = vstack([-hstack([covers, left_out]), csc_array(spared[None])], format="csc")
    matrix.eliminate_zeros()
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
) -> Outcome:
    """Minimise over the sets of facilities that the rules allow.

    The facilities are the first variables, and the others need not be whole.
    """
    if matrix is None or bounds is None:
        matrix, bounds = csc_array((0, len(costs))), np.empty(0)
    return _Program(rules, costs, matrix, bounds, len(rules)).solve(effort, nodes, tries)


def cover(
    rules: Rules,
    covers: csc_array,
    mass: Ints,
    outliers: int,
    *,
    effort: Effort | None = None,
    nodes: int = ANY_NUMBER,
    tries: int = ANY_NUMBER,
) -> Outcome:
    """An allowed set that covers all clients but the outliers' weight, counted exactly."""
    variables = len(rules) + len(mass)
    program = _Program(rules, np.zeros(variables), *cover_rows(covers, mass, outliers), variables)
    weight = Knapsack(np.pad(mass, (len(rules), 0)), outliers)

    def covers_enough(chosen: Ints) -> bool:
        left_out = np.flatnonzero(covers[:, chosen].sum(1) == 0)
        if int(mass[left_out].sum()) <= outliers:
            return True
        program.tighten("outliers", weight, len(rules) + left_out)
        return False

    return program.solve(effort, nodes, tries, covers_enough)


class _Program:
    """HiGHS knows a matroid only as far as it is stated, and sums only to its tolerance. So each
    solution is checked, and what it breaks is stated better.
    """

    def __init__(
        self, rules: Rules, costs: Floats, matrix: csc_array, bounds: Floats, integers: int
    ) -> None:
        self._rules, self._costs, self._integers = rules, costs, integers
        #: Its columns beyond those of the costs are carries.
        self._matrix, self._bounds = matrix, bounds
        self._in_digits: set[str] = set()

    def solve(
        self,
        effort: Effort | None,
        nodes: int,
        tries: int,
        accepts: Callable[[Ints], bool] = lambda _: True,
    ) -> Outcome:
        for _ in range(tries):
            program = under_rules(self._rules, self._matrix, self._bounds)
            outcome = minimise(self._costs, *program, self._integers, effort, nodes)
            if outcome.values is None:
                return outcome
            chosen = outcome.chosen(len(self._rules))
            if self._is_allowed(chosen) & accepts(chosen):
                return outcome
        return UNSETTLED

    def _is_allowed(self, chosen: Ints) -> bool:
        rules, row = self._rules, self._rules.priced_row
        if row is None or rules.load(chosen)[row] <= rules.bounds[row]:
            return rules.allows(chosen)
        shares = np.pad(rules.matrix[[row]].toarray()[0], (0, len(self._costs) - len(rules)))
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
        old = self._matrix
        new = hstack([_widened(rows, old.shape[1]), carries], format="csc")
        self._matrix = vstack([_widened(old, new.shape[1]), new], format="csc")
        self._bounds = np.concatenate([self._bounds, bounds])


def _widened(matrix: csc_array, columns: int) -> csc_array:
    padding = csc_array((matrix.shape[0], columns - matrix.shape[1]))
    return hstack([matrix, padding], format="csc")
