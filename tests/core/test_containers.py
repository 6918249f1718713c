"""Whatever holds the points, the answer is the same, and a fault is named by its row."""

import copy
from importlib.resources import files

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.sparse import csr_array

import kcenter
from kcenter.points.columns import read_labels

X = np.random.default_rng(0).integers(100, size=(30, 3))
GROUPS = list("abc") * 10


def read_only(array):
    array.flags.writeable = False
    return array


CONTAINERS = {
    "lists": X.tolist(),
    "tuples": tuple(map(tuple, X.tolist())),
    **{kind: X.astype(kind) for kind in ("u1", "i2", "f2", "f4", ">f4", ">i8", "g", "O")},
    "columns first": np.asfortranarray(X, float),
    "strided": np.repeat(X.astype(float), 2, axis=1)[:, ::2],
    "backwards": X[::-1].astype(float)[::-1],
    "read-only": read_only(X.astype(float)),
    "masked": np.ma.array(X),
    "pandas": pd.DataFrame(X, index=range(99, 69, -1)),
    "nullable": pd.DataFrame(X).astype("Int64"),
    "pandas lists": pd.Series(X.tolist()),
    "polars": pl.DataFrame(X),
    "polars lists": pl.Series(X.tolist()),
    "polars arrays": pl.Series(X),
}


def summarised(points, **columns):
    summary = kcenter.Summary("angular", cells=8)
    summary.update(points, **columns)
    return summary.solve(k=2)


CALLS = {
    "solve": lambda points, **columns: kcenter.solve(points, k=2, **columns),
    "diversify": lambda points, **columns: kcenter.diversify(points, k=2, **columns),
    "update": summarised,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_container_gives_the_same_answer_and_stays_as_it_was(call):
    expected = call(X.astype(float))
    for name, points in CONTAINERS.items():
        before = repr(copy.deepcopy(points))
        assert call(points) == expected, name
        assert repr(points) == before, name


@pytest.mark.parametrize("name", ["groups", "tags"])
@pytest.mark.parametrize("kind", ["U3", "i1", "u8", "?"])
@pytest.mark.parametrize("shape", [(60,), (60, 2)])
def test_an_array_gives_the_same_labels_with_and_without_the_kernel(name, kind, shape, monkeypatch):
    column, found = np.random.default_rng(0).integers(5, size=shape).astype(kind), []
    for is_quicker in (True, False):
        monkeypatch.setattr("kcenter.points.columns.numpy_is_quicker", lambda _, so=is_quicker: so)
        labels = read_labels(name, column)
        found.append((labels.codes.tolist(), labels.values))
    assert found[0] == found[1]


@pytest.mark.parametrize("library", [pd, pl])
def test_columns_of_a_data_frame(library):
    plain = {
        "ids": [f"{row:03}" for row in range(30)],
        "groups": GROUPS,
        "costs": [1.5, 2] * 15,
        "weights": [1, 2, 3] * 10,
        "eligible": [True, False] * 15,
    }
    frame = library.DataFrame({**plain, "costs": [1.5, 2.0] * 15})
    if library is pd:
        frame = frame.convert_dtypes().astype({"groups": "category"}).set_axis(range(50, 20, -1))
    answer = kcenter.solve(X, k=3, fields=frame[["ids"]], **{name: frame[name] for name in plain})
    fields = [{"ids": name} for name in plain["ids"]]
    assert answer == kcenter.solve(X, k=3, fields=fields, **plain)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize(
    "points",
    [
        [[1, 2], [3, 4], [5, float("nan")]],
        [[1, 2], [3, 4], [5, None]],
        [[1, 2], [3, 4], [5]],
        [[1, 2], [3, 4], [5, "six"]],
        np.ma.masked_equal([[1, 2], [3, 4], [5, 6]], 6),
        pd.DataFrame({"a": [1, 3, 5], "b": pd.array([2, 4, None], "Int64")}),
        pd.Series([[1, 2], [3, 4], [5, 6, 7]]),
        pl.DataFrame({"a": [1, 3, 5], "b": [2, 4, None]}),
        pl.Series([[1, 2], [3, 4], None]),
    ],
)
def test_a_bad_row_is_named(call, points):
    with pytest.raises(kcenter.InputError, match=r"[Rr]ow 2\b"):
        call(points)


@pytest.mark.parametrize("name", ["groups", "costs", "weights", "eligible"])
def test_a_missing_value_in_a_column_is_named(name):
    for column in (pd.array([True, True, None], "boolean"), pl.Series([1, 1, None])):
        with pytest.raises(kcenter.InputError, match=r"[Rr]ow 2\b"):
            kcenter.solve(X[:3], k=1, **{name: column})


def test_a_changed_width_is_named_and_counts_nothing():
    summary = kcenter.Summary()
    summary.update(X)
    with pytest.raises(kcenter.InputError, match=r"Row 0 .* 2 coordinates.* 30 earlier .* 3"):
        summary.update(X[:, :2])
    assert summary.points == 30


def test_a_sparse_matrix_gets_advice():
    with pytest.raises(kcenter.InputError, match="toarray"):
        kcenter.solve(csr_array(X), k=1)


def test_an_answer_prints_its_certificate_and_inert_names():
    points, ids = [[0.0], [1 / 3], [9.0]], ["a\x1b[2J", "b", "c"]
    assert repr(kcenter.solve(points, k=2, ids=ids, eligible=[1, 0, 1])).splitlines() == [
        "2 centers of 3 points: radius 0.333334, optimum at least 0.333333, certified ratio 1.",
        "id        coords  size",
        r"a\x1b[2J  0       2",
        "c         9       1",
    ]
    assert "min 9, optimum at most 9" in str(kcenter.diversify(points, k=2, objective="min"))
    assert str(kcenter.solve(X, k=30)).endswith("… and 10 more")


@pytest.mark.parametrize("package", ["kcenter", "kcenter_service"])
def test_the_packages_declare_their_types(package):
    assert files(package).joinpath("py.typed").is_file()


def test_a_group_in_another_case_gets_the_nearest_name():
    (warning,) = kcenter.solve(X, k=2, groups=GROUPS, quotas={"A": 1}).warnings
    assert "did you mean 'a'" in warning
    with pytest.raises(kcenter.InfeasibleError, match="did you mean 'b'"):
        kcenter.solve(X, k=2, groups=GROUPS, at_least={"B": 1})
