"""lower_bound ≤ optimum ≤ true radius ≤ radius, for every limit, against brute force."""

import math
import os
from functools import partial

import numpy as np
import pytest

import kcenter
from tests.core.brute_force import MATROID_LIMITS, STREAM_LIMITS, at_most, random_problem

SEEDS = range(int(os.environ.get("KCENTER_TEST_SEEDS", "25")))
LIMITS = STREAM_LIMITS + MATROID_LIMITS


def answer_or_refusal(problem, optimum, solve):
    if optimum == math.inf:
        with pytest.raises(kcenter.InfeasibleError):
            solve()
        return None
    answer = solve()
    return answer, problem.check(answer, optimum)


@pytest.mark.parametrize("limit", LIMITS)
def test_a_starved_summary_keeps_its_bounds(limit):
    for seed in SEEDS:
        print("seed", seed)
        problem, rng = random_problem(seed, limit), np.random.default_rng(seed)
        summary = problem.summary(rng, cells=int(rng.integers(1, 9)))
        answer_or_refusal(problem, problem.optimum(), partial(summary.solve, **problem.question))


@pytest.mark.parametrize("limit", ["quotas+k", "others", "at_least", "everything", "tags"])
def test_truncated_cells_keep_the_bounds(limit):
    for seed in SEEDS:
        print("seed", seed)
        problem, rng = random_problem(seed, limit), np.random.default_rng(seed)
        problem.question["k"] = 2
        if sum(problem.question.get("at_least", {}).values()) > 2:
            continue
        summary = problem.summary(rng, cells=int(rng.integers(1, 5)), max_k=2)
        answer_or_refusal(problem, problem.optimum(), partial(summary.solve, **problem.question))


@pytest.mark.parametrize("limit", LIMITS)
def test_a_small_input_is_solved_exactly(limit):
    for seed in SEEDS:
        print("seed", seed)
        problem = random_problem(seed, limit)
        optimum = problem.optimum()
        roomy = problem.summary(np.random.default_rng(seed))
        for solve in (problem.solve, partial(roomy.solve, **problem.question)):
            if result := answer_or_refusal(problem, optimum, solve):
                assert at_most(result[1], optimum)
                assert result[0].ratio == 1


@pytest.mark.parametrize("limit", LIMITS)
def test_refining_a_starved_summary_gives_the_exact_radius(limit):
    for seed in SEEDS[::2]:
        print("seed", seed)
        problem = random_problem(seed, limit)
        solve = partial(problem.solve, cells=1 + seed % 5)
        if result := answer_or_refusal(problem, problem.optimum(), solve):
            assert result[0].exact


@pytest.mark.parametrize("limit", ["k", "quotas", "quotas+k", "nested", "tags", "budget"])
def test_epsilon_gives_its_factor(limit):
    merged = 0
    for seed in SEEDS:
        print("seed", seed)
        problem, rng = random_problem(seed, limit, size=12), np.random.default_rng(seed)
        epsilon = float(rng.choice([0.5, 4, 20]))
        summary = problem.summary(rng, epsilon=epsilon, **problem.question)
        merged += summary.scales[0][0] > 0
        optimum = problem.optimum()
        if (result := answer_or_refusal(problem, optimum, summary.solve)) and limit != "budget":
            assert at_most(result[1], (3 + epsilon) * optimum)
            assert not any("cannot claim" in warning for warning in result[0].warnings)
    assert merged or limit == "budget"


@pytest.mark.parametrize("limit", ["k", "quotas", "quotas+k", "nested", "tags", "others", "linear"])
def test_without_a_budget_the_limits_are_filled(limit):
    for seed in SEEDS:
        print("seed", seed)
        problem, rng = random_problem(seed, limit), np.random.default_rng(seed)
        apart = (problem.between + np.eye(len(problem.X))).min() > 1e-9
        if apart and problem.optimum() < math.inf:
            answer = problem.summary(rng, cells=2).solve(**problem.question, effort="quick")
            assert len(answer.centers) == max(map(len, problem.allowed_sets()))
