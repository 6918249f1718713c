import json

import pyarrow as pa
import pytest

from kcenter.errors import InputError
from kcenter_service.kafka import splitting
from kcenter_service.records import limits
from kcenter_service.records.decode import Decoder
from kcenter_service.records.layout import Layout
from tests.support.records import as_arrow

LIMIT = 2000
POINTS = [{"id": f'é"{number},]', "x": number, "y": 0.5} for number in range(400)]
LINES = [json.dumps(point) for point in POINTS]
TABLE = pa.Table.from_pylist(POINTS)
ARROW = as_arrow(TABLE.set_column(0, "id", TABLE["id"].dictionary_encode()))


def decode(values):
    decoded = Decoder(Layout.of(["x", "y"])).decode(0, list(enumerate(values)))
    ids = [batch.ids[row] for batch in decoded.batches for row in range(len(batch.coords))]
    return ids, len(decoded.rejects)


@pytest.mark.parametrize(
    "value",
    [
        json.dumps(POINTS).encode(),
        json.dumps([*POINTS, {"x": float("nan"), "y": 0}], indent=2).encode(),
        "\r\n".join(LINES).encode(),
        "\n".join([*LINES[:70], '{"x": [1', *LINES[70:], "1, 2", '"open', "]"]).encode(),
        ARROW,
        as_arrow(POINTS[:150]) + as_arrow(POINTS[150:]),
        as_arrow(TABLE.set_column(0, "id", TABLE["id"].cast(pa.string_view()))),
        as_arrow([*POINTS, {"id": "spoilt", "x": 0, "y": 0.5}]).replace(b"oil", b"\xff" * 3),
    ],
    ids=["array", "indented", "lines", "broken lines", "arrow", "two streams", "views", "encoding"],
)
def test_the_records_hold_what_the_whole_value_held(value):
    records = splitting.to_records(value, LIMIT)
    assert max(map(len, records)) <= LIMIT < len(value)
    assert decode(records) == decode([value])
    assert decode(records)[0] == [point["id"] for point in POINTS]


@pytest.mark.parametrize(
    ("value", "words"),
    [(json.dumps([{"id": "x" * LIMIT}]).encode(), "one point"), (ARROW[:-99], "Arrow")],
    ids=["long point", "cut arrow"],
)
def test_what_cannot_be_divided_is_refused(value, words):
    with pytest.raises(InputError, match=words):
        splitting.to_records(value, LIMIT)


@pytest.mark.parametrize("encode", [as_arrow, lambda points: json.dumps(points).encode()])
def test_a_point_that_no_record_can_hold_is_too_large_in_any_format(encode):
    with pytest.raises(splitting.TooLargeError, match=r"^A record holds at most 2,000 bytes"):
        splitting.to_records(encode([{"id": "x" * LIMIT}]), LIMIT)


def test_a_small_value_with_too_many_points_for_a_record_is_divided(monkeypatch):
    monkeypatch.setattr(limits, "POINTS", 50)
    value = as_arrow(pa.table({name: pa.array(range(100), pa.int8()) for name in "xy"}))
    assert len(value) < LIMIT
    assert decode([value]) == ([], 1)
    ids, rejects = decode(splitting.to_records(value, LIMIT))
    assert (len(ids), rejects) == (100, 0)
