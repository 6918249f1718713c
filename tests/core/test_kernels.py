"""The fast paths against plain numpy, and where compiled kernels are kept."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import cosdg, sindg

import kcenter
from kcenter import jit
from kcenter.metrics.resolve import resolve
from kcenter.metrics.targets import Targets
from kcenter.points.columns import factorize
from kcenter.solver import improvement
from kcenter.solver.local_search.polish import Polish
from kcenter.summary.index.base import Pivots, Queries
from kcenter.summary.index.choose import index_for
from tests.core.brute_force import METRICS, distances


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("width", [1, 2, 3, 7, 40])
def test_numpy_gives_the_very_bits_of_the_kernels(monkeypatch, metric, width):
    rng, measure = np.random.default_rng(width), resolve(metric)
    X = rng.uniform(-90, 90, (200, 2 if metric == "haversine" else width))
    # Repeated points make ties, and near ones make products cancel.
    X[:50], X[50:100] = X[100:150], X[100:150] * (1 - 1e-9)
    X[150:] = np.ceil(X[150:] / 45) * 45 + (metric == "angular")

    def results(steps):
        monkeypatch.setattr(jit, "_numpy_steps_left", steps)
        vectors = measure.embed(X)
        targets = Targets(measure, vectors)
        found = vectors, targets.gaps(vectors), *targets.nearest(vectors[::3])
        return [array.tobytes() for array in found]

    assert results(np.inf) == results(0)


def test_a_small_input_is_solved_without_numba():
    program = """
import sys, kcenter, numpy as np
rng = np.random.default_rng(0)
X = rng.normal(size=(300, 2)) + 15 * rng.integers(4, size=(300, 2))
assert kcenter.solve(X, 5, metric="haversine").ratio == 1
assert kcenter.solve(X, quotas={"*": 2}, groups=["a", "b"] * 150).ratio == 1
assert kcenter.solve(X[:100], 5, outliers=2).ratio == 1
assert "numba" not in sys.modules
"""
    subprocess.check_call([sys.executable, "-c", program])


def test_points_on_the_globe_are_right_to_the_last_bits():
    rng = np.random.default_rng(0)
    degrees = rng.uniform([-90, -180], [90, 360], (5000, 2))
    degrees[:500] = (degrees[:500] / 45).round() * 45
    latitude, longitude = degrees.T
    ring = cosdg(latitude)
    expected = np.column_stack([ring * cosdg(longitude), ring * sindg(longitude), sindg(latitude)])
    assert np.abs(resolve("haversine").embed(degrees) - expected).max() < 5e-16


def test_directions_do_not_depend_on_length_or_type():
    X = np.random.default_rng(0).normal(size=(50, 37)).astype(np.float32)
    embed = resolve("angular").embed
    assert (embed(X) == embed(X.astype(float))).all()
    for length in (1e-300, 1e-160, 1e140):
        assert embed(X.astype(float) * length) == pytest.approx(embed(X), abs=1e-15)


@pytest.mark.parametrize("kind", ["U1", "U7", "i1", "i8", "?"])
@pytest.mark.parametrize("shape", [(500,), (500, 3)])
def test_factorize_gives_equal_rows_and_only_those_one_code(kind, shape):
    column = np.random.default_rng(0).integers(0, 40, shape).astype(kind)[::2]
    codes, firsts = factorize(column)
    assert (column[firsts][codes] == column).all()
    assert len(firsts) == len(np.unique(column, axis=0))


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
@pytest.mark.parametrize("width", [1, 2, 3, 4, 9, 40])
@pytest.mark.parametrize("apart", [0, 1e9])
def test_an_index_starts_no_cell_within_reach_of_a_pivot(metric, width, apart):
    rng, scipys = np.random.default_rng(width), metric.replace("manhattan", "cityblock")
    X = rng.normal(size=(1500, width)) + apart * rng.integers(2, size=(1500, 1))
    between = cdist(X, X[:200], scipys)
    measure, scale = resolve(metric), np.quantile(between[between > 0], 0.003)
    pivots = Pivots(np.zeros(X.shape), np.zeros(len(X)), np.zeros(1, np.int64))
    reach = measure.to_gap(np.full(len(X), scale))
    queries = Queries(X, reach, np.empty(len(X), np.int64), np.empty(len(X)))
    assert index_for(measure, pivots, scale).assign(queries, 0, len(X)) == len(X)
    found = pivots.vectors[: pivots.used[0]]
    true = distances(metric, X - found[queries.owner], X[:1] * 0)[:, 0]
    assert measure.to_distance(queries.gap) == pytest.approx(true, rel=1e-9)
    assert true.max() <= scale * (1 + 1e-9)
    close = (cdist(found, found, scipys) < 0.999 * scale).sum() - len(found)
    # Products lose the digits that tell such far points apart, which costs cells and no bound.
    assert not close or (apart and width == 40 and metric == "euclidean")


def test_two_polishes_give_the_same_answer_every_time(monkeypatch):
    started = []
    params = improvement.ScheduleParams(least_steps_for_threads=0, least_steps_for_two=0)
    monkeypatch.setattr(improvement.Improvement, "params", params)
    monkeypatch.setattr(
        improvement, "Polish", lambda *given, real=Polish: started.append(1) or real(*given)
    )
    X = np.random.default_rng(0).random((150, 6))
    # Any proof would end the search before a second polish starts.
    monkeypatch.setattr("kcenter.solver.approximation.small._MOST_POINTS", 0)
    monkeypatch.setattr(improvement, "close_gap", lambda *_: False)
    monkeypatch.setattr("kcenter.solver.pipeline.find_witness", lambda *_: None)
    assert kcenter.solve(X, k=12, outliers=3) == kcenter.solve(X, k=12, outliers=3)
    assert len(started) == 4


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_work_where_their_folder_cannot_be_written(tmp_path, home_is_writable):
    # A file in the way of a folder stops even root from writing there.
    for blocked in ("__pycache__", *["cache"] * (not home_is_writable)):
        (tmp_path / blocked).touch()
    (tmp_path / "sample.py").write_text(
        "from kcenter.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    )
    program = (
        "from sample import twice; print(twice(4), sum(twice.compiled.stats.cache_hits.values()))"
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    outputs = [
        subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment)
        for _ in range(2)
    ]
    assert [output.split() for output in outputs] == [
        [b"8", b"0"],
        [b"8", b"%d" % home_is_writable],
    ]
