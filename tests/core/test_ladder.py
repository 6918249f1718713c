"""One pass in many dimensions: the ladder's upper bound, and the bound from a shared center."""

import contextlib
import copy
import itertools
from dataclasses import replace

import numpy as np
import pytest

import kcenter
from kcenter import FormatError, InfeasibleError, InputError, KCenterError, Summary
from kcenter.previous import Previous
from kcenter.solver.effort import Effort
from kcenter.solver.lower_bound.packing import packing_bound
from kcenter.solver.pipeline import Solver
from kcenter.summary import codec
from kcenter.summary.ladder import MOST_RUNGS
from kcenter.summary.panes import Panes
from kcenter.summary.summary import advanced, coreset_of
from kcenter.summary.union import SketchUnion
from kcenter.window import Window
from tests.core.brute_force import (
    MATROID_LIMITS,
    STREAM_LIMITS,
    Problem,
    at_most,
    distances,
    random_problem,
)
from tests.core.stored_summaries import CASES_FROM_3, FIXTURES
from tests.support.clocks import shorten_searches

METRICS = ["euclidean", "angular", "manhattan", "chebyshev"]


@pytest.fixture(autouse=True)
def _short_searches(monkeypatch):
    shorten_searches(monkeypatch)


def cloud(seed, size, width=40):
    return np.random.default_rng(seed).normal(size=(size, width))


def summary_of(X, metric="euclidean", cells=64, weights=None, **settings):
    summary = Summary(metric, cells, **settings)
    summary.update(X, weights=weights)
    return summary


def without_ladder(summary):
    """As a release that knows no ladder would store it."""
    header, arrays = codec.unpack(summary.to_bytes())
    header.pop("ladder", None)
    return Summary.from_bytes(codec.pack(header, arrays, codec.VERSION))


def assert_accounts_for(summary, X, metric="euclidean", weights=None):
    """Each rung has the whole weight, and misses no more of it than it says."""
    coreset = coreset_of(summary)
    weights = np.ones(len(X)) if weights is None else weights
    assert 1 < len(coreset.rungs) <= MOST_RUNGS
    for rung in coreset.rungs:
        assert rung.weights.sum() + rung.uncovered == pytest.approx(weights.sum())
        assert np.array_equal(
            coreset.points.coords[rung.pivots], X[coreset.points.rows[rung.pivots]]
        )
        inside = distances(metric, X, coreset.points.coords[rung.pivots]) <= rung.radii * (1 + 1e-9)
        assert at_most(weights[~inside.any(1)].sum(), rung.uncovered)
        assert (weights @ inside >= rung.weights * (1 - 1e-9)).all()


@pytest.mark.parametrize("limit", STREAM_LIMITS + MATROID_LIMITS)
def test_certificates_hold_under_every_limit(limit):
    with_ladder = 0
    for seed in range(8):
        problem, rng = random_problem(seed, limit, size=16), np.random.default_rng(seed)
        X, question = cloud(seed, 16, 24), dict(problem.question)
        if "fixed" in question:
            question["fixed"] = (X[:1] * 0.9).tolist()
        if seed % 4 == 3:
            problem.columns["weights"] = rng.choice([0, 0.25, 1, 2.5], 16)
        problem = replace(problem, metric=METRICS[seed % 3], X=X, question=question)
        summary = problem.summary(rng, cells=int(rng.integers(4, 8)), **question)
        try:
            answer = summary.solve()
        except InfeasibleError:
            assert problem.optimum() == np.inf
            continue
        assert problem.allows(answer.indices)
        assert at_most(problem.radius(answer.indices), answer.radius)
        assert at_most(answer.lower_bound, problem.optimum())
        with_ladder += bool(coreset_of(summary).rungs)
    assert with_ladder >= 3


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seed", range(4))
def test_rungs_hold_through_every_operation(metric, seed):
    rng, X = np.random.default_rng(seed), cloud(seed, 900, 20)
    weights = rng.choice([0, 0.3, 1, 4], 900) if seed % 2 else rng.integers(1, 4, 900)

    def part(start, stop, cells=64):
        return summary_of(X[start:stop], metric, cells, weights[start:stop])

    summary = part(0, 30).merge(part(30, 200)).merge(part(200, 220)).merge(part(220, 400))
    summary = Summary.from_bytes(summary.snapshot().to_bytes())
    summary.resize(200)
    summary.update(X[400:500], weights=weights[400:500])
    summary.resize(40)
    shrunk = part(700, 800, 100)
    shrunk.resize(20)
    summary = Summary.union([summary, part(500, 520), part(520, 700), shrunk])
    summary.update(X[800:], weights=weights[800:])
    assert_accounts_for(summary, X, metric, weights)


@pytest.mark.parametrize("cells", [16, 200])
def test_a_union_that_merges_cells_has_a_ladder(cells):
    X = cloud(0, 600)
    parts = [summary_of(part, cells=cells) for part in np.split(X, 6)]
    union = SketchUnion(parts[0]._sketch)
    for part in parts:
        union.add(part._sketch)
        union.limit(60)
    assert_accounts_for(Summary.from_bytes(codec.encode(union.finish(), None)), X)


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X * 1e-100,
        lambda X: X * 1e100,
        lambda X: X + 1e9,
        lambda X: X * np.geomspace(1e-30, 1e30, len(X))[:, None],
        lambda X: np.vstack([X[:300], X[:1] * 1e12, X[300:]]),
        lambda X: X[:, :2] @ X[:2],
    ],
)
def test_it_finds_any_scale(change):
    X = change(cloud(0, 2500, 16))
    assert_accounts_for(summary_of(X), X)


def test_batches_and_storing_make_no_difference():
    X, summary = cloud(1, 2500, 20), Summary(cells=64)
    for batch in np.array_split(X, 23):
        summary.update(batch)
        summary = Summary.from_bytes(summary.to_bytes())
    ours, theirs = (codec.unpack(each.to_bytes())[1] for each in (summary, summary_of(X)))
    for name in ("weights", "radii", "pivots", "uncovered"):
        assert np.array_equal(ours[f"ladder.{name}"], theirs[f"ladder.{name}"])
    assert summary.snapshot().solve(k=8) == summary.solve(k=8)


@pytest.mark.parametrize("metric", ["euclidean", "angular"])
@pytest.mark.parametrize(
    "question",
    [
        {"k": 3},
        {"k": 20},
        {"k": 10, "outliers": 15},
        {"k": 20, "fixed": [[0.1] * 64]},
        {"quotas": {"a": 12, "b": 8}},
        {"k": 20, "at_least": {"b": 12}},
        {"budget": 30},
    ],
)
def test_the_ladder_takes_away_the_width_of_cells(metric, question):
    X, rng = cloud(2, 800, 64), np.random.default_rng(2)
    columns = {
        "groups": rng.choice(["a", "b"], 800).tolist(),
        "costs": rng.integers(1, 3, 800),
        "eligible": rng.random(800) < 0.6,
    }
    summary, problem = Summary(metric, 128), Problem(metric, X, columns, question)
    summary.update(X, **columns)
    answer, plain = summary.solve(**question), without_ladder(summary).solve(**question)
    assert problem.allows(answer.indices)
    assert at_most(problem.radius(answer.indices), answer.radius)
    assert answer.radius < 0.8 * plain.radius
    assert answer.lower_bound >= plain.lower_bound


def test_sites_are_bounded_by_rungs_too():
    X = cloud(3, 500)
    summary, sites = summary_of(X), np.vstack([cloud(4, 20), X])
    answer = summary.solve(k=10, sites=sites)
    assert at_most(distances("euclidean", X, sites[answer.indices]).min(1).max(), answer.radius)
    assert answer.radius < without_ladder(summary).solve(k=10, sites=sites).radius


def test_previous_centers_stay_and_keep_their_bound():
    X = cloud(5, 1200, 64)
    summary = summary_of(X[:1000], cells=128)
    first = summary.solve(k=20)
    again = summary.solve(k=20, previous=first)
    assert (again.added, again.radius) == ([], first.radius)
    question = kcenter.Question(k=20)
    step = advanced(summary, question, Previous(first.centers))
    assert not advanced(
        summary, question, Previous(first.centers), step.last, search=False
    ).searched

    summary.update(X[1000:])
    problem = Problem("euclidean", X, {}, {"k": 20})
    for most in (None, 1):
        later = summary.solve(k=20, previous=first, max_changes=most)
        assert at_most(problem.radius(later.indices), later.radius)
        assert len(later.added) <= (most or 6)
        assert later.radius < 1.1 * first.radius


def test_points_that_no_ladder_saw_end_it():
    X = cloud(6, 900)
    old, new = without_ladder(summary_of(X[:300] * 2)), summary_of(X[300:600])
    before = old.solve(k=5)
    assert at_most(
        distances("euclidean", X[:300] * 2, X[before.indices] * 2).min(1).max(), before.radius
    )
    mixed = [Summary.union([old, new]), Summary.union([new, old, new]), new.snapshot().merge(old)]
    for summary in [*mixed, old.merge(new)]:
        summary.resize(5000)
        summary.update(X[600:])
        summary.resize(32)
        assert not coreset_of(summary).rungs


def test_a_refused_merge_changes_nothing():
    summary = summary_of(cloud(7, 200))
    before = summary.to_bytes()
    with pytest.raises(InputError):
        summary.merge(summary_of(cloud(7, 200, 30)))
    assert summary.to_bytes() == before


@pytest.mark.parametrize(("size", "width"), [(500, 8), (60, 40)])
def test_few_dimensions_and_few_points_have_no_ladder(size, width):
    assert "ladder" not in codec.unpack(summary_of(cloud(8, size, width)).to_bytes())[0]


def packing_of(problem):
    summary = Summary(problem.metric)
    summary.update(problem.X, **problem.columns)
    coreset = coreset_of(summary)
    solver = Solver(coreset, kcenter.Question(**problem.question), None, Effort(1e9))
    return packing_bound(solver.instance, coreset)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seed", range(12))
def test_the_bound_from_a_shared_center_is_tight_on_simplices(metric, seed):
    """Clusters that are each a simplex around its center, where the bound is the optimum."""
    rng, k, corners = np.random.default_rng(seed), 1 + seed % 2, 3 + seed % 5
    simplex = np.eye(corners, 20) - np.eye(corners, 20).mean(0)
    simplex = np.vstack([simplex, np.zeros(20)]) * rng.uniform(0.1, 0.6)
    X = np.vstack([simplex + np.eye(20)[10 + cluster] for cluster in range(k)])
    question, weights = {"k": k}, np.ones(len(X))
    if seed >= 6:
        weights = rng.choice([0, 0.5, 1, 1], len(X))
        question |= {"outliers": 1} if seed % 3 else {"fixed": [(X[0] * 0.9).tolist()]}
    problem = Problem(metric, X, {"weights": weights}, question)
    assert at_most(packing_of(problem), problem.optimum())
    if seed < 6 and metric in ("euclidean", "angular"):
        assert packing_of(problem) == pytest.approx(problem.optimum(), rel=1e-5)


def test_forged_ladders_are_refused_or_work():
    stored, problem = (
        (FIXTURES / "summary-3" / "ladder.bin").read_bytes(),
        CASES_FROM_3["ladder"][0],
    )
    assert_accounts_for(Summary.from_bytes(stored), problem.X, "euclidean", problem.weights)
    header, arrays = codec.unpack(stored)
    forged, rungs = [], header["ladder"]["rungs"]
    values = [None, -1, 0, 1, 2**70, 1e-300, 1e300, float("nan"), "", []]
    for value in values:
        changes = [value, {"seen": value, "rungs": rungs}, {"seen": 0, "rungs": value}]
        for rung, field in itertools.product((0, -1), (0, 1)):
            changes.append(copy.deepcopy(header["ladder"]))
            changes[-1]["rungs"][rung][field] = value
        forged += [(header | {"ladder": change}, arrays) for change in changes]
    for name in (name for name in arrays if name.startswith("ladder.")):
        array = arrays[name]
        changes = [array[:-1], array[:0], array.reshape(-1, 1), array.astype("<f4"), array[::-1]]
        for value, place in itertools.product([-1, 0, 2**31 - 1, 1e200, np.nan], (0, -1)):
            changes.append(array.copy())
            with np.errstate(all="ignore"):
                changes[-1][place] = np.array(value).astype(array.dtype)
        forged += [(header, arrays | {name: change}) for change in changes]
    refused = len(forged)
    for each in forged:
        with contextlib.suppress(FormatError):
            summary = Summary.from_bytes(codec.pack(*each, 3))
            refused -= 1
            summary.update(problem.X * 1.5, **problem.columns)
            with contextlib.suppress(KCenterError):
                answer = summary.solve(effort="quick")
                assert 0 <= answer.lower_bound <= answer.radius
    assert refused > len(forged) * 0.6


def test_a_window_unites_the_ladders_of_its_panes():
    X, panes = (
        cloud(9, 1200),
        Panes(Window(length=3, panes=3, by_events=True), lambda: Summary(cells=128)),
    )
    panes.add(kcenter.Batch(X), np.arange(1200) // 200, now=6)
    union = Summary.union(panes.summaries.values())
    inside = X[-union.points :]
    assert len(inside) < len(X)
    assert_accounts_for(union, inside)
    question, problem = kcenter.Question(k=20), Problem("euclidean", inside, {}, {"k": 20})
    # As for `latest`, the second takes no centers from the ladder.
    steps = [advanced(union, question, Previous([]), opens_rungs=opens) for opens in (True, False)]
    assert all(at_most(problem.radius(each.answer.indices), each.answer.radius) for each in steps)
    assert steps[0].answer.radius < steps[1].answer.radius
