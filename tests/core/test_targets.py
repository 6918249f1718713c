"""The tree and the matrix of bits give what plain numpy gives."""

import numpy as np
import pytest

from kcenter.metrics import targets as targets_module
from kcenter.metrics.resolve import resolve
from kcenter.metrics.targets import Balls, Targets
from kcenter.metrics.traversal import farthest_first
from tests.core.brute_force import distances

SHAPES = [
    ("euclidean", 1),
    ("euclidean", 2),
    ("manhattan", 3),
    ("chebyshev", 5),
    ("haversine", 2),
    ("angular", 4),
    ("euclidean", 24),
    ("euclidean", 25),
]


@pytest.fixture(autouse=True)
def _trees_of_any_size(monkeypatch):
    monkeypatch.setattr(targets_module, "_FEWEST_FOR_A_TREE", 1)


def points(metric, width, size, seed=0):
    rng = np.random.default_rng([seed, size])
    if metric == "haversine":
        return rng.uniform([-90, -180], [90, 180], (size, 2))
    return rng.normal(size=(size, width))


@pytest.mark.parametrize(("metric", "width"), SHAPES)
@pytest.mark.parametrize("size", [1, 63, 64, 65, 700])
def test_an_incidence_holds_the_pairs_within_reach(metric, width, size):
    rng, measure = np.random.default_rng(size), resolve(metric)
    X, Y = points(metric, width, size), points(metric, width, 90, seed=1)
    between = distances(metric, Y, X)
    radii = rng.uniform(0, 1.1 * between.max(), len(Y))
    slack = rng.uniform(0, 0.02 * between.max(), size) * rng.integers(2, size=size)
    incidence = Balls(Targets(measure, measure.embed(X)), slack).meeting(measure.embed(Y), radii)

    starts, items = incidence.lists()
    found = np.zeros(between.shape, bool)
    found[np.repeat(np.arange(len(Y)), np.diff(starts)), items] = True
    assert found.sum() == len(items)
    assert found[between <= radii[:, None] + slack].all()
    if metric not in ("haversine", "angular"):
        assert not found[between > radii[:, None] + slack].any()
    assert not found[between > radii[:, None] + 2 * slack].any()

    weights, scores = rng.random(len(Y)), rng.random(size)
    assert incidence.sums(weights) == pytest.approx(weights @ found)
    best = np.where(found.any(1), (found * scores).argmax(1), -1)
    assert (incidence.best(scores) == best).all()
    some = rng.permutation(size)[: size // 3]
    starts, items = incidence.lists(some)
    for row in range(len(Y)):
        assert (
            sorted(items[starts[row] : starts[row + 1]]) == found[row, some].nonzero()[0].tolist()
        )


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
@pytest.mark.parametrize("size", [5, 64, 1000])
def test_the_tree_breaks_ties_as_a_scan_does(monkeypatch, metric, size):
    rng = np.random.default_rng(size)
    X, ceiling = rng.integers(9, size=(size, 3)).astype(float), rng.integers(2, 20, size) * 1.0

    def results(scans_for_a_tree):
        monkeypatch.setattr(targets_module, "_SCANS_FOR_A_TREE", scans_for_a_tree)
        targets = Targets(resolve(metric), X)
        counts, items, near = targets.within(X[:40], np.full(len(X[:40]), 3.0))
        order = np.lexsort((items, np.repeat(np.arange(len(counts)), counts)))
        yield from (counts, items[order], near[order], *targets.nearest(X[:300:2]))
        for count, limits in ((1, None), (200, None), (2000, ceiling)):
            yield from vars(farthest_first(targets, count, 2, limits)).values()
        assert (targets.tree(0) is not None) == (scans_for_a_tree == 0)

    for by_tree, by_scan in zip(list(results(0)), list(results(10**9)), strict=True):
        assert np.array_equal(by_tree, by_scan)


@pytest.mark.parametrize("size", [256, 257, 1500])
def test_farthest_first_by_products_picks_as_the_plain_loop_does(size):
    X = points("euclidean", 40, size)
    found = farthest_first(Targets(resolve("euclidean"), X), 200)
    picks, nearest, radii = [0], np.full(size, np.inf), []
    for _ in range(200):
        nearest = np.minimum(nearest, distances("euclidean", X, X[picks[-1:]])[:, 0])
        picks.append(int(nearest.argmax()))
        radii.append(nearest.max())
    assert found.picks.tolist() == picks[:-1]
    assert found.radii == pytest.approx(radii)
    assert (found.owner == distances("euclidean", X, X[found.picks]).argmin(1)).all()


@pytest.mark.parametrize(("metric", "width"), SHAPES)
def test_pairs_have_the_distances_of_the_matrix(metric, width):
    X, measure = points(metric, width, 30), resolve(metric)
    rows, others = np.random.default_rng(0).integers(30, size=(2, 100))
    found = measure.between(measure.embed(X), rows, measure.embed(X), others)
    assert found == pytest.approx(distances(metric, X, X)[rows, others], abs=1e-7)
