"""value ≤ optimum ≤ upper_bound, and the paper's factors, against brute force."""

import os
from dataclasses import replace

import numpy as np
import pytest

import kcenter
from kcenter.diversity import pipeline
from tests.core.brute_force import at_most, distances
from tests.core.diverse_force import CORESETS, KINDS, OBJECTIVES, DiverseProblem, diverse_problem

SEEDS = range(int(os.environ.get("KCENTER_TEST_SEEDS", "30")))
WAYS = [*CORESETS, "summary"]


@pytest.fixture(params=[True, False], ids=["exhaustive", "local"])
def exhaustive(request, monkeypatch):
    """Inputs this small would never reach the local searches."""
    if not request.param:
        monkeypatch.setattr("kcenter.diversity.exhaustive.MOST_STEPS", 0)
    return request.param


@pytest.fixture
def offered(monkeypatch):
    """How many points each search had to choose from."""
    sizes, search = [], pipeline.search

    def counting(ground, *rest):
        sizes.append(len(ground.targets.vectors))
        return search(ground, *rest)

    monkeypatch.setattr(pipeline, "search", counting)
    return sizes


@pytest.fixture
def problems(request):
    """The seeded problems of a kind, or one of `shares` runs of them, and more until `is_done`.

    Cases take different runs, so that together they pair each metric with each objective.
    """
    given = request.node.callspec.params
    turn = KINDS.index(given["kind"]) + given.get("exhaustive", 0)
    turn += WAYS.index(given.get("algorithm", "summary"))

    def problems(kind, shares=1, is_done=lambda: True, **names):
        size = -(-len(SEEDS) // shares)
        for count, seed in enumerate(np.roll(SEEDS, -turn * size).tolist()):
            if count >= size and is_done():
                break
            print("seed", seed)
            yield seed, diverse_problem(seed, kind, **names)

    return problems


def check_claim(answer, exhaustive, epsilon=0.0):
    """The search is the one expected, and claims the paper's factor or none."""
    k = len(answer.indices)
    if k == 1:
        return
    searches = ("amt", "amt+tabu") if answer.objective == "sum" else ("local",)
    assert answer.search in (("exhaustive",) if exhaustive else searches)
    if answer.search == "local" or answer.objective == "min":
        assert answer.guarantee is None
        return
    factor = 1 if exhaustive else 1 / 2 if k > 2 else 1 / 3
    # A coreset that lost nothing may claim the factor in full.
    assert answer.guarantee in (pytest.approx(factor - epsilon), pytest.approx(factor))


@pytest.mark.parametrize("kind", KINDS)
def test_a_whole_input_is_solved_as_claimed(kind, exhaustive, problems):
    for _, problem in problems(kind, shares=2):
        if answer := problem.checked(problem.diversify):
            check_claim(answer, exhaustive)
            if exhaustive:
                assert at_most(problem.best, answer.value)
                assert answer.ratio == pytest.approx(1)


@pytest.mark.parametrize("algorithm", CORESETS)
@pytest.mark.parametrize("kind", KINDS)
def test_starved_coresets_keep_their_bounds(kind, algorithm, exhaustive, problems, monkeypatch):
    monkeypatch.setattr("kcenter.algorithms.steps.parts.PART_COORDINATES", 12)
    for seed, problem in problems(kind, shares=3):
        problem.checked(problem.diversify, algorithm=algorithm, cells=1 + seed % 4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_starved_summary_keeps_its_bounds_for_quotas_asked_later(kind, exhaustive, problems):
    for seed, problem in problems(kind, shares=2):
        problem.checked(problem.ask_later, seed, spare=seed // 6 % 2, cells=1 + seed % 4)


@pytest.mark.parametrize("kind", KINDS)
def test_a_roomy_summary_finds_the_optimum(kind, problems):
    for seed, problem in problems(kind, shares=2):
        if answer := problem.checked(problem.ask_later, seed):
            assert at_most(problem.best, answer.value)


@pytest.mark.parametrize("algorithm", WAYS)
@pytest.mark.parametrize("kind", KINDS)
def test_epsilon_gives_the_papers_factors(
    kind, algorithm, exhaustive, offered, problems, monkeypatch
):
    monkeypatch.setattr("kcenter.algorithms.steps.parts.PART_COORDINATES", 140)
    lossy = []
    for seed, problem in problems(kind, shares=5, is_done=lambda: any(lossy), tight=True):
        epsilon = ([0.1, 0.5, 0.9] if exhaustive else [0.05, 0.2, 0.3])[(seed + seed // 6) % 3]
        if algorithm == "summary":
            answer = problem.checked(problem.ask_later, seed, epsilon=epsilon, **problem.question)
        else:
            answer = problem.checked(problem.diversify, algorithm=algorithm, epsilon=epsilon)
        if answer:
            check_claim(answer, exhaustive, epsilon)
            lossy.append(offered[-1] < len(set().union(*problem.full_sets)))
    assert any(lossy) or len(SEEDS) < 30, "no coreset dropped a point that could have been chosen"


@pytest.mark.parametrize("kind", ["quotas", "others", "nested", "tags"])
def test_epsilon_with_quotas_asked_later_gives_the_factor_or_says_that_it_cannot(kind, problems):
    """Such quotas may shut out the far points whose distance set the width of the cells."""
    claims = []
    for seed, problem in problems(kind, shares=2, tight=True):
        answer = problem.checked(problem.ask_later, seed, epsilon=0.2, k=1)
        if answer and problem.objective != "min":
            claims.append(answer.guarantee)
            assert answer.guarantee == 0.8 or "cannot claim" in " ".join(answer.warnings)
    assert claims.count(0.8) >= claims.count(None)


@pytest.mark.parametrize("algorithm", CORESETS)
def test_epsilon_holds_when_most_points_are_dropped(algorithm, offered, monkeypatch):
    monkeypatch.setattr("kcenter.algorithms.steps.parts.PART_COORDINATES", 200)
    for seed in SEEDS[::5]:
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(5, 2))[rng.integers(5, size=450)] + rng.normal(0, 0.005, (450, 2))
        a, b, c = X[0::3], X[1::3], X[2::3]
        ab, ac, bc = (distances("euclidean", *pair) for pair in ((a, b), (a, c), (b, c)))
        optimum = (ab[:, :, None] + ac[:, None] + bc).max()
        limits = {"groups": list("abc") * 150, "quotas": dict.fromkeys("abc", 1)}
        answer = kcenter.diversify(X, algorithm=algorithm, epsilon=0.4, **limits)
        assert offered[-1] < len(X) / 2
        assert sorted(row % 3 for row in answer.indices) == [0, 1, 2]
        check_claim(answer, exhaustive=True, epsilon=0.4)
        assert at_most(0.6 * optimum, answer.value)
        assert at_most(optimum, answer.upper_bound)


@pytest.mark.parametrize("kind", KINDS)
def test_amt_ends_where_no_swap_helps(kind, problems, monkeypatch):
    monkeypatch.setattr("kcenter.diversity.exhaustive.MOST_STEPS", 0)
    for _, problem in problems(kind, shares=2, objective="sum"):
        if answer := problem.checked(problem.diversify):
            for rows in problem.full_sets:
                if len(set(rows) - set(answer.indices)) == 1:
                    assert problem.value(rows) <= answer.value * (1 + 1e-6) + 1e-9


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_matrix_or_a_function_serves_as_the_metric(objective, exhaustive):
    for seed in SEEDS[::10]:
        problem = diverse_problem(seed, "quotas", objective=objective)

        def distance(a, b, metric=problem.metric):
            return float(distances(metric, [a], [b])[0, 0])

        problem.checked(problem.diversify, metric=distance)
        problem.checked(problem.diversify, metric=distance, cells=2)
        if problem.full_sets:
            given = problem.columns | problem.question | {"objective": objective}
            answer = kcenter.diversify(problem.between, metric="precomputed", **given)
            assert tuple(sorted(answer.indices)) in problem.full_sets
            assert answer.value == pytest.approx(problem.value(answer.indices))
            assert at_most(problem.best, answer.upper_bound)


@pytest.mark.parametrize("column", ["groups", "tags"])
def test_cells_with_more_groups_than_they_keep_still_bound_the_optimum(column):
    for seed in SEEDS[::3]:
        print("seed", seed)
        rng = np.random.default_rng(seed)
        X, names = rng.normal(size=(300, 2)), [f"seller {n}" for n in rng.permutation(300)]
        columns = {column: names if column == "groups" else [[name] for name in names]}
        question = {"k": 2, "quotas": {"*": 1}}
        problem = DiverseProblem("euclidean", X, columns, question)
        # No two points share a group, so the optimum is the diameter.
        for answer in (problem.ask_later(seed, cells=2, max_k=2), problem.diversify(cells=2)):
            assert problem.allows(answer.indices)
            assert len(answer.indices) == 2
            assert answer.value == pytest.approx(problem.value(answer.indices))
            assert at_most(problem.between.max(), answer.upper_bound)

        # The groups asked for later may be those that the cells let go.
        few = replace(problem, question={"quotas": dict.fromkeys(names[-3:], 1)})
        answer = few.ask_later(seed, cells=2, max_k=3)
        assert sorted(answer.indices) == [297, 298, 299]
        assert at_most(few.value([297, 298, 299]), answer.upper_bound)


def shortest_tour(between):
    """Held and Karp's table, filled for all sets of one size at a time."""
    size = len(between) - 1
    sets = np.arange(1 << size)
    members = sets[:, None] >> np.arange(size) & 1
    paths = np.full((len(sets), size), np.inf)
    paths[1 << np.arange(size), np.arange(size)] = between[-1, :-1]
    for count in range(2, size + 1):
        layer = sets[members.sum(1) == count]
        for last in range(size):
            ending = layer[members[layer, last] == 1]
            paths[ending, last] = (paths[ending ^ 1 << last] + between[:-1, last]).min(1)
    return (paths[-1] + between[:-1, -1]).min()


def lightest_cut(between):
    """Every even split, as a subset of the first points with a subset of the last."""
    size, sides = len(between), []
    for rows in np.array_split(np.arange(size), 2):
        inside = np.zeros((1 << len(rows), size))
        inside[:, rows] = np.arange(len(inside))[:, None] >> np.arange(len(rows)) & 1
        sides.append((inside, ((inside @ between) * (1 - inside)).sum(1)))
    (first, first_cuts), (last, last_cuts) = sides
    cuts = first_cuts[:, None] + last_cuts - 2 * first @ between @ last.T
    return cuts[first.sum(1)[:, None] + last.sum(1) == size // 2].min()


@pytest.mark.parametrize(
    ("objective", "measure", "k", "exact"),
    [
        ("cycle", shortest_tour, 16, True),
        ("cycle", shortest_tour, 17, False),
        ("bipartition", lightest_cut, 22, True),
        ("bipartition", lightest_cut, 23, False),
    ],
)
def test_a_value_too_hard_to_compute_is_estimated_from_below(objective, measure, k, exact):
    for seed in SEEDS[::15]:
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(k, 2 + seed % 7)) + 9 * rng.integers(1 + seed % 2, size=(k, 1))
        answer = kcenter.diversify(X, k, objective=objective)
        true_value = measure(distances("euclidean", X, X))
        assert answer.exact == exact
        assert at_most(answer.value, true_value)
        assert at_most(true_value, answer.upper_bound)
        assert answer.value >= true_value * (1 - 1e-9 if exact else 0.5)
