"""The 3-approximation alone: no polish, no completion."""

import itertools
import math

import numpy as np
import pytest

from kcenter.batch import Batch
from kcenter.constraints.matroid import Matroid, as_matroid
from kcenter.coreset import Coreset
from kcenter.metrics.resolve import resolve
from kcenter.points.intake import Intake
from kcenter.question import Question
from kcenter.solver.approximation.ball_matching import heaviest_transversal
from kcenter.solver.approximation.round_or_cut import approximate
from kcenter.solver.effort import Effort
from kcenter.solver.pipeline import Solver
from kcenter.solver.start import first_centers
from tests.core.brute_force import (
    MATROID_LIMITS,
    STREAM_LIMITS,
    Problem,
    at_most,
    is_forest,
    random_problem,
)


def approximated(problem):
    intake = Intake(resolve(problem.metric))
    (points,) = intake.read(Batch(problem.X, **problem.columns))
    coreset = Coreset.of_points(intake.metric, intake.schema, points)
    matroid, effort = as_matroid(problem.python_only.get("matroid")), Effort(0)
    instance = Solver(coreset, Question(**problem.question), matroid, effort).instance
    found = approximate(instance, first_centers(instance, coreset), effort)
    return sorted(set(instance.rules.facilities.rows[found.chosen].tolist())), found


def check_factor(problem):
    optimum = problem.optimum()
    if optimum == math.inf:
        return 0
    centers, found = approximated(problem)
    assert problem.allows(centers)
    assert at_most(found.lower_bound, optimum)
    assert at_most(problem.radius(centers), 3 * found.lower_bound)
    return found.cuts


@pytest.mark.parametrize("limit", STREAM_LIMITS + MATROID_LIMITS)
def test_it_is_within_three_times_the_optimum(limit):
    for seed in range(20):
        print("seed", seed)
        check_factor(random_problem(seed, limit))


def test_a_budget_that_only_fractions_can_use_needs_a_cut():
    # Half of each dear center covers enough weight, but no whole center is enough.
    X = np.array([[0.0], [100.0], [1000.0]])
    columns = {"costs": np.array([1.0, 1.0, 1.0]), "weights": np.array([4, 4, 1])}
    problem = Problem("euclidean", X, columns, {"budget": 1.9, "outliers": 4})
    assert check_factor(problem) > 0
    assert approximated(problem)[1].lower_bound == 100


def test_knapsacks_of_heavy_clusters_need_cuts():
    cuts = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(9, 2)) + 50 * rng.integers(3, size=(9, 2))
        columns = {"costs": rng.uniform(1, 2, 9), "weights": rng.integers(1, 9, 9)}
        question = {"budget": rng.uniform(2, 5), "outliers": int(rng.integers(8, 25))}
        cuts += check_factor(Problem("euclidean", X, columns, question))
    assert cuts >= 5


def test_matroid_intersection_finds_the_heaviest_transversal():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        edges, weights = rng.integers(5, size=(10, 2)), rng.integers(1, 9, 5)
        balls, most = np.arange(10).reshape(5, 2), int(rng.integers(2, 6))
        matroid = Matroid(lambda rows, edges=edges: is_forest(edges[rows].tolist()))
        chosen = heaviest_transversal(matroid, most, np.arange(10), balls, weights, Effort(0))
        picks = (
            [f for f in pick if f >= 0] for pick in itertools.product(*([-1, *b] for b in balls))
        )
        allowed = [pick for pick in picks if len(pick) <= most and matroid.independent(pick)]
        assert chosen.tolist() in allowed
        assert weights[chosen // 2].sum() == max(
            weights[np.array(p, int) // 2].sum() for p in allowed
        )
