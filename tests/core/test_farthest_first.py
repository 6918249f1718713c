"""Farthest-first by products and on listed pairs gives what the plain ways give."""

import tracemalloc

import numpy as np
import pytest

import kcenter
from kcenter.metrics import products, targets
from kcenter.metrics.resolve import resolve
from kcenter.metrics.targets import Targets
from kcenter.solver import listed
from kcenter.solver.effort import Effort, EffortParams
from tests.core.brute_force import STREAM_LIMITS, at_most, distances, random_problem


def shaped(shape, rng):
    X = rng.normal(size=(400, 30))
    if shape == "far from the origin":
        return X + 1e7
    if shape == "near duplicates":
        return X[rng.integers(20, size=400)] + 1e-6 * rng.normal(size=X.shape)
    if shape == "ties":
        return np.eye(30)[rng.integers(30, size=400)] + np.eye(30)[rng.integers(3, size=400)]
    return {"plain": X, "single": X.astype(np.float32), "huge": X * 1e140, "tiny": X * 1e-140}[
        shape
    ]


SHAPES = ["plain", "single", "far from the origin", "near duplicates", "ties", "huge", "tiny"]


@pytest.fixture
def small_tiles(monkeypatch):
    """So that 400 points take many tiles and batches."""
    for name, value in {
        "_TILE_ROWS": 32,
        "_TILE_CENTERS": 7,
        "_CANDIDATES": 12,
        "_TILE_PAIRS": 50,
    }.items():
        monkeypatch.setattr(products, name, value)
    monkeypatch.setattr(targets, "_FEWEST_UNCONVERTED", 0)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("shape", SHAPES)
def test_products_choose_the_centers_of_the_plain_loop(shape):
    rng = np.random.default_rng(0)
    X = shaped(shape, rng)
    for metric, fixed in (("euclidean", X[:0]), ("euclidean", X[:3] * 1.5), ("angular", X[:0])):
        if metric == "angular" and shape in ("far from the origin", "ties"):
            continue  # Their angles are all but equal, so rounding decides.
        between, picks = distances(metric, X, X), []
        nearest = distances(metric, X, fixed).min(1, initial=np.inf)
        for _ in range(60):
            picks.append(int(nearest.argmax()))
            nearest = np.minimum(nearest, between[picks[-1]])
        answer = kcenter.solve(X, 60, metric=metric, fixed=fixed, algorithm="gonzalez")
        assert answer.indices == sorted(picks)
        assert answer.radius == pytest.approx(nearest.max(), rel=1e-8)
        if not len(fixed):
            sizes = np.bincount(between[:, picks].argmin(1))[np.argsort(picks)]
            assert [center.size for center in answer.centers] == sizes.tolist()


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("shape", SHAPES)
def test_listed_pairs_miss_none_and_overstate_no_distance(shape):
    X = shaped(shape, np.random.default_rng(1)).astype(float)
    clients = Targets(resolve("euclidean"), X)
    for sites in (clients, Targets(clients.metric, X[::3].copy())):
        between = distances("euclidean", X, sites.vectors)
        reach = float(np.quantile(between, 0.03))
        pairs = sites.pairs_within(clients, reach, lambda: True).tocoo()
        true = between[pairs.coords]
        assert np.count_nonzero(true <= reach) == np.count_nonzero(between <= reach)
        assert (pairs.data <= true * (1 + 1e-12)).all()
        assert (pairs.data >= true * (1 - 1e-3)).all()


def test_cover_by_products_counts_a_pair_at_exactly_the_radius(monkeypatch):
    X = np.random.default_rng(0).integers(2, size=(150, 30)) * 1.0
    questions = [{"radius": 3}, {"radius": 3 - 1e-9}, {"radius": 3, "k": 5, "sites": X[::2]}]
    plain = [kcenter.cover(X, **each).value for each in questions]
    monkeypatch.setattr(targets, "_STEPS_FOR_SINGLE", 1)
    assert [kcenter.cover(X, **each).value for each in questions] == plain
    assert plain[0] < plain[1]


@pytest.mark.parametrize("limit", STREAM_LIMITS)
def test_the_search_on_listed_pairs_keeps_both_bounds(limit, monkeypatch):
    params = listed.ListedParams(fewest_facilities=1, steps_range=(2e6, 2e6))
    monkeypatch.setattr(listed._Listed, "params", params)
    monkeypatch.setattr(Effort, "params", EffortParams(small_size=0))
    monkeypatch.setattr("kcenter.solver.approximation.small._MOST_POINTS", 0)
    for seed in range(0, 30, 5):
        problem = random_problem(seed, limit)
        problem.X = np.random.default_rng(seed).integers(3, size=(len(problem.X), 30)) * 1.0
        problem.question.pop("fixed", None)
        problem.__post_init__()
        if (optimum := problem.optimum()) < np.inf:
            problem.check(problem.solve(), optimum)


def test_many_centers_in_many_dimensions_beat_farthest_first_with_a_tight_bound():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 8)) @ rng.normal(size=(8, 32))
    plain, answer = kcenter.solve(X, 300, algorithm="gonzalez"), kcenter.solve(X, 300)
    assert at_most(distances("euclidean", X[::10], X[answer.indices]).min(1).max(), answer.radius)
    assert answer.radius < 0.95 * plain.radius
    assert answer.ratio < 1.05


@pytest.mark.parametrize("how", [{"algorithm": "gonzalez"}, {"effort": "quick"}])
def test_a_memory_map_is_neither_copied_nor_widened(how, tmp_path):
    np.save(tmp_path / "X.npy", np.random.default_rng(0).random((20_000, 256), np.float32))
    X, seen = np.load(tmp_path / "X.npy", mmap_mode="r"), []
    kcenter.solve(X[:1000], 40, metric="angular", **how)
    tracemalloc.start()
    answer = kcenter.solve(X, 40, metric="angular", **how, progress=lambda *now: seen.append(now))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2
    assert (len(answer.centers), seen[-1]) == (40, (40, 40))


def test_a_source_may_fill_one_array_again_for_each_batch(capsys):
    X, buffer = np.random.default_rng(0).random((300, 30)), np.empty((100, 30))

    def read():
        for start in range(0, 300, 100):
            buffer[:] = X[start : start + 100]
            yield kcenter.Batch(buffer, ids=[f"p{row}" for row in range(start, start + 100)])

    answer = kcenter.solve_source(read, kcenter.Question(k=40, effort="quick"), progress=True)
    assert answer.indices == kcenter.solve(X, 40, algorithm="gonzalez").indices
    assert [center.id for center in answer.centers] == [f"p{row}" for row in answer.indices]
    assert capsys.readouterr().err.endswith("40 of 40 centers\n")
