"""Every format gives the same points, from a file, from gzip and from a pipe."""

import gzip
import io
import json
import os
import re
import sys
import threading
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from kcenter.errors import InputError
from kcenter_service.files import json_files
from kcenter_service.files.columns import detect_layout
from kcenter_service.files.hints import Hints
from kcenter_service.files.parts import slices_of
from kcenter_service.files.raw_file import RawFile
from kcenter_service.files.reader import Reader, RowCounts
from kcenter_service.records.layout import Layout

ROWS = [
    {"id": "007", "name": "Zoë", "lat": 1.5, "lon": 2.0},
    {"id": "NA", "name": "NaN", "lat": -3.0, "lon": 140.0},
]
COORDS = [[1.5, 2], [-3, 140]]
GRID = [list(ROWS[0]), *(list(row.values()) for row in ROWS)]
TABLE = pa.Table.from_pylist(ROWS)


def feature(position, kind="Point", properties=None, **members):
    geometry = position and {"type": kind, "coordinates": position}
    return {"type": "Feature", "geometry": geometry, "properties": properties, **members}


def collection(features, **members):
    return {"type": "FeatureCollection", "features": features, **members}


def document(value, encoding="utf-8", **style):
    return json.dumps(value, ensure_ascii=False, **style).encode(encoding)


def lines(values):
    return b"\n".join(map(document, values))


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def arrow(new):
    def save(buffer):
        with new(buffer, TABLE.schema) as writer:
            writer.write_table(TABLE, max_chunksize=1)

    return saved(save)


def npy(array):
    return saved(lambda buffer: np.save(buffer, array))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


FEATURES = [
    feature([row["lon"], row["lat"], 9], properties={"name": row["name"]}, id=row["id"])
    for row in ROWS
]
NESTED = [
    {"id": r["id"], "name": r["name"], "at": {"lat": r["lat"], "lon": r["lon"]}} for r in ROWS
]
FIELDS = [("id", "U3"), ("name", "U3"), ("lat", ">f4"), ("lon", "i2")]
FORMATS = {
    "csv": "\n".join(",".join(map(str, row)) for row in GRID).encode(),
    "lines": lines(ROWS),
    "nested lines": lines(NESTED),
    "array": document(ROWS),
    "nested array": document(NESTED, indent=2),
    "array with a header": document(GRID),
    "object": document({"tags": ["a"], "data": {"none": [], "sites": ROWS}}),
    "a record a line": b'{"sites": [\n' + lines(ROWS).replace(b"\n", b",\n") + b"\n]}",
    **{
        encoding: document({"sites": ROWS}, encoding, indent=1)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "geojson": document(collection(FEATURES, crs={"properties": {"name": "EPSG:4326"}})),
    "feature lines": lines(FEATURES),
    "feature sequence": b"\x1e" + lines(FEATURES).replace(b"\n", b"\n\x1e"),
    "parquet": saved(partial(pq.write_table, TABLE)),
    "arrow file": arrow(pa.ipc.new_file),
    "arrow stream": arrow(pa.ipc.new_stream),
    "xlsx": workbook(Sites=[["Our sites"], [], *([None, *row] for row in GRID), [], [None, " "]]),
    "npy": npy(np.array([tuple(row) for row in GRID[1:]], FIELDS)),
}


class Read:
    def __init__(self, paths, hints=None, layout=None, **names):
        bad, self.notes = [], []
        choose = (lambda _: layout) if layout else partial(detect_layout, **names)
        callbacks = {"on_bad_row": bad.append, "on_note": self.notes.append}
        with Reader(paths, choose, hints=hints, **callbacks) as reader:
            batches = list(reader.batches())
        self.metric = reader.layout.metric
        self.coords = [row for batch in batches for row in batch.coords.tolist()]
        self.ids = [name for batch in batches for name in batch.ids]
        self.fields = [each for batch in batches for each in batch.fields or ()]
        self.bad = [(row.line, row.cause) for row in bad]


@pytest.fixture
def read(tmp_path):
    def read(*contents, **flags):
        paths = [tmp_path / f"file{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        return Read(paths, **flags)

    return read


@pytest.fixture
def read_pipe(monkeypatch):
    def read_pipe(content, **flags):
        reading, writing = os.pipe()

        def drip():
            with open(writing, "wb", buffering=0) as pipe:
                for at in range(len(content)):
                    pipe.write(content[at : at + 1])

        threading.Thread(target=drip, daemon=True).start()
        with open(reading) as pipe:
            monkeypatch.setattr(sys, "stdin", pipe)
            return Read([Path("-")], **flags)

    return read_pipe


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_gives_the_same_points(read, read_pipe, kind, pack):
    for way in (read, read_pipe):
        got = way(pack(FORMATS[kind]), keep=["name"])
        assert (got.coords, got.ids, got.bad) == (COORDS, ["007", "NA"], [])
        assert (got.metric, got.fields) == ("haversine", [{"name": "Zoë"}, {"name": "NaN"}])


def test_files_of_several_formats_are_read_together(read):
    kinds = ["geojson", "csv", "xlsx", "object", "arrow file"]
    assert read(*(FORMATS[kind] for kind in kinds)).coords == COORDS * len(kinds)


@pytest.mark.parametrize("kind", FORMATS)
def test_gzip_that_is_cut_short_is_an_error(read, kind):
    with pytest.raises(InputError, match="cut short"):
        read(gzip.compress(FORMATS[kind])[:-6])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FORMATS["array"][:-1], "cut short"),
        (FORMATS["object"][:-9], "cut short"),
        (FORMATS["array"].replace(b"}, ", b"} "), "not valid JSON"),
        (b"// Sites\n" + FORMATS["array"], "a comment or a code fence"),
        (b"[]", "no records"),
        (document({"a": 1}, indent=1), "no list of records"),
        (document({"a": ROWS, "b": {"c": ROWS}}), "--records: a, b.c."),
        (FORMATS["arrow file"][:-20], "cannot be read as Arrow"),
        (FORMATS["arrow stream"][:-20], "cannot be read as Arrow"),
        (FORMATS["arrow stream"] * 2, "more after its Arrow stream"),
        (FORMATS["xlsx"][:-200], "cannot be read as xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(99), ".xls"),
        (workbook(), "is empty"),
        (npy(np.ones((9, 2)))[:-1], "cut short"),
        (npy(np.ones((9, 2)))[:30], "cannot be read as a NumPy array"),
        (npy(np.array([[1, None]])), "pickled"),
        (npy(np.ones((2, 2), complex)), "complex128"),
        (npy(np.ones((2, 2, 2))), "(2, 2, 2)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_used_says_why(read, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content)


def test_a_named_list_is_read_here_and_in_a_slice(read, tmp_path):
    content, hints = document({"a": ROWS[:1], "b": {"sites": ROWS}}), Hints(records="b.sites")
    assert read(content, hints=hints).coords == COORDS
    (piece,) = slices_of(tmp_path / "file0", Layout.of(["lat", "lon"]), hints)
    assert [batch.coords.tolist() for batch in piece.batches(RowCounts())] == [COORDS]
    with pytest.raises(InputError, match=re.escape("did you mean 'b.sites'")):
        read(content, hints=Hints(records="b.site"))


@pytest.mark.parametrize("form", [document, lines])
def test_dotted_paths(read, form):
    rows = [{"a.b": {"c": [n, 2 * n]}, "meta": {"key": f"k{n}"}} for n in range(1500)]
    got = read(form([*rows, {"a.b": 1}]), coords=["a.b.c[1]", "a.b.c[0]"], id="meta.key")
    assert (got.coords[7], got.ids[-1], got.bad) == ([14, 7], "k1499", [(1501, "missing")])


@pytest.mark.parametrize("count", [1, 2])
def test_nested_places_do_not_rival_a_lines_own(read, count):
    row = {"lat": 1, "lon": 2, "home": {"lat": 5, "lon": 6}, "visits": [{"day": 1}]}
    assert read(lines([row] * count)).coords == [[1, 2]] * count


@pytest.mark.parametrize("first", [b'{"lat": 1,', b'{"lat": [', b"{", b"{junk}"])
def test_a_broken_first_line_is_one_bad_row(read, first):
    got = read(first + b"\n" + lines(ROWS * 2))
    assert (got.coords, got.bad) == (COORDS * 2, [(1, "json")])


def test_what_python_writes_spoils_only_the_rows_that_use_it(read):
    rows = [{"id": 2**70, "lat": 1, "lon": 2, "a": np.nan}, {"lat": -np.inf, "lon": 2}, ROWS[0]]
    got = read(document(rows))
    assert (got.ids, got.bad) == ([str(2**70), "007"], [(2, "missing")])


@pytest.mark.parametrize("size", range(1, 8))
def test_a_document_may_be_cut_into_pieces_anywhere(size):
    text = json.dumps(
        [{"a": 'x\\" NaN \\'}, {"a": np.nan}, {"a": 10**20}, {"a": True}, {"a": 1e-7}]
    )
    pieces = (text[at : at + size] for at in range(0, len(text), size))
    raw = RawFile("text", io.BufferedReader(io.BytesIO()), Hints(), ExitStack())
    assert json_files.open_array(raw, pieces).sample("a") == [
        'x\\" NaN \\',
        None,
        str(10**20),
        True,
        1e-7,
    ]


@pytest.mark.parametrize("form", [document, lines])
def test_plain_arrays_are_points(read, form):
    got = read(form([[1], [1, 2, 3], [4, 5, 6], [7, 8, 9]]))
    assert (got.coords[0], got.metric, got.bad) == ([1, 2, 3], "euclidean", [(1, "dimensions")])


def test_a_header_in_brackets_is_no_json(read):
    assert read(b"[a],[b]\n1,2\n", coords=["[a]"]).coords == [[1]]


def test_a_feature_with_no_usable_geometry_is_a_bad_row(read):
    bad = [feature([[1, 2], [3, 4]], "Circle"), feature(None), feature([1]), 7]
    got = read(document(collection([*bad, *FEATURES * 2])))
    assert got.bad == [(1, "type"), (2, "missing"), (3, "dimensions"), (4, "type")]


def test_properties_by_either_name_never_replace_the_position(read):
    properties = {"id": "p", "type": "park", "latitude": 9, "lon": 9}
    features = [
        feature([2, 1], properties=properties, id=5),
        feature([2, 1], properties=properties),
    ]
    kept = {"type": "park", "properties.type": "park", "properties.latitude": 9}
    got = read(document(collection(features)), coords=["lat", "lon"], keep=list(kept))
    assert (got.coords, got.ids, got.fields) == ([[1, 2]] * 2, ["5", "p"], [kept] * 2)


def test_a_projected_crs_is_not_taken_for_degrees(read):
    got = read(document(collection(FEATURES, crs={"properties": {"name": "EPSG:27700"}})))
    assert (got.metric, got.coords[0]) == ("euclidean", [2, 1.5])
    assert "EPSG:27700" in got.notes[0]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", ["u1", ">i4", "f2", ">f8", "g", "?"])
def test_a_matrix_of_any_type_and_order(read, kind, order):
    matrix = np.array([[1, 0, 1], [0, 0, 1]], kind, order=order)
    assert read(npy(matrix)).coords == [[1, 0, 1], [0, 0, 1]]


def test_a_long_vector_keeps_its_row_numbers(read):
    got = read(npy(np.append(np.arange(70_000.0), np.nan)))
    assert (got.coords[-1], got.bad) == ([69_999], [(70_001, "not_finite")])


@pytest.mark.parametrize("coords", [["v"], ["x", "y"]])
def test_a_matrix_fits_a_streams_coordinates(read, coords):
    assert read(npy(COORDS), layout=Layout.of(coords, 2)).coords == COORDS
    with pytest.raises(InputError, match="no column 'lat'"):
        read(npy(COORDS), layout=Layout.of(["lat", "lon"]))


def test_cells_keep_the_look_that_they_have_in_the_sheet(read):
    days = [datetime(2024, 2, 1), datetime(2024, 2, 1, 9, 30)]
    rows = [["id", "lat", "lon", "day"], [7.0, 1, 2, days[0]], [], [8, "x", 2], [9, 1, 2, days[1]]]
    got = read(workbook(Sites=rows), keep=["day"])
    assert (got.ids, got.bad) == (["7", "9"], [(4, "type")])
    assert got.fields == [{"day": "2024-02-01"}, {"day": "2024-02-01T09:30:00"}]


def test_the_sheet_that_is_taken_is_named(read):
    content = workbook(About=[["By us"], ["In May"]], Old=GRID[:2], New=GRID)
    got = read(content)
    assert got.coords == COORDS[:1]
    assert any("'Old'" in note and "--sheet" in note for note in got.notes)
    assert read(content, hints=Hints(sheet="new")).coords == COORDS
    with pytest.raises(InputError, match="did you mean 'New'"):
        read(content, hints=Hints(sheet="Neww"))


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=re.escape("kcenter[xlsx]")):
        read(FORMATS["xlsx"])
