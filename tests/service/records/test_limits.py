"""Each limit lets in what reaches it, and refuses what passes it."""

import json

import numpy as np
import pyarrow as pa
import pytest

from kcenter.errors import InputError
from kcenter_service.records import arrow_size, json_outline, limits
from kcenter_service.records.decode import Decoder
from kcenter_service.records.layout import Layout
from tests.service.records.decoding import FORMS, JSON_FORMS, as_arrow, decode, each

LINE = Layout.of(["x"])
GROUPED = Layout.of(["x"], group=("g",), keep=("note", "notes"))
TAGGED = Layout.of(["x"], tags="t")
POINT = {"x": 1, "id": "a", "g": "a", "t": ["a"], "note": "a", "notes": ["a"]}


def causes(decoded):
    return [(reject.cause, reject.count) for reject in decoded.rejects]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("layout", "field", "most", "value"),
    [
        (GROUPED, "id", limits.NAME_LENGTH, lambda size: "é" * size),
        (GROUPED, "g", limits.NAME_LENGTH, lambda size: "é" * size),
        (GROUPED, "note", limits.KEPT_LENGTH, lambda size: "é" * size),
        (GROUPED, "notes", limits.KEPT_LENGTH, lambda size: ["é" * (size - len('[""]'))]),
        (TAGGED, "t", limits.NAME_LENGTH, lambda size: ["é" * size]),
        (TAGGED, "t", limits.TAGS, lambda size: list(map(str, range(size)))),
    ],
    ids=["id", "group", "kept text", "kept list", "tag", "tags"],
)
def test_lengths(form, layout, field, most, value):
    points = [POINT | {"x": x, field: value(most + x % 2)} for x in range(3)]
    decoded = decode(layout, FORMS[form](points))
    assert each(decoded, "coords") == [[0], [2]]
    assert causes(decoded) == [("limit", 1)]
    assert repr(field) in decoded.rejects[0].message
    assert f"{most:,}" in decoded.rejects[0].message


@pytest.mark.parametrize("form", JSON_FORMS)
def test_nesting(form):
    def point(x, levels):
        inner = "[" * (levels - 1) + "]" * (levels - 1)
        return {"x": x, "ignored": json.loads(inner), "text": '\\"' + "[" * 500}

    points = [point(x, limits.NESTING + x % 2) for x in range(3)]
    decoded = decode(LINE, JSON_FORMS[form](points))
    assert each(decoded, "coords") == [[0], [2]]
    assert ["nested" in reject.message for reject in decoded.rejects] == [True]


def test_the_callers_stack_changes_nothing():
    layout = Layout.of(["x"], tags="t")
    deep = b"[" * 700 + b"]" * 700
    values = [b'{"x":1,"other":%s}' % deep, b'{"x":2,"t":"%s"}' % deep]

    def from_depth(depth):
        return from_depth(depth - 1) if depth else causes(decode(layout, values))

    assert from_depth(0) == from_depth(600) == [("json", 1)]


def test_an_array_is_cut_the_same_in_blocks(monkeypatch):
    monkeypatch.setattr(json_outline, "_BLOCK", 3)
    texts = [json.dumps(each).encode() for each in ({"a": ['\\",]', {}]}, "\\", [[1, 2], 3], 4)]
    assert list(json_outline.elements(b"[%s]" % b" , ".join(texts), 4)) == texts


def test_dimensions():
    layout = Layout.of(["v"], limits.DIMENSIONS)
    assert len(each(decode(layout, FORMS["lines"]([{"v": [1] * limits.DIMENSIONS}])), "ids")) == 1
    with pytest.raises(InputError, match="limit of 100,000"):
        Layout.of(["v"], limits.DIMENSIONS + 1)


def test_the_size_of_a_record():
    values = [b'{"x":1}'.ljust(limits.VALUE_BYTES + extra) for extra in (0, 1)]
    decoded = decode(LINE, values)
    assert (each(decoded, "ids"), causes(decoded)) == (["3:10:0"], [("limit", 1)])


def test_the_points_of_a_record():
    tables = [pa.table({"x": np.ones(limits.POINTS + extra, np.int8)}) for extra in (0, 1)]
    decoded = decode(LINE, [as_arrow(table, None) for table in tables])
    assert sum(len(batch.coords) for batch in decoded.batches) == limits.POINTS
    assert decoded.batches[-1].ids[-1] == f"3:10:{limits.POINTS - 1}"
    assert causes(decoded) == [("limit", 1)]


@pytest.mark.parametrize("form", ["array", "lines", "arrow"])
def test_many_bad_points_are_all_counted_and_cost_no_good_one(form):
    points = [{"x": None}] * (limits.QUOTED_REJECTS + 70) + [{"x": 1e200}] * 2 + [{"x": 1.0}]
    decoded = decode(LINE, FORMS[form](points))
    assert each(decoded, "ids") == [f"3:10:{len(points) - 1}"]
    assert decoded.rejected == len(points) - 1
    assert causes(decoded)[limits.QUOTED_REJECTS :] == [("missing", 70), ("too_large", 2)]
    assert json.loads(decoded.rejects[-1].to_json())["count"] == 2


@pytest.mark.parametrize("compression", ["lz4", "zstd"])
def test_compressed_arrow_is_read_and_its_size_is_known_beforehand(compression):
    table = pa.table({"x": [1.0, 2.0], "id": ["a" * 5000, "b"]})
    value = as_arrow(table, compression=compression)
    assert len(value) < table.nbytes <= arrow_size.declared(value) < table.nbytes + 64
    assert each(decode(LINE, [value]), "coords") == [[1], [2]]


TEXTS = pa.array(["a" * 1000, "b"])
PLACES = pa.array([0, 0, 1], pa.int32())


@pytest.mark.parametrize(
    "array",
    [
        pa.DictionaryArray.from_arrays(PLACES, TEXTS),
        pa.RunEndEncodedArray.from_arrays([2, 3], TEXTS),
        TEXTS.take(PLACES).cast(pa.string_view()),
        pa.ListViewArray.from_arrays(PLACES, [1, 1, 1], TEXTS),
        pa.ListArray.from_arrays([0, 1, 2, 3], pa.DictionaryArray.from_arrays(PLACES, TEXTS)),
        pa.FixedSizeListArray.from_arrays(TEXTS.take(PLACES), 1),
        pa.StructArray.from_arrays([TEXTS.take(PLACES)], ["a"]),
        pa.MapArray.from_arrays([0, 1, 2, 3], PLACES, TEXTS.take(PLACES)),
    ],
    ids=lambda array: str(array.type),
)
def test_shared_values_count_for_each_row(array):
    assert (arrow_size.of_rows(array) // 100).tolist() == [10, 10, 0]
    assert (arrow_size.of_rows(array[1:]) // 100).tolist() == [10, 0]


def test_portions_end_between_records_and_hold_every_point():
    value = as_arrow(pa.table({"x": np.ones(limits.POINTS)}), None, compression="zstd")
    records = [(offset, value) for offset in range(0, 20, 2)]
    counted, ends = 0, []
    for decoded, end in Decoder(LINE).portions(0, records):
        counted += sum(len(batch.coords) for batch in decoded.batches)
        assert counted == limits.POINTS * (end + 1) // 2
        ends.append(end)
    assert len(ends) > 1
    assert ends[-1] == 19
