"""The certificate where it is under strain: many groups, own distances, little time, few cells."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import kcenter
from kcenter import InfeasibleError, InputError
from kcenter.metrics.resolve import resolve
from kcenter.metrics.targets import Balls, Targets
from kcenter.solver.approximation import small
from kcenter.solver.lower_bound.witness import Audit, Witness
from kcenter.solver.solution import CUT_SHORT
from tests.core.brute_force import (
    MATROID_LIMITS,
    STREAM_LIMITS,
    Problem,
    at_most,
    distances,
    random_problem,
)
from tests.core.little_effort import little_effort  # noqa: F401
from tests.support.clocks import use_clock


def square(size, seed=0):
    return np.random.default_rng(seed).random((size, 2))


def true_radius(X, answer, outliers=0):
    return np.sort(distances("euclidean", X, X[answer.indices]).min(1))[-1 - outliers]


@pytest.mark.usefixtures("little_effort")
def test_very_many_groups_fit_in_bounded_bytes():
    X, summary, sizes = square(80_000), kcenter.Summary(cells=64, max_k=8), []
    for rows in np.split(np.arange(len(X)), 4):
        summary.update(X[rows], groups=[f"seller {row:05}" for row in rows])
        sizes.append(len(summary.to_bytes()))
    assert max(sizes) < 1.1 * sizes[0]

    answer = kcenter.Summary.from_bytes(summary.to_bytes()).solve(k=4, quotas={"*": 1})
    assert [c.group for c in answer.centers] == [f"seller {row:05}" for row in answer.indices]
    assert len(set(answer.indices)) == 4
    quarters = distances("euclidean", X, list(itertools.product([0.25, 0.75], repeat=2))).argmin(0)
    reachable = distances("euclidean", X, X[quarters]).min(1).max()
    assert 0 < answer.lower_bound <= reachable
    assert true_radius(X, answer) <= answer.radius


def test_one_per_seller_holds_when_the_best_places_share_a_seller():
    X = np.vstack([[[0, 0], [100, 0]], square(3000) + np.repeat([[1, 1], [101, 1]], 1500, axis=0)])
    summary = kcenter.Summary(cells=16, max_k=4)
    summary.update(X, groups=["big", "big", *map(str, range(3000))], costs=[0, 0] + [1] * 3000)
    assert summary.solve(k=2, budget=0).radius < 4
    answer = summary.solve(k=2, budget=0, quotas={"*": 1})
    assert len(answer.centers) == 1
    assert answer.lower_bound <= true_radius(X, answer) <= answer.radius


def test_a_lost_group_never_makes_a_question_infeasible():
    X, summary, refusals = square(20_000), kcenter.Summary(cells=4, max_k=2), 0
    summary.update(X, groups=np.arange(len(X)))
    for row in (0, 9_999, 17_000, 19_999):
        for question in ({"quotas": {row: 1}}, {"k": 1, "at_least": {row: 1}}):
            try:
                answer = summary.solve(**question)
            except InputError as error:
                assert "though the stream may have some" in str(error)
                refusals += 1
            else:
                assert answer.indices == [row]
                assert answer.lower_bound <= true_radius(X, answer) <= answer.radius
    assert refusals


def test_a_group_of_the_default_question_is_not_lost():
    X, summary = square(20_000), kcenter.Summary(cells=4, max_k=2, quotas={19_999: 1})
    summary.update(X, groups=np.arange(len(X)))
    assert summary.solve().indices == [19_999]


@pytest.mark.parametrize("limit", ["k", "everything", "tags", "graphic"])
def test_own_distances_match_brute_force(limit):
    with_fixed = 0
    for seed in range(12):
        print("seed", seed)
        problem, rng = random_problem(seed, limit), np.random.default_rng(seed)
        rows = [0] if seed % 2 else []
        question = problem.question | {"fixed": problem.X[rows].tolist()}
        problem = replace(problem, question={n: v for n, v in question.items() if v != []})
        if (optimum := problem.optimum()) == math.inf:
            continue
        with_fixed += len(rows)

        def function(a, b, metric=problem.metric):
            return distances(metric, [a], [b])[0, 0]

        assert at_most(problem.check(problem.solve(metric=function), optimum), optimum)

        summary = kcenter.Summary(function, int(rng.integers(1, 7)), **problem.python_only)
        summary.update(problem.X, **problem.columns)
        problem.check(summary.solve(**problem.question), optimum)

        given = problem.columns | problem.question | problem.python_only | {"fixed": rows or None}
        answer = kcenter.solve(problem.between, metric="precomputed", **given)
        assert problem.allows(answer.indices)
        found = answer.radius, answer.lower_bound, problem.radius(answer.indices)
        assert found == pytest.approx([optimum] * 3)
    assert with_fixed


def test_a_summary_refuses_precomputed_distances():
    with pytest.raises(InputError, match="need all points at once"):
        kcenter.Summary("precomputed")


def test_a_test_that_is_no_matroid_is_named():
    def one_side(rows):
        return len({row % 2 for row in rows}) <= 1 and len(rows) <= 3

    def no_neighbours(rows):
        return all(abs(a - b) > 1 for a, b in itertools.combinations(rows, 2))

    named = 0
    for seed, test in itertools.product(range(5), [one_side, no_neighbours]):
        try:
            answer = kcenter.solve(square(12, seed), k=3, matroid=test)
        except InputError as error:
            assert "does not describe a matroid" in str(error)
            named += 1
        else:
            # No finite number of calls can prove that a test is a matroid, but answers obey it.
            assert test(answer.indices)
    assert named


@pytest.mark.usefixtures("little_effort")
def test_answers_repeat():
    X, groups = square(600), np.arange(600) % 3
    question = {"quotas": {0: 2, 1: 3, 2: 1}, "outliers": 4}
    summary = kcenter.Summary(cells=100)
    summary.update(X, groups=groups)
    first = summary.solve(**question)
    summary.solve(k=2)
    copy = kcenter.Summary.from_bytes(summary.to_bytes())
    assert first == summary.solve(**question) == copy.solve(**question)
    for cells in (None, 50):
        one, other = (
            kcenter.solve(X[:150], groups=groups[:150], cells=cells, **question) for _ in range(2)
        )
        assert one == other


@pytest.fixture
def tick(monkeypatch):
    """Makes the solver's clock advance by so many seconds at each reading."""
    return lambda seconds: use_clock(monkeypatch, lambda: itertools.count(0.0, seconds).__next__)


@pytest.fixture(params=["whole", "refined", "one pass"])
def solve_by(request):
    ways = {
        "whole": {},
        "refined": {"cells": 40},
        "one pass": {"cells": 40, "algorithm": "one-pass"},
    }
    return lambda problem, **more: problem.solve(**ways[request.param], **more)


@pytest.fixture(scope="module")
def medium():
    question = {"quotas": {"a": 3, "b": 4}, "outliers": 3}
    problem = Problem("euclidean", square(120), {"groups": list("ab") * 60}, question)
    proved = problem.solve()
    assert proved.ratio == 1
    return problem, proved.radius


@pytest.mark.parametrize("readings", [1, 4, 12])
def test_a_short_time_limit_warns_and_keeps_the_bounds(tick, solve_by, medium, readings):
    problem, optimum = medium
    tick(1 / readings)
    answer = solve_by(problem, time_limit=1)
    problem.check(answer, optimum)
    assert CUT_SHORT in answer.warnings


def test_a_long_time_limit_is_no_worse_than_none(tick, solve_by, medium):
    problem, optimum = medium
    tick(0)
    usual, longer = solve_by(problem), solve_by(problem, time_limit=0.5)
    problem.check(longer, optimum)
    assert CUT_SHORT not in longer.warnings
    assert longer.radius <= usual.radius
    assert longer.lower_bound >= usual.lower_bound


#: One center cannot cover 0 and 10 within 4.95, as the best site, 5, is 5 from both.
SITES = Targets(resolve("euclidean"), np.array([[0.0], [5.0], [10.0]]))
HONEST = Witness(
    radius=4.95,
    vectors=np.array([[0.0], [10.0]]),
    slack=np.zeros(2),
    to_fixed=np.full(2, np.inf),
    mass=np.ones(2, int),
    outliers=0,
    weights=np.ones(2),
    multipliers={},
    allowance=1.0,
)


def proved_by(witness, site_slack=0.0, price=1.0):
    audit = Audit(witness)
    audit.see(Balls(SITES, np.full(3, site_slack)), np.full(3, price))
    return audit.bound


def test_an_honest_witness_proves_its_radius():
    assert proved_by(HONEST) == HONEST.radius


@pytest.mark.parametrize(
    "forgery",
    [
        {"radius": 5.0},
        {"radius": 8.0, "weights": np.array([1e9, 1e-9])},
        {"radius": 8.0, "weights": np.full(2, 1e9)},
        {"allowance": 2.0},
        {"outliers": 1},
        {"slack": np.full(2, 0.1)},
        {"to_fixed": np.array([np.inf, 1.0])},
        {"weights": np.zeros(2)},
        {"weights": np.full(2, np.nan)},
    ],
    ids=str,
)
def test_a_forged_witness_proves_nothing(forgery):
    assert proved_by(replace(HONEST, **forgery)) == 0


@pytest.mark.parametrize("facilities", [{"site_slack": 0.1}, {"price": 0.5}, {"price": -1.0}])
def test_a_witness_is_held_against_the_real_facilities(facilities):
    assert proved_by(HONEST, **facilities) == 0


@pytest.mark.parametrize("outliers", [0, 5])
@pytest.mark.usefixtures("little_effort")
def test_packing_gives_a_bound_where_cells_are_too_wide(outliers):
    X = np.random.default_rng(0).normal(size=(1000, 200))
    summary = kcenter.Summary(cells=400)
    summary.update(X)
    answer = summary.solve(k=3, outliers=outliers)
    assert answer.lower_bound <= true_radius(X, answer, outliers) <= answer.radius
    # Two such points are about 20 apart.
    assert answer.lower_bound > 9


def batches(change):
    X, passes = square(300), itertools.count()
    first = kcenter.Batch(X, None, ["a", "b"] * 150, None, np.ones(300), np.ones(300, int))
    return lambda: [change(first) if next(passes) else first]


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda _: kcenter.Batch(square(299), None, ["a"] * 299), id="fewer"),
        pytest.param(lambda batch: replace(batch, coords=square(300)[::-1]), id="order"),
        pytest.param(lambda batch: replace(batch, costs=np.full(300, 2.0)), id="costs"),
        pytest.param(lambda batch: replace(batch, weights=np.full(300, 2)), id="weights"),
        pytest.param(lambda batch: replace(batch, groups=["b", "a"] * 150), id="groups"),
    ],
)
@pytest.mark.usefixtures("little_effort")
def test_a_source_that_changes_between_passes_is_refused(change):
    question = kcenter.Question(quotas={"a": 2})
    assert kcenter.solve_source(batches(lambda batch: batch), question, cells=16).exact
    with pytest.raises(InputError, match="changed between two passes"):
        kcenter.solve_source(batches(change), question, cells=16)


@pytest.mark.parametrize("limit", STREAM_LIMITS + MATROID_LIMITS)
def test_starved_bounds_hold_against_the_proved_optimum(limit, monkeypatch):
    proved = 0
    for seed in range(3):
        print("seed", seed)
        # Both ways to the optimum take their turns.
        monkeypatch.setattr(small, "_MOST_POINTS", 0 if seed else 100)
        rng = np.random.default_rng(seed)
        problem = random_problem(seed, limit, size=int(rng.integers(40, 151)))
        try:
            whole = problem.solve()
        except InfeasibleError:
            continue
        optimum = problem.radius(whole.indices)
        problem.check(whole, optimum)
        proved += whole.ratio == 1
        summary = problem.summary(rng, cells=int(rng.integers(4, 40)))
        for answer in (summary.solve(**problem.question), problem.solve(cells=12)):
            assert at_most(whole.lower_bound, problem.check(answer, optimum))
    assert proved
