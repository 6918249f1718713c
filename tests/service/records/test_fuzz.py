"""The decoder never raises, and a summary takes and stores all that it accepts.

FUZZ_EXAMPLES=20000 makes a long run, with new examples each time.
"""

import json
import os

import msgspec
import pyarrow as pa
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import kcenter
from kcenter_service.records.decode import Decoder
from kcenter_service.records.layout import Layout
from tests.service.records.decoding import JSON_FORMS, as_arrow, each

LONG_RUN = int(os.environ.get("FUZZ_EXAMPLES", 0))
fuzz = settings(
    max_examples=LONG_RUN or 150,
    derandomize=not LONG_RUN,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

LAYOUTS = [
    Layout.of(["lat", "lon"], group=("g", "h"), cost="c", weight="w", eligible="e", keep=("note",)),
    Layout.of(["v"], 2, "angular", id="id", tags="t", keep=("note", "g")),
    Layout.of(["lat"], group=("g",)),
]
GOOD = {"id": "a", "lat": 1.5, "lon": 2.0, "v": [1.0, 2.0], "g": "x", "h": "y", "t": ["a", "b"]}
GOOD |= {"c": 3.0, "w": 2, "e": True, "note": "é"}

ODD = [2**53, 2**64, -(10**400), 1e150, 5e-324, -0.0, "1e5", "nan", "[1, 2]", "a|b", "\ud800", "\0"]
JSON_VALUES = st.recursive(
    st.sampled_from(ODD) | st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=4,
)
POINTS = st.dictionaries(st.sampled_from(list(GOOD)), JSON_VALUES, max_size=2).map(GOOD.__or__)
PIECES = st.binary(max_size=4) | st.sampled_from(
    [b"\n", b"\r", b'"', b"\\", b",", b"[", b"]", b"{", b"}", b"\xff", b"\xff" * 4, b"\0" * 4]
)

NUMBERS, TEXTS = pa.array([1, None, 2**63 - 1]), pa.array(["1", None, "é|b"])
COLUMNS = [
    *(NUMBERS.cast(kind) for kind in (pa.timestamp("ns", "UTC"), pa.duration("s"), pa.uint64())),
    *(NUMBERS.cast(kind) for kind in (pa.decimal128(30, 2), pa.bool_(), pa.timestamp("s"))),
    *(TEXTS.cast(kind) for kind in (pa.binary(), pa.large_string(), pa.string_view())),
    *(array.dictionary_encode() for array in (NUMBERS, TEXTS)),
    *(pa.RunEndEncodedArray.from_arrays([1, 2, 3], array) for array in (NUMBERS, TEXTS)),
    *(pa.ListArray.from_arrays([0, 2, 2, 3], array) for array in (NUMBERS, TEXTS, pa.nulls(3))),
    pa.array([1.0, float("nan"), None]).cast(pa.float16()),
    pa.array([[1, 2], None, [0, None]], pa.list_(pa.float32(), 2)),
    pa.array([[1, 2], None, []], pa.list_view(pa.int8())),
    pa.array([{"a": 1}, None, {"a": None}]),
    pa.array([[("a", 1)], None, []], pa.map_(pa.string(), pa.int8())),
    pa.array([(1, 2, 3), None, (0, 0, 0)], pa.month_day_nano_interval()),
    pa.array([b"a" * 16, None, b"\xff" * 16], pa.uuid()),
    pa.array([1, None, 2], pa.timestamp("s", "Nowhere/Land")),
    pa.UnionArray.from_sparse(pa.array([0, 1, 1], pa.int8()), [NUMBERS, TEXTS]),
    pa.nulls(3),
]


@st.composite
def mutated(draw, values):
    value = bytearray(draw(values))
    for _ in range(draw(st.integers(0, 3))):
        place, piece = draw(st.integers(0, len(value))), draw(PIECES)
        value[place : place + draw(st.sampled_from([len(piece)] * 3 + [0, 1]))] = piece
    return bytes(value)


@st.composite
def json_values(draw):
    form = JSON_FORMS[draw(st.sampled_from(list(JSON_FORMS)))]
    return form(draw(st.lists(POINTS, min_size=1, max_size=3)))[0]


def with_columns(columns):
    return pa.table({name: [value] * 3 for name, value in GOOD.items()} | columns)


@st.composite
def arrow_values(draw):
    places = st.integers(0, len(COLUMNS) - 1)
    odd = draw(st.dictionaries(st.sampled_from(list(GOOD)), places, max_size=2))
    table = with_columns({name: COLUMNS[place] for name, place in odd.items()})
    compression = draw(st.sampled_from([None, None, "lz4", "zstd"]))
    return as_arrow(table, draw(st.sampled_from([2, 3])), compression=compression)


def outcome(decoded):
    names = [name for name, part in vars(decoded.batches[0]).items() if part is not None]
    return {name: each(decoded, name) for name in names}, decoded.rejects


def check(layout, values):
    decoder = Decoder(layout)
    records = list(enumerate([*values, json.dumps(GOOD | {"id": "last"}).encode()]))
    decoded = decoder.decode(0, records)
    assert each(decoded, "ids")[-1] == "last"
    assert all(json.loads(reject.to_json())["offset"] < len(values) for reject in decoded.rejects)

    # A worker and a replay cut a topic in different places.
    apart = type(decoded)()
    for record in records:
        alone = decoder.decode(0, [record])
        apart.batches.extend(alone.batches)
        apart.rejects.extend(alone.rejects)
    assert outcome(apart) == outcome(decoded)

    summary = kcenter.Summary(layout.metric)
    for batch in decoded.batches:
        summary.add(batch)
    stored = summary.to_bytes()
    assert kcenter.Summary.from_bytes(stored).points == summary.points >= len(each(decoded, "ids"))
    shown = [each(decoded, "ids"), each(decoded, "fields") if layout.keep else None]
    json.dumps(shown, allow_nan=False, ensure_ascii=False).encode()
    msgspec.json.encode(shown)


@fuzz
@given(st.sampled_from(LAYOUTS), st.lists(mutated(json_values()), min_size=1, max_size=2))
def test_json(layout, values):
    check(layout, values)


@fuzz
@given(st.sampled_from(LAYOUTS), mutated(arrow_values()))
def test_arrow(layout, value):
    check(layout, [value])


def test_every_arrow_type_in_every_part():
    for column in COLUMNS:
        values = [as_arrow(with_columns({name: column})) for name in GOOD]
        for layout in LAYOUTS:
            check(layout, values)
