"""The search and the upper bound for the smallest distance, against exact optima."""

import itertools
import math
import os

import numpy as np
import pytest

import kcenter
from kcenter.diversity import pipeline
from kcenter.diversity.max_min.upper_bound import WeightedBalls
from kcenter.metrics.resolve import resolve
from kcenter.metrics.targets import Targets
from kcenter.solver.effort import Effort
from kcenter.solver.solution import CUT_SHORT
from tests.core.brute_force import METRICS, at_most, distances, random_points

SEEDS = range(int(os.environ.get("KCENTER_TEST_SEEDS", "3")))


@pytest.fixture(autouse=True)
def no_exhaustive_search(monkeypatch):
    monkeypatch.setattr("kcenter.diversity.exhaustive.MOST_STEPS", 0)


def steps(monkeypatch, default):
    """Give each question so many steps, however few its points."""
    monkeypatch.setattr(Effort, "budget_for", lambda *_: default)


def optimum(between, k):
    """Every set of k, but for those that begin with a pair that is too close."""
    best = 0.0

    def extend(size, value, rest, nearest):
        nonlocal best
        if size == k:
            best = value
            return
        for at in range(len(rest) - (k - size) + 1):
            if min(value, nearest[at]) > best:
                later = np.minimum(nearest[at + 1 :], between[rest[at], rest[at + 1 :]])
                far = later > best
                extend(size + 1, min(value, nearest[at]), rest[at + 1 :][far], later[far])

    extend(0, math.inf, np.arange(len(between)), np.full(len(between), math.inf))
    return best


def spread(X, k, **names):
    return kcenter.diversify(X, k, objective="min", **names)


@pytest.mark.parametrize("metric", [*METRICS, "precomputed"])
def test_the_optimum_is_found_and_bounded_closely(metric, monkeypatch):
    steps(monkeypatch, 1e8)
    ratios = []
    for seed in SEEDS:
        rng, measure = np.random.default_rng(seed), metric.replace("precomputed", "euclidean")
        X, k = random_points(rng, measure, 60), 3 + seed % 4
        between = distances(measure, X, X)
        answer = spread(between if metric == "precomputed" else X, k, metric=metric)
        best = optimum(between, k)
        assert answer.value == pytest.approx(best, rel=1e-5)
        assert at_most(best, answer.upper_bound)
        ratios.append(answer.ratio or 1)
    assert np.median(ratios) < (1.5 if metric == "precomputed" else 1.2)


@pytest.mark.parametrize("metric", METRICS)
def test_the_bound_holds_for_the_points_that_cells_dropped(metric, monkeypatch):
    steps(monkeypatch, 1e8)
    # From a poor value, the bound's search tries radii below the optimum too.
    bound = pipeline.upper_bound
    monkeypatch.setattr(pipeline, "upper_bound", lambda a, b, c, _, *d: bound(a, b, c, 0.0, *d))
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        X = np.repeat(random_points(rng, metric, 12), 8, axis=0)
        X = 0.8 * X + rng.uniform(-0.04, 0.04, X.shape) * X.std(0)
        answer = spread(X, 3, metric=metric, algorithm="sequential", cells=12)
        assert at_most(optimum(distances(metric, X, X), 3), answer.upper_bound)


@pytest.mark.parametrize("metric", METRICS)
def test_any_balls_prove_just_what_the_definition_says(metric, monkeypatch):
    monkeypatch.setattr("kcenter.diversity.max_min.upper_bound._MOST_PAIRS", 50)
    measure = resolve(metric)
    for seed in range(10 * len(SEEDS)):
        rng = np.random.default_rng(seed)
        X, centers = np.split(random_points(rng, metric, 26), [16])
        k, weights = int(rng.integers(2, 6)), rng.integers(0, 4, 10) + np.eye(10, dtype=int)[0]
        radii = rng.random(16) * (seed % 2)
        reach = distances(metric, centers, X) + radii
        least = min(
            r for r in reach.ravel() if (k * (weights @ (reach <= r)) > weights.sum()).all()
        )
        witness, places = (
            WeightedBalls(measure.embed(centers), weights),
            Targets(measure, measure.embed(X)),
        )
        proved = witness.proves(places, radii, k, least * rng.random(), 2 * least + 1)
        assert proved == pytest.approx(2 * least, abs=1e-7)
        assert at_most(optimum(distances(metric, X, X), k), proved)
        if least > 1e-6:
            assert witness.proves(places, radii, k, 0.0, 0.999 * least) == math.inf


@pytest.mark.parametrize("limit", ["none", "groups", "nested", "tags"])
def test_a_planted_grid_is_found_among_many_points(limit, monkeypatch):
    """Nine points in a square are farthest apart on its grid."""
    steps(monkeypatch, 2e8)
    rng = np.random.default_rng(0)
    X = np.concatenate([list(itertools.product([0, 1, 2], repeat=2)), 2 * rng.random((3000, 2))])
    groups = np.append(list("abc") * 3, rng.choice(list("abc"), 3000, p=[0.9, 0.08, 0.02]))
    order = rng.permutation(len(X))
    groups, quotas = groups[order].tolist(), dict.fromkeys("abc", 3)
    names = {
        "none": {},
        "groups": {"groups": groups, "quotas": quotas},
        "nested": {
            "groups": list(zip(groups, np.where(order % 2, "x", "y"), strict=True)),
            "quotas": quotas | {"a/x": 1},
        },
        "tags": {"tags": [[group, "d"] for group in groups], "quotas": quotas | {"d": 0}},
    }[limit]
    answer = spread(X[order], 9, **names)
    assert sorted(order[answer.indices]) == list(range(9))
    assert answer.ratio < 1.25


def test_a_start_with_two_points_at_one_place_is_left_behind(monkeypatch):
    """The only point of its group lies where farthest-first begins."""
    steps(monkeypatch, 1e8)
    X = np.append(np.linspace(0, 1, 201), 1)[:, None]
    answer = spread(X, 5, groups=["a"] * 201 + ["b"], quotas={"a": 4, "b": 1})
    assert answer.value == pytest.approx(0.25)


@pytest.mark.parametrize(("dimensions", "k", "gain"), [(2, 300, 1.08), (40, 30, 1.01)])
def test_many_points_or_dimensions_still_beat_farthest_first(dimensions, k, gain, monkeypatch):
    X = np.random.default_rng(0).random((3000, dimensions))
    steps(monkeypatch, 0)
    greedy = spread(X, k)
    steps(monkeypatch, 1e8)
    assert spread(X, k).value > gain * greedy.value


@pytest.mark.parametrize("metric", ["euclidean", "angular"])
def test_the_start_is_farthest_first_within_the_quotas(metric, monkeypatch):
    steps(monkeypatch, 0)
    rng = np.random.default_rng(0)
    X, groups = rng.normal(size=(400, 3)), rng.choice(4, 400, p=[0.6, 0.2, 0.1, 0.1])
    between, chosen = distances(metric, X, X), []
    for _ in range(80):
        has_room = np.bincount(groups[chosen], minlength=4)[groups] < 20
        chosen.append(int((between[chosen or [0]].min(0) * has_room).argmax()))
    assert spread(X, 80, metric=metric, groups=groups, quotas={"*": 20}).indices == sorted(chosen)


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_fewer_places_than_k_give_distinct_rows(metric):
    answer = spread(np.tile([[0.0, 0.0], [0.0, 180.0], [10.0, 5.0]], (9, 1)), 7, metric=metric)
    assert (len(set(answer.indices)), answer.value, answer.upper_bound) == (7, 0, 0)


@pytest.mark.parametrize("objective", ["min", "tree", "sum"])
def test_running_out_of_time_anywhere_keeps_the_limits_and_the_bound(objective, monkeypatch):
    monkeypatch.setattr("kcenter.diversity.max_min.search._LONGEST_RUN", 1)
    steps(monkeypatch, 5e7)
    rng = np.random.default_rng(0)
    X, groups = rng.random((80, 2)), rng.integers(3, size=80)
    names = {"objective": objective, "groups": groups, "quotas": {"*": 2}}
    full = kcenter.diversify(X, 6, **names)
    for readings in (1, 4, 12, 20, 30):
        ticks = (tick / 1e9 for tick in itertools.count())
        effort = Effort(5e7, readings / 1e9, clock=ticks.__next__)
        monkeypatch.setattr(Effort, "for_summary", lambda *_, effort=effort: effort)
        answer = kcenter.diversify(X, 6, **names)
        assert np.bincount(groups[list(set(answer.indices))]).tolist() == [2, 2, 2]
        assert at_most(full.value, answer.upper_bound)
        assert objective != "min" or answer.upper_bound < 2.5 * full.value
        assert readings > 12 or CUT_SHORT in answer.warnings


def test_min_holds_an_input_whole_for_any_k(monkeypatch):
    monkeypatch.setattr("kcenter.algorithms.diversity_coresets._MOST_HELD", 50_000)
    steps(monkeypatch, 0)
    X = np.random.default_rng(0).random((2000, 2))
    assert spread(X, 100).cells == 2000 > kcenter.diversify(X, 100).cells
