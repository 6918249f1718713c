"""Python reads a frame's columns as the command does, and an answer knows how it was measured."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.sparse import csr_array

import kcenter
from kcenter import InputError
from kcenter.sklearn import KCenter

LAT, LON = [50.0, 50.1, 50.2, 52.0, 52.1, 52.2], [8.0, 8.0, 8.0, 10.0, 10.0, 10.0]
KM = pytest.approx(11.12, abs=0.005)
ON_EARTH = {"metric": "haversine"}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    "names", [("lon", "lat"), ("Longitude", "LATITUDE"), ("end_lng", "end_lat")]
)
def test_latitude_and_longitude_are_found_by_name(frame, names):
    X = frame({"town": list("ABCDEF"), names[0]: LON, names[1]: LAT})
    answer = kcenter.solve(X, 2, **ON_EARTH)
    assert (answer.radius, answer.centers[0].coords, answer.warnings) == (KM, [50.1, 8.0], [])
    assert kcenter.assign(answer, X)[1].max() == KM


def test_every_way_in_takes_the_names():
    X, old = pd.DataFrame({"lon": LON, "lat": LAT}), pd.DataFrame({"lon": [8.0], "lat": [50.1]})
    (summary := kcenter.Summary("haversine")).update(X)
    assert summary.solve(k=2).radius == KM
    assert kcenter.solve(np.c_[LAT, LON], 1, sites=X, fixed=old, **ON_EARTH).radius == KM
    assert kcenter.cover(X, 11.2, **ON_EARTH).centers[0].coords == [50.1, 8.0]
    assert kcenter.diversify(X, 2, **ON_EARTH).centers[0].coords == [50.0, 8.0]
    assert KCenter(2, **ON_EARTH).fit(X).transform(X).min(1).max() == KM


def test_several_pairs_of_columns_are_not_guessed_between():
    trips = pd.DataFrame({"a_lat": LAT, "a_lon": LON, "b_lat": LAT, "b_lon": LON})
    with pytest.raises(InputError, match=r"select \['a_lat', 'a_lon'\] or"):
        kcenter.solve(trips, 2, **ON_EARTH)


@pytest.mark.parametrize(
    ("columns", "metric", "warning"),
    [
        ({"lon": LON, "lat": LAT}, "euclidean", "metric='haversine'"),
        ({"x": LON, "y": LAT}, "haversine", "x is usually the longitude"),
        ({"lat": [*LAT, 0], "lon": [*LON, 0]}, "haversine", "exactly 0,0"),
        ({"age": [20, 30, 40], "income": [2e4, 9e4, 5e4]}, "euclidean", "'income' swamps"),
    ],
)
def test_a_frame_gets_the_commands_warnings(columns, metric, warning):
    X = pd.DataFrame(columns)
    for answer in (kcenter.solve(X, 2, metric=metric), kcenter.cover(X, 1, metric=metric)):
        (said,) = answer.warnings
        assert warning in said


def test_assign_measures_as_the_answer_did():
    fiji, chile, east_of_fiji = [-17.0, 178.0], [-33.0, -70.0], [[-17.0, -179.5]]
    (summary := kcenter.Summary("haversine", fixed=[fiji])).update([chile])
    answers = [
        kcenter.solve([chile, fiji], 2, **ON_EARTH),
        kcenter.solve([chile], 1, fixed=[fiji], **ON_EARTH),
        kcenter.cover([chile], 10, fixed=[fiji], **ON_EARTH),
        summary.solve(k=1),
        summary.solve(k=1, previous=summary.solve(k=1)),
    ]
    for answer in map(pickle.loads, map(pickle.dumps, answers)):
        owner, distance = kcenter.assign(answer, east_of_fiji)
        assert (owner.tolist(), round(distance[0])) == ([1], 266)
    assert kcenter.assign(answers[1], east_of_fiji, fixed=[])[0].tolist() == [0]


def test_assign_asks_for_a_function_again():
    def distance(a, b):
        return abs(a - b).sum()

    answer = pickle.loads(pickle.dumps(kcenter.solve([[0, 0]], 1, metric=distance)))
    with pytest.raises(InputError, match="give it as metric"):
        kcenter.assign(answer, [[3, 4]])
    assert kcenter.assign(answer, [[3, 4]], metric=distance)[1].tolist() == [7]


def test_assign_takes_a_table_for_an_answer_from_one():
    answer = kcenter.solve([[1, 9, 9], [9, 9, 2]], 1, fixed=[0], metric="precomputed")
    new = csr_array(([5.0, 1.0, 4.0, 1.0], ([0, 0, 0, 1], [0, 1, 2, 1])), shape=(2, 3))
    owner, distances = kcenter.assign(answer, new)
    assert (owner.tolist(), distances.tolist()) == ([0, -1], [4, np.inf])
