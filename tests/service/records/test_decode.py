import datetime
import json

import numpy as np
import pyarrow as pa
import pytest

import kcenter
from kcenter_service.records.layout import Layout
from kcenter_service.records.points import WeightAllowance
from tests.service.records.decoding import FORMS, JSON_FORMS, as_arrow, decode, each

PLANE = Layout.of(["x", "y"])
FULL = Layout.of(
    ["lat", "lon"], group=("region", "land"), cost="c", weight="w", eligible="e", keep=("name",)
)
GOOD = {"lat": 1.5, "lon": 2.0, "region": "NA", "land": "US", "c": 3.0, "w": 2.0, "e": True}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_points(form):
    points = [
        GOOD | {"id": "007", "name": "Zoë"},
        GOOD | {"id": "b", "name": None, "lat": -90, "land": "CA", "e": False},
        GOOD | {"id": "c", "name": "[x],", "region": "EU", "w": 1},
    ]
    decoded = decode(FULL, FORMS[form](points))
    assert decoded.rejects == []
    assert each(decoded, "coords") == [[1.5, 2], [-90, 2], [1.5, 2]]
    assert each(decoded, "ids") == ["007", "b", "c"]
    assert each(decoded, "groups") == [("NA", "US"), ("NA", "CA"), ("EU", "US")]
    assert each(decoded, "costs") == [3, 3, 3]
    assert each(decoded, "weights") == [2, 2, 1]
    assert each(decoded, "eligible") == [True, False, True]
    assert each(decoded, "fields") == [{"name": "Zoë"}, {"name": None}, {"name": "[x],"}]


@pytest.mark.parametrize("form", FORMS)
def test_only_a_possible_center_needs_a_cost_a_group_and_attributes(form):
    layout = Layout.of(["x"], group=("a", "b"), tags="t", attributes=("s",), cost="c", eligible="e")
    site = {"x": 0, "a": "EU", "b": "FR", "t": "p|q", "s": "shop", "c": 2.0, "e": "x"}
    blank = {"b": None, "s": " ", "c": None}
    points = [site, site | blank | {"e": ""}, site | blank | {"e": None}, site | {"s": None}]
    decoded = decode(layout, FORMS[form]([*points, site | {"e": "no", "c": -1.0}]))
    assert each(decoded, "eligible") == [True, False, False]
    assert [reject.cause for reject in decoded.rejects] == ["missing", "bad_cost"]
    summary = kcenter.Summary()
    summary.add(*decoded.batches)
    (center,) = summary.solve(k=1, quotas={"s:shop": 1}).centers
    assert (center.group, center.attributes, center.size) == ("EU/FR", {"s": "shop"}, 3)


@pytest.mark.parametrize("form", FORMS)
def test_a_weight_may_be_zero_or_a_fraction(form):
    points = [{"x": 0, "w": weight} for weight in (0.0, 900.5, 2.0)]
    assert each(decode(Layout.of(["x"], weight="w"), FORMS[form](points)), "weights") == [
        0,
        900.5,
        2,
    ]


def test_a_total_of_fractions_keeps_room_to_be_rounded():
    weights, whole, fractional = np.array([2.0, 0.5, 3.0, 9.0]), {}, {}
    WeightAllowance(2**62 - 6).spend(weights, whole)
    WeightAllowance(float(2**62 - 2**20)).spend(weights, fractional)
    assert (list(whole), list(fractional)) == ([1, 3], [0, 1, 2, 3])


def test_a_fraction_of_an_outlier_needs_weights():
    question = kcenter.Question(k=1, outliers=0.5)
    Layout.of(["x"], weight="w").check(question)
    with pytest.raises(kcenter.InputError, match="a whole number or a share"):
        Layout.of(["x"]).check(question)


SAME_TYPE = [
    *({"lat": value} for value in (91.0, float("nan"), float("inf"), None)),
    *({"w": value} for value in (None, float("nan"), -1.0, 1e300)),
    *({"c": -1.0}, {"c": None}, {"land": None}, {"land": " "}),
]
OTHER_TYPE = [
    *({"lat": value} for value in (True, "north", "1_0", [1], {}, 10**400)),
    *({"land": ["US"]}, {"e": "maybe"}, {"e": 2}, {"name": "\ud800"}),
]


@pytest.mark.parametrize(
    ("form", "damage"),
    [(form, damage) for form in FORMS for damage in SAME_TYPE]
    + [(form, damage) for form in JSON_FORMS for damage in OTHER_TYPE],
)
def test_a_bad_point_costs_no_good_one(form, damage):
    points = [GOOD | {"id": 1}, GOOD | {"id": 2, "region": "XX"} | damage, GOOD | {"id": 3}]
    decoded = decode(FULL, FORMS[form](points))
    assert each(decoded, "ids") == ["1", "3"]
    assert decoded.batches[0].groups.values == [("NA", "US")]
    (reject,) = decoded.rejects
    assert (reject.offset, reject.index) == ((11, 0) if "objects" in form else (10, 1))
    assert "XX" in json.loads(reject.to_json())["text"]


@pytest.mark.parametrize(
    "broken", [b'{"x":1 "y":"],"}', b'{"x":"\xff"}', b"7", b'{"x":1e999,"y":1}']
)
@pytest.mark.parametrize("frame", [b"[%s,%s,%s]", b"%s\n%s\n%s"])
def test_malformed_json_spares_its_neighbours(frame, broken):
    decoded = decode(PLANE, [frame % (b'{"x":1,"y":2}', broken, b'{"x":3,"y":4}')])
    assert each(decoded, "ids") == ["3:10:0", "3:10:2"]
    assert [reject.index for reject in decoded.rejects] == [1]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (b"", "json"),
        (b"hello", "json"),
        (b'{\n"x": 1,\n"y": \n}', "json"),
        (b'[{"x":1,"y":2},{"x":', "json"),
        (b'[\n{"x":1,"y":2},\n{"x":1,"y":2}\n', "json"),
        (b"[" * 100_000, "json"),
        (b"\xfe\x00", "encoding"),
        (b"null", "type"),
        (b"{}", "missing"),
        (as_arrow([{"x": 1, "y": 2}])[:-20], "arrow"),
        (as_arrow([{"other": 1}]), "missing"),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_an_unreadable_record_is_one_reject(value, cause):
    decoded = decode(PLANE, [value, b'{"x":1,"y":2}'])
    assert [(reject.offset, reject.cause) for reject in decoded.rejects] == [(10, cause)]
    assert len(decoded.rejects[0].to_json()) < 10_000
    assert each(decoded, "ids") == ["3:11:0"]


def test_mixed_records_keep_their_order_and_tombstones_are_skipped():
    point = [{"x": 0, "y": 0}]
    values = [*FORMS["array"](point * 2), None, as_arrow(point), b"[]", *FORMS["objects"](point)]
    decoded = decode(PLANE, values)
    assert each(decoded, "ids") == ["3:10:0", "3:10:1", "3:12:0", "3:14:0"]
    assert decoded.rejects == []


def test_arrow_streams_joined_in_one_record_all_count():
    decoded = decode(PLANE, [as_arrow([{"x": 1, "y": 2}]) + as_arrow([{"x": 3, "y": 4}])])
    assert each(decoded, "coords") == [[1, 2], [3, 4]]


@pytest.mark.parametrize("form", FORMS)
def test_arrays_and_tags(form):
    points = [
        {"v": [1.0, 2.0], "t": []},
        {"v": [1.0, 2.0, 3.0], "t": ["a", "b", "a"]},
        {"v": [0.0, 0.0, 0.0], "t": []},
        {"v": [1.0, None, 3.0], "t": []},
        {"v": [4.0, 5.0, 6.0], "t": None},
    ]
    decoded = decode(Layout.of(["v"], 3, "cosine", tags="t"), FORMS[form](points))
    assert each(decoded, "coords") == [[1, 2, 3], [4, 5, 6]]
    assert each(decoded, "tags") == [("a", "b"), ()]
    assert decoded.rejects[0].message == "'v' has 2 numbers, not 3."
    assert len(decoded.rejects) == 3


def test_arrow_types_that_json_lacks():
    table = pa.table(
        {
            "v": pa.array([[1, 2], [3, 4], [5, 6]], pa.list_(pa.float32(), 2)),
            "g": pa.array(["a", None, "b"]).dictionary_encode(),
            "id": [2**62 + 1, 0, None],
            "day": [datetime.date(2020, 1, 2)] * 3,
        }
    )
    decoded = decode(Layout.of(["v"], 2, group=("g",), keep=("day",)), [as_arrow(table)])
    assert each(decoded, "coords") == [[1, 2], [5, 6]]
    assert each(decoded, "ids") == [str(2**62 + 1), "3:10:2"]
    assert each(decoded, "fields") == [{"day": "2020-01-02"}] * 2


def test_a_group_has_one_name_however_it_is_typed():
    points = [{"x": 0, 'a "b"': group} for group in (2, 2.0, "2", True, 1)]
    decoded = decode(Layout.of(["x"], group=('a "b"',)), FORMS["objects"](points))
    assert each(decoded, "groups") == ["2", "2", "2", "true", "1"]


@pytest.mark.parametrize("form", FORMS)
def test_a_named_id_is_required(form):
    points = [{"x": 0, "key": key} for key in ("a", None, "")]
    decoded = decode(Layout.of(["x"], id="key"), FORMS[form](points))
    assert each(decoded, "ids") == ["a"]
    assert [reject.cause for reject in decoded.rejects] == ["missing"] * 2


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize(
    ("metric", "damage", "cause"),
    [
        ("euclidean", {"v": [float("nan"), 1]}, "not_finite"),
        ("euclidean", {"v": [1, float("-inf")]}, "not_finite"),
        ("euclidean", {"v": [1e155, 1]}, "too_large"),
        ("euclidean", {"v": [1, 2, 3]}, "dimensions"),
        ("euclidean", {"v": []}, "dimensions"),
        ("haversine", {"v": [91, 0]}, "out_of_range"),
        ("angular", {"v": [0, -0.0]}, "zero_vector"),
        ("euclidean", {"c": -1}, "bad_cost"),
        ("euclidean", {"w": -1}, "bad_weight"),
    ],
    ids=str,
)
def test_each_bad_point_has_its_cause_wherever_it_stands(form, place, metric, damage, cause):
    points = [{"id": name, "v": [1.0, 2.0], "c": 1, "w": 1} for name in "ab"]
    points.insert(place, points[0] | {"id": "bad"} | damage)
    decoded = decode(Layout.of(["v"], 2, metric, cost="c", weight="w"), FORMS[form](points))
    assert each(decoded, "ids") == ["a", "b"]
    assert [reject.cause for reject in decoded.rejects] == [cause]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("field", ["id", "land", "name"])
def test_text_that_is_not_utf8_spoils_only_its_point(form, field):
    points = [GOOD | {"id": name, "name": name} for name in "abc"]
    points[1][field] = "spoilt"
    values = [value.replace(b"spoilt", b"sp\xff\xfelt") for value in FORMS[form](points)]
    decoded = decode(FULL, values)
    assert each(decoded, "ids") == ["a", "c"]
    assert [reject.cause for reject in decoded.rejects] == ["encoding"]


@pytest.mark.parametrize(
    "convert",
    [
        lambda texts: texts.cast(pa.large_string()),
        lambda texts: texts.cast(pa.string_view()),
        lambda texts: texts.dictionary_encode(),
        lambda texts: pa.ListArray.from_arrays([0, 1, 2, 3], texts),
    ],
    ids=["large", "view", "dictionary", "list"],
)
def test_each_kind_of_arrow_text_may_have_a_row_that_is_not_utf8(convert):
    table = pa.table({"x": [1, 2, 3], "t": convert(pa.array(["a", "spoilt", "c"]))})
    value = as_arrow(table).replace(b"spoilt", b"sp\xff\xfelt")
    decoded = decode(Layout.of(["x"], tags="t", keep=("t",)), [value])
    assert each(decoded, "tags") == [("a",), ("c",)]
    assert [(reject.index, reject.cause) for reject in decoded.rejects] == [(1, "encoding")]
