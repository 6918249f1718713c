"""Sites, tables, attributes, any weights and `cover`, against brute force."""

import math
import os

import numpy as np
import pytest
from scipy.sparse import coo_array

import kcenter
from kcenter.set_cover import exact, reach
from kcenter.set_cover.program import CoverProgram, CoverProgramParams
from tests.core.brute_force import at_most
from tests.core.siting_force import LIMITS, TABLES, random_siting, some_outliers

SEEDS = range(int(os.environ.get("KCENTER_TEST_SEEDS", "3")))
KINDS = ["points", "sites", *TABLES]


def cases(limit, kind):
    for seed in SEEDS:
        rng, problem = np.random.default_rng(seed), random_siting(seed, limit, kind)
        if kind == "holes" and seed % 2:
            listed = np.nonzero(problem.between < np.inf)
            problem.X = coo_array((problem.between[listed], listed), problem.between.shape)
        yield rng, problem


def refused(error, is_possible, may_give_up):
    """An answer may be refused if there is none, or by a summary that does not claim so."""
    if isinstance(error, kcenter.InfeasibleError):
        assert not is_possible, error
    else:
        assert may_give_up, error


def check_solve(problem, rng, ask, *, is_optimal):
    outliers = some_outliers(rng, problem.weights)
    problem.limits["k"] = int(rng.integers(1, 4))
    radii = (problem.radius(sites, outliers) for sites in problem.allowed_sets())
    optimum = min(radii, default=math.inf)
    try:
        answer = ask(outliers=outliers)
    except kcenter.KCenterError as error:
        refused(error, optimum < math.inf, not is_optimal)
        return
    radius = problem.radius(answer.indices, outliers)
    assert problem.allows(answer.indices)
    assert answer.points == len(problem.weights)
    assert at_most(answer.lower_bound, optimum)
    assert at_most(radius, answer.radius)
    if answer.exact:
        assert at_most(answer.radius, radius)
        nearest = problem.nearest(answer.indices)
        assert all(at_most(radius, nearest[each.index]) for each in answer.outliers)
    if is_optimal:
        assert at_most(answer.radius, answer.lower_bound * (1 + 1e-6))


def check_cover(problem, rng, ask, *, is_optimal):
    radius, total = problem.some_radius(rng), problem.weights.sum()
    is_fewest = "budget" not in problem.limits and rng.random() < 0.55
    outliers = some_outliers(rng, problem.weights) if is_fewest else 0
    problem.limits |= {} if is_fewest else {"k": int(rng.integers(1, 4))}

    def is_enough(sites):
        return total - problem.covered(sites, radius) <= outliers + 1e-9

    if is_fewest:
        optimum = next((len(each) for each in problem.allowed_sets() if is_enough(each)), None)
    else:
        covered = (problem.covered(each, radius) for each in problem.allowed_sets())
        optimum = max(covered, default=None)
    try:
        answer = ask(radius=radius, outliers=outliers)
    except kcenter.KCenterError as error:
        can_open = is_fewest or problem.data["fixed"] is not None or any(problem.allowed_sets())
        refused(error, optimum is not None and can_open, not is_optimal)
        return
    covered = problem.covered(answer.indices, radius)
    assert problem.allows(answer.indices)
    assert at_most(answer.covered, covered)
    assert answer.weight == pytest.approx(total)
    if answer.exact:
        assert answer.covered == pytest.approx(covered)
    if is_fewest:
        assert is_enough(answer.indices)
        assert answer.lower_bound <= optimum <= answer.value == len(answer.indices)
    else:
        assert answer.value == answer.covered
        assert at_most(optimum, answer.upper_bound)
    assert answer.ratio == 1 if is_optimal else answer.ratio is None or answer.ratio >= 1


CHECKS = {"solve": check_solve, "cover": check_cover}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("name", CHECKS)
def test_a_small_problem_is_solved_and_proved(name, limit, kind):
    for rng, problem in cases(limit, kind):

        def ask(problem=problem, **question):
            return problem.ask(getattr(kcenter, name), **question)

        CHECKS[name](problem, rng, ask, is_optimal=True)


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize("limit", LIMITS[:-1])
@pytest.mark.parametrize("name", CHECKS)
def test_a_summary_with_few_cells_keeps_both_bounds(name, limit, kind):
    for rng, problem in cases(limit, kind):

        def ask(problem=problem, rng=rng, **question):
            return problem.ask_summary(name, rng, int(rng.integers(2, 7)), **question)

        CHECKS[name](problem, rng, ask, is_optimal=False)


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize("limit", ["none", "budget", "all fields", "matroid"])
@pytest.mark.parametrize("name", CHECKS)
def test_passes_over_a_source_keep_both_bounds(name, limit, kind):
    for rng, problem in cases(limit, kind):

        def ask(problem=problem, **question):
            return problem.ask(getattr(kcenter, name), cells=5, effort="quick", **question)

        CHECKS[name](problem, rng, ask, is_optimal=False)


@pytest.mark.parametrize("kind", ["points", "sites", "squared"])
@pytest.mark.parametrize(
    "algorithm", ["one-pass", "multi-pass", "sequential", "exact", "mapreduce"]
)
def test_a_named_algorithm_keeps_both_bounds(algorithm, kind):
    for limit in ("none", "attributes"):
        for rng, problem in cases(limit, kind):

            def ask(problem=problem, **question):
                return problem.ask(kcenter.solve, algorithm=algorithm, cells=5, **question)

            check_solve(problem, rng, ask, is_optimal=False)


@pytest.mark.parametrize("limit", LIMITS)
def test_the_bound_is_true_with_columns_generated_and_nothing_held(limit, monkeypatch):
    """As for a large input, where no exact search would mend a false bound either."""
    monkeypatch.setattr(CoverProgram, "params", CoverProgramParams(few_pairs=0))
    monkeypatch.setattr(reach, "_MOST_MASKS", 0)
    monkeypatch.setattr(reach, "_SLICE_MASKS", 3)
    monkeypatch.setattr(exact, "_MOST_REDUCED", -1)
    for kind in ("sites", "holes"):
        for rng, problem in cases(limit, kind):

            def ask(problem=problem, **question):
                return problem.ask(kcenter.cover, **question)

            check_cover(problem, rng, ask, is_optimal=False)
