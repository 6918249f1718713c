"""Unions keep what more cells bought, and a summary's budget can change."""

import weakref

import numpy as np
import pytest

import kcenter
from kcenter import InputError, Summary
from kcenter.metrics.resolve import resolve
from kcenter.summary import summary as summary_module
from kcenter.summary import union as union_module
from kcenter.summary.index.base import CACHED_CELLS, Pivots, Queries
from kcenter.summary.index.choose import index_for
from kcenter.summary.summary import coreset_of
from tests.core.contracts import many_distances

SPACES = [("euclidean", 2), ("haversine", 2), ("manhattan", 6), ("angular", 30)]


def points(size, width=2, seed=0):
    return np.random.default_rng(seed).uniform(-80, 80, (size, width))


def summary_of(X, cells, metric="euclidean", groups=None, **settings):
    summary = Summary(metric, cells, **settings)
    summary.update(X, groups=groups)
    return summary


def check_cells(summary, X, metric="euclidean"):
    """The cells hold each point once, and their pivots and delegates are the input's."""
    coreset = coreset_of(Summary.from_bytes(summary.to_bytes()))
    assert np.array_equal(coreset.points.coords, X[coreset.points.rows])
    pivots = coreset.points.coords[coreset.pivots]
    within = many_distances(metric, X, pivots) <= coreset.radii * (1 + 1e-9) + 1e-7
    assert within.any(1).all()
    assert (within.sum(0) >= coreset.weights).all()
    assert coreset.weights.sum() == summary.points == len(X)
    delegates = coreset.opening_cell >= 0
    rows, cells = coreset.points.rows[coreset.opening_point], coreset.opening_cell
    assert within[rows[delegates], cells[delegates]].all()
    assert set(cells[delegates]) == set(range(len(pivots)))
    return coreset


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(summary_module, "UNION_BYTES", 400_000)
    monkeypatch.setattr(union_module, "FEWEST_CELLS", 50)
    monkeypatch.setattr(union_module, "_BLOCK", 128)


def test_a_union_keeps_every_cell_whichever_summary_comes_first():
    parts = [summary_of(points(9000, seed=seed), 4096) for seed in range(12)]
    parts.insert(0, summary_of(points(100, seed=12), 8))
    pivots = [coreset_of(part) for part in parts]
    for union in (Summary.union(parts), Summary.union(reversed(parts))):
        assert union.cells == sum(part.cells for part in parts) > 2 * 16_384
        radii = np.concatenate([each.radii for each in pivots])
        assert np.array_equal(np.sort(coreset_of(union).radii), np.sort(radii))


def test_a_union_keeps_its_delegates_through_bytes():
    X, groups = points(3000), np.arange(3000) % 20
    parts = [summary_of(X[n::50][:60], 2, groups=groups[:60], max_k=20) for n in range(50)]
    union = Summary.union(parts)
    stored = coreset_of(Summary.from_bytes(union.to_bytes()))
    assert (stored.opening_cell >= 0).sum() > 32 * 20
    assert not len(stored.truncated)


def test_equal_pivots_become_one_and_small_inputs_stay_exact():
    X = points(12)
    parts = [summary_of(X[n:], 64, groups=[f"g{n}"] * (12 - n)) for n in range(3)]
    whole, groups = np.vstack([X, X[1:], X[2:]]), np.repeat(["g0", "g1", "g2"], [12, 11, 10])
    union, question = Summary.union(parts), {"quotas": {"g0": 0, "g1": 1, "g2": 2}, "outliers": 3}
    assert len(check_cells(union, whole).pivots) == 12
    answer, best = union.solve(**question), kcenter.solve(whole, groups=groups, **question)
    assert answer.radius == answer.lower_bound == best.radius


def test_a_union_does_not_follow_its_parts():
    X = points(500)
    part = summary_of(X[:400], 64)

    def twice():
        yield part
        part.update(X[400:])
        yield part

    check_cells(Summary.union(twice()), np.vstack([X[:400], X]))


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize(("metric", "width"), SPACES)
@pytest.mark.parametrize("diverse", [None, 3])
def test_a_union_beyond_its_memory_merges_cells(metric, width, diverse):
    X, opened = points(3000, width), []

    def parts():
        for rows in np.split(X, 15):
            assert sum(each() is not None for each in opened) <= 1
            part = summary_of(rows, 100, metric, diverse=diverse)
            opened.append(weakref.ref(part))
            yield part

    union = Summary.union(parts())
    check_cells(union, X, metric)
    assert union.cells <= 400_000 / 856
    if diverse:
        answer = union.diversify(k=3)
        assert np.array_equal(X[answer.indices], [each.coords for each in answer.centers])


@pytest.mark.usefixtures("little_memory")
def test_dimensions_delegates_and_fields_count_against_the_memory():
    def kept(width=2, **columns):
        parts = [Summary(cells=50, max_k=10) for _ in range(8)]
        for seed, part in enumerate(parts):
            part.update(points(500, 2, seed) @ np.eye(2, width), **columns)
        return Summary.union(parts).cells / sum(part.cells for part in parts)

    assert kept() == 1
    assert kept(width=100) < 0.5
    assert kept(groups=np.arange(500) % 10) < 0.5
    assert kept(fields=[{"text": "x" * 5000}] * 500) < 0.5


@pytest.mark.usefixtures("little_memory")
def test_one_coarse_part_does_not_widen_the_others():
    coarse = summary_of(points(500), 2)
    fine = [summary_of(points(500, seed=seed), 200) for seed in range(1, 5)]
    radii = coreset_of(Summary.union([coarse, *fine])).radii
    assert 100 < len(radii) < sum(part.cells for part in fine)
    assert np.sort(radii)[-3] < radii.max() / 3


def test_a_union_needs_a_summary():
    with pytest.raises(InputError, match="at least one"):
        Summary.union(iter([]))


@pytest.mark.parametrize(("metric", "width"), SPACES)
@pytest.mark.parametrize("settings", [{}, {"diverse": 3}, {"epsilon": 0.5, "k": 4}])
def test_every_point_stays_in_a_cell_as_the_budget_changes(metric, width, settings):
    X, summary = points(2500, width), Summary(metric, 7, **settings)
    for end, cells in zip(range(500, 2501, 500), (40, 300, 301, 20, 1), strict=True):
        summary.resize(cells)
        assert summary.cells <= cells
        summary = Summary.from_bytes(summary.to_bytes())
        summary.update(X[end - 500 : end])
        assert len(check_cells(summary, X[:end], metric).pivots) <= cells


def test_later_points_get_cells_as_fine_as_the_new_budget_allows():
    old, new = points(5000), points(20_000, seed=1) + np.array([200, 0])
    summary = summary_of(old, 64)
    before = coreset_of(summary).radii.max()
    summary.resize(2048)
    summary.update(new)
    coreset = coreset_of(summary)
    is_new = coreset.points.rows[coreset.pivots] >= len(old)
    assert coreset.radii[~is_new].max() <= before
    assert coreset.radii[is_new].max() <= 1.2 * coreset_of(summary_of(new, 2048)).radii.max()


@pytest.mark.parametrize("cells", [257, 280, 512, 4096])
def test_raising_the_budget_leaves_no_cell_wider(cells):
    X = points(20_000)
    raised, same = summary_of(X[:10_000], 256), summary_of(X[:10_000], 256)
    raised.resize(cells)
    for summary in (raised, same):
        summary.update(X[10_000:])
    assert coreset_of(raised).radii.max() <= same._sketch.best.scale * (1 + 1e-9)
    assert raised.cells > cells / 2


def test_the_same_budget_changes_nothing_and_a_bad_one_is_refused():
    summary = summary_of(points(500), 64, diverse=3)
    before = summary.to_bytes()
    summary.resize(64)
    with pytest.raises(InputError, match="cells"):
        summary.resize(0)
    assert summary.to_bytes() == before


@pytest.mark.parametrize(
    ("metric", "width"), [("euclidean", 3), ("manhattan", 2), ("chebyshev", 1)]
)
@pytest.mark.parametrize("size", [CACHED_CELLS // 10, CACHED_CELLS * 3])
def test_the_grid_gives_each_query_its_nearest_earlier_pivot(metric, width, size):
    X, scale = points(size, width), 40 / size ** (1 / width)
    # Near neighbours in the input meet pivots that their own chunk has made.
    X[: size // 2] = X[np.argsort(X[: size // 2, 0])]
    pivots = Pivots.with_room(size, width)
    reach = resolve(metric).to_gap(np.full(size, scale))
    queries = Queries.of(X, reach)
    assert index_for(resolve(metric), pivots, scale).assign(queries, 0, size) == size
    pivot_rows = np.unique(queries.owner, return_index=True)[1]
    assert size / 3 < len(pivot_rows) < size
    for row in range(1, size, size // 400):
        earlier = many_distances(metric, X[[row]], X[pivot_rows[pivot_rows < row]])[0]
        if earlier.min() > scale:
            assert row in pivot_rows
        else:
            found = resolve(metric).to_distance(queries.gap[[row]])[0]
            assert [found, earlier[queries.owner[row]]] == pytest.approx([earlier.min()] * 2)
