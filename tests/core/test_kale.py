"""What the contract suite cannot see of Kale's algorithms: long streams, and their parts."""

import math
from functools import partial

import numpy as np
import pytest

import kcenter
from kcenter.algorithms import mk_outliers
from kcenter.algorithms.steps.kale import stream
from kcenter.algorithms.steps.kale.ladder import GuessLadder
from kcenter.metrics.resolve import resolve
from kcenter.metrics.targets import Targets
from kcenter.solver.effort import Effort
from tests.core.brute_force import Problem, at_most, distances, random_problem, robust_radius
from tests.core.contracts import CountedSource

#: The algorithm, its extraction, the outliers, and its factor.
WAYS = [
    ("kale-one-pass", "efficient", 0, 17),
    ("kale-one-pass", "brute-force", 0, 7),
    ("kale-one-pass", "efficient", 2, 51),
    ("kale-one-pass", "brute-force", 2, 15),
    ("kale-two-pass", None, 0, 3),
    ("mk-outliers", None, 2, 4),
]
each_way = pytest.mark.parametrize(("algorithm", "extraction", "outliers", "factor"), WAYS)


def check(problem, answer, factor):
    optimum = problem.optimum()
    assert at_most(problem.check(answer, optimum), (factor + 0.5) * optimum)
    assert at_most(answer.radius, (factor + 0.5) * answer.lower_bound)


@each_way
def test_summaries_are_handed_up_through_eighty_orders_of_magnitude(
    monkeypatch, algorithm, extraction, outliers, factor
):
    monkeypatch.setattr(stream, "BLOCK", 2)
    for seed in range(2):
        rng = np.random.default_rng(seed)
        X = np.sort(10 ** rng.uniform(-40, 40, (24, 1)), axis=0) * rng.choice([-1, 1], (24, 1))
        X[1] = X[0]
        columns, question = {"weights": rng.integers(1, 3, 24)}, {"k": 2, "outliers": outliers}
        if algorithm != "mk-outliers":
            # The one point of its group comes first, and must survive every hand-over.
            columns["groups"] = ["rare"] + ["common"] * 23
            question["quotas"] = {"rare": 1, "common": seed % 2}
        problem = Problem("manhattan", X, columns, question)
        check(problem, problem.solve(algorithm=algorithm, extraction=extraction), factor)


@pytest.mark.parametrize("limit", ["quotas+k", "others", "nested", "tags", "budget", "graphic"])
def test_delegates_survive_from_block_to_block(monkeypatch, limit):
    monkeypatch.setattr(stream, "BLOCK", 2)
    for seed, (algorithm, extraction, outliers, factor) in enumerate(WAYS[:-1] * 2):
        problem = random_problem(seed, limit, extras=False)
        problem.question["outliers"] = outliers
        if problem.optimum() < math.inf:
            answer = problem.solve(algorithm=algorithm, extraction=extraction, max_k=1)
            check(problem, answer, factor)


@pytest.mark.parametrize(("algorithm", "extraction", "outliers", "factor"), WAYS[:-1])
def test_guesses_rise_after_the_stream_to_a_far_center(algorithm, extraction, outliers, factor):
    X = np.append(np.arange(30.0), 1e30)[:, None]
    problem = Problem("euclidean", X, {"eligible": X[:, 0] > 99}, {"k": 2, "outliers": outliers})
    check(problem, problem.solve(algorithm=algorithm, extraction=extraction), factor)


@pytest.mark.parametrize(("algorithm", "extraction", "outliers", "factor"), WAYS[1::2] + WAYS[4:5])
def test_space_depends_on_neither_dimension_nor_length(algorithm, extraction, outliers, factor):
    k = 3
    per_guess = k * (1 + k) + (k + 1) * outliers
    assert per_guess * GuessLadder(factor, 0.5, 4).width < 6000
    for size, dimensions in [(6000, 2), (6000, 100), (40_000, 2)]:
        X = np.random.default_rng(0).normal(size=(size, dimensions))
        answer = kcenter.solve(X, k, outliers=outliers, algorithm=algorithm, extraction=extraction)
        # Guesses share most of their points.
        assert answer.stored <= 20 * per_guess
        assert answer.ratio <= factor + 0.5


@each_way
def test_batches_do_not_matter_and_one_read_gives_a_true_bound(
    monkeypatch, algorithm, extraction, outliers, factor
):
    monkeypatch.setattr(stream, "BLOCK", 128)
    X = np.random.default_rng(1).normal(size=(500, 2)).cumsum(0)
    question = kcenter.Question(k=3, outliers=outliers)
    solve = partial(kcenter.solve_source, algorithm=algorithm, extraction=extraction)
    whole = solve(CountedSource(X, {}, 1), question)
    assert solve(CountedSource(X, {}, 14), question) == whole
    if algorithm != "kale-two-pass":
        once = solve(source := CountedSource(X, {}, 1), question, once=True)
        assert (source.passes, once.exact, once.indices) == (1, False, whole.indices)
        assert whole.radius <= once.radius <= (factor + 0.5) * once.lower_bound


def test_a_failure_under_too_small_a_rank_proves_nothing(monkeypatch):
    monkeypatch.setattr(stream, "BLOCK", 10)
    # The budget buys one of the first ten points, or all of their twins, which come later.
    X, costs = np.tile(np.arange(10.0), 2)[:, None], np.repeat([10.0, 1.0], 10)
    question = kcenter.Question(budget=10)
    solve = partial(kcenter.solve_source, question=question, algorithm="kale-one-pass", max_k=1)
    assert solve(source := CountedSource(X, {"costs": costs}, 1)).radius == 0
    assert source.passes == 3
    once = solve(CountedSource(X, {"costs": costs}, 1), once=True)
    assert once.lower_bound == 0
    assert "cannot claim the factor" in once.warnings[-1]


def test_brute_force_refuses_before_it_has_read_a_long_source():
    def endless():
        yield kcenter.Batch(np.arange(float(stream.BLOCK)))
        pytest.fail("It read on.")

    with pytest.raises(kcenter.InputError, match="use efficient extraction"):
        kcenter.solve_source(
            endless, kcenter.Question(k=20), algorithm="kale-one-pass", extraction="brute-force"
        )


@pytest.mark.parametrize("by_program", [False, True])
def test_rounding_is_within_twice_the_optimum(monkeypatch, by_program):
    if by_program:
        monkeypatch.setattr(mk_outliers, "_whole_solution", lambda covers, *_: np.ones(len(covers)))
    refused = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        X, weights = rng.integers(20, size=(12, 2)).astype(float), rng.integers(1, 4, 12)
        k, outliers = int(rng.integers(1, 4)), int(rng.integers(6))
        question = {"k": k, "outliers": outliers}
        optimum = Problem("manhattan", X, {"weights": weights}, question).optimum()
        for radius in (optimum, 0.7 * optimum, 0.45 * optimum):
            points = Targets(resolve("manhattan"), X)
            centers = mk_outliers.cover_within_twice(
                points, weights, k, outliers, radius, Effort(0)
            )
            if centers is None:
                assert radius < optimum
                refused += 1
            else:
                nearest = distances("manhattan", X, X[centers]).min(1)
                assert len(centers) <= k
                assert at_most(robust_radius(nearest, weights, outliers), 2 * radius)
    assert refused >= 40
