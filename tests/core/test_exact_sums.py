"""Budgets and outliers' weights that a solver's tolerance cannot tell from their limits."""

import itertools
import math
import os
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.sparse import csc_array, hstack

import kcenter
from kcenter.decimals import widened_costs
from kcenter.solver import highs
from kcenter.solver.highs import Knapsack
from tests.core.brute_force import Problem, at_most

SEEDS = int(os.environ.get("KCENTER_TEST_SEEDS", "5"))
#: Each is within this factor of the optimum on so few points.
FACTORS = {None: 1, "exact": 1.5, "sequential": 3.5}


@pytest.fixture
def few_programs(monkeypatch):
    """Fails a search that rules out sets one by one."""
    run, calls = highs._run, itertools.count()

    def counted(*arguments):
        assert next(calls) < 100
        return run(*arguments)

    monkeypatch.setattr(highs, "_run", counted)


def line(size):
    return np.arange(size, dtype=float)[:, None]


@pytest.mark.usefixtures("few_programs")
@pytest.mark.parametrize("algorithm", [*FACTORS, "kale-two-pass"])
@pytest.mark.parametrize(
    ("costs", "budget", "most"),
    [
        (np.full(30, 333333.34), 1e6, 2),
        (np.full(30, 333333.33), 1e6, 3),
        (333333.34 + np.arange(30) % 7 * 1e-3, 1e6, 2),
        (np.full(30, 0.1, np.float32), 1, 10),
        (np.full(30, 0.1, np.float32).astype(float), 1, 9),
        (np.full(30, 0.2 + 1e-12), 1, 4),
    ],
    ids=["over", "under", "unequal", "float32", "widened", "1e-12"],
)
def test_costs_that_nearly_fill_a_budget(costs, budget, most, algorithm):
    answer = kcenter.solve(line(30), costs=costs, budget=budget, algorithm=algorithm)
    optimum = math.ceil((30 / most - 1) / 2)
    assert len(answer.centers) <= most
    assert answer.lower_bound <= optimum <= answer.radius <= FACTORS.get(algorithm, 3.5) * optimum
    assert algorithm or answer.ratio == 1


@pytest.mark.usefixtures("few_programs")
def test_demands_that_miss_a_budget_by_a_cent_are_infeasible():
    columns = {"costs": 333333.34 + np.arange(30) * 1e-4, "groups": list("abc") * 10}
    with pytest.raises(kcenter.InfeasibleError, match="budget, at_least"):
        kcenter.solve(line(30), **columns, budget=1e6, at_least=dict.fromkeys("abc", 1))


@pytest.mark.parametrize("kind", [np.float32, np.float16])
@pytest.mark.parametrize(("costs", "budget"), [((0.1, 0.2), 0.3), ((0.3, 0.4), 0.7)])
def test_narrow_costs_fit_as_their_decimals_do(kind, costs, budget):
    for given in (budget, kind(budget)):
        assert kcenter.solve(line(2), costs=np.array(costs, kind), budget=given).radius == 0
    assert kcenter.solve(line(2), costs=np.array(costs, kind), budget=budget - 1e-3).radius == 1


@pytest.mark.parametrize(
    "column", [list, pd.Series, partial(pd.Series, dtype="Float32"), pl.Series, pa.array]
)
def test_float32_costs_fit_from_any_column(column):
    costs = column(np.array([0.1, 0.2], np.float32))
    assert kcenter.solve(line(2), costs=costs, budget=0.3).radius == 0


def test_a_narrow_cost_still_fits_its_own_value():
    costs = np.array([0.7], np.float32)
    assert kcenter.solve(line(1), costs=costs, budget=float(costs[0])).indices == [0]


def test_a_narrow_cost_is_the_smaller_of_itself_and_its_shortest_decimal():
    rng = np.random.default_rng(0)
    spread, cents = 10 ** rng.uniform(-12, 20, 3000), rng.integers(10**7, size=3000) / 100
    narrow = np.concatenate([spread, cents, [0, 1.2e-38, 3.4e38]]).astype(np.float32)
    expected = np.minimum(narrow.astype(float), [float(str(cost)) for cost in narrow])
    np.testing.assert_allclose(widened_costs(narrow), expected, rtol=1e-15)


def test_digits_admit_exactly_the_sets_that_fit():
    for seed in range(4 * SEEDS):
        rng = np.random.default_rng(seed)
        sizes = rng.integers(1, 2 ** rng.integers(1, 60), 5) + rng.integers(2) * 2**40
        capacity = int(sizes[rng.random(5) < 0.5].sum()) + int(rng.integers(2)) * int(sizes[0] - 1)
        *columns, bounds = Knapsack(sizes, capacity).in_digits()
        worth = rng.integers(1, 9, 5)
        outcome = highs.minimise(-worth.astype(float), csc_array(hstack(columns)), bounds, 5)
        subsets = map(np.array, itertools.product([0, 1], repeat=5))
        best = max(worth @ taken for taken in subsets if sizes @ taken <= capacity)
        assert sizes[outcome.chosen(5)].sum() <= capacity
        assert worth[outcome.chosen(5)].sum() == best


class ExactProblem(Problem):
    """A budget with no more room than the product's stated rounding."""

    def allows(self, centers):
        spent = sum(map(Fraction, self.columns["costs"][list(centers)]))
        return spent <= self.question.get("budget", math.inf) * (1 + 1e-13) and super().allows(
            centers
        )


def heavy_problem(seed, weighing):
    """Outliers that are within 1 of what some of the points weigh."""
    rng = np.random.default_rng([seed, *weighing.encode()])
    size = 7 + seed % 3
    weights = {
        "near 1e11": 10**11 + rng.integers(3, size=size),
        "near 2^49": 2**49 - rng.integers(1000, size=size),
        "mixed": (10 ** rng.uniform(0, 15, size)).astype(np.int64),
        "1 or 1e12": np.where(rng.random(size) < 0.5, 1, 10**12),
    }[weighing]
    outliers = int(rng.choice(weights, rng.integers(1, 5), False).sum() + rng.integers(-1, 2))
    limit = {"k": int(rng.integers(1, 4))} if seed % 2 else {"budget": 1e6}
    costs = 1e6 / rng.integers(2, 4, size) + rng.choice([-0.01, 0, 0.01], size)
    columns = {"weights": weights, "costs": costs}
    X = rng.normal(size=(size, 2)) + 30 * rng.integers(3, size=(size, 2)) * rng.integers(2)
    return ExactProblem("euclidean", X, columns, limit | {"outliers": outliers})


@pytest.mark.parametrize("weighing", ["near 1e11", "near 2^49", "mixed", "1 or 1e12"])
@pytest.mark.parametrize("algorithm", FACTORS)
def test_huge_weights_against_brute_force(weighing, algorithm):
    for seed in range(SEEDS):
        print("seed", seed)
        problem = heavy_problem(seed, weighing)
        optimum, answer = problem.optimum(), problem.solve(algorithm=algorithm)
        problem.check(answer, optimum)
        assert at_most(answer.radius, FACTORS[algorithm] * answer.lower_bound)


@pytest.mark.usefixtures("few_programs")
def test_weights_near_1e11_are_solved_by_few_programs():
    X, weights = np.array([[0.0], [10], [30], [60], [100], [150], [210]]), 10**11 + np.arange(7)
    problem = Problem("euclidean", X, {"weights": weights}, {"k": 2, "outliers": 5 * 10**11 + 9})
    answer = problem.solve()
    assert answer.lower_bound == answer.radius == problem.optimum() == 10
