import json
import re
from functools import partial

import pytest

from kcenter.errors import InputError
from kcenter_service.files.columns import detect_layout
from kcenter_service.files.encode import RECORD_BYTES, to_objects, to_records
from kcenter_service.files.reader import Reader
from kcenter_service.records.decode import Decoder
from kcenter_service.records.layout import Layout

PLACES = 'id,name,lat,lon,region\n007,"Zoë, ""Z""",1.5,2,NA\nNA,null,-3,4e1,007\n'
OBJECTS = [
    {"id": "007", "name": 'Zoë, "Z"', "lat": 1.5, "lon": 2, "region": "NA"},
    {"region": "007", "id": "NA", "name": "null", "lat": -3, "lon": 40},
]


@pytest.fixture
def write(tmp_path):
    def write(*contents):
        paths = [tmp_path / f"file{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return paths

    return write


@pytest.fixture
def read(write):
    def read(*contents, strict=False, **names):
        bad = []
        layout = partial(detect_layout, **names)
        with Reader(write(*contents), layout, strict=strict, on_bad_row=bad.append) as reader:
            batches = list(reader.batches())
        assert reader.rejected == len(bad)
        return batches, [(row.line, row.cause) for row in bad]

    return read


def ids(batches):
    return [name for batch in batches for name in batch.ids]


@pytest.mark.parametrize(
    "content",
    [
        PLACES,
        PLACES.encode("utf-8-sig"),
        PLACES.encode("utf-16"),
        PLACES.replace("\n", "\r\n"),
        PLACES.replace("\n", "\r"),
        PLACES.replace("-3", "\N{MINUS SIGN}3"),
        "\n,,,,\n" + PLACES.replace("\n", "\n\n,,,,\n"),
        PLACES.replace("id,name,lat,lon,region", "ID, Name ,Latitude,LNG,Region"),
        re.sub(",(?! )", ";", PLACES),
        re.sub(",(?! )", "\t", PLACES),
        "\n\n".join(map(json.dumps, OBJECTS)),
    ],
)
def test_text_stays_text_in_every_dialect(read, content):
    (batch,), bad = read(content, group=("region",), keep=("name",))
    assert bad == []
    assert batch.coords.tolist() == [[1.5, 2], [-3, 40]]
    assert list(batch.ids) == ["007", "NA"]
    assert batch.groups.values == ["NA", "007"]
    assert list(batch.fields) == [{"name": 'Zoë, "Z"'}, {"name": "null"}]


def test_each_file_is_matched_by_its_own_header_and_rows_number_on(read):
    batches, _ = read("lat,lon\n1,2\nx,x\n3,4\n", "Longitude,Latitude\n6,5\n")
    assert [batch.coords.tolist() for batch in batches] == [[[1, 2], [3, 4]], [[5, 6]]]
    assert ids(batches) == ["1", "3", "4"]


@pytest.mark.parametrize(
    "content", ["a,p0,p1,p2,b\n9,0,1,2,9", '{"p2": 2, "p0": 0, "a": 9, "p1": 1}']
)
def test_a_range_of_columns(read, content):
    (batch,), _ = read(content, coords=["p0..p2"])
    assert batch.coords.tolist() == [[0, 1, 2]]


@pytest.mark.parametrize(
    "content", ['v\n[1]\n"[1,2]"\n"[3,4]"', '\n{"v": [1]}\n{"v": [1, 2]}\n{"v": [3, 4]}']
)
def test_a_bad_first_row_does_not_set_the_dimensions(read, content):
    (batch,), bad = read(content, coords=["v"])
    assert (batch.coords.tolist(), bad) == ([[1, 2], [3, 4]], [(2, "dimensions")])


def test_tags_and_flags_in_a_table(read):
    (batch,), _ = read("x,t,e\n1,a| b,Yes\n2,,0", coords=["x"], tags="t", eligible="e")
    assert (batch.tags.values, batch.eligible.tolist()) == ([("a", "b"), ()], [True, False])


def test_bad_rows_are_named_by_their_line(read):
    rows = ['"two\nlines",1,1', "", "a,NA,1", "b,,1", "c,1", "d,1,5,1", '"e"x,1,1', *["ok,1,1"] * 4]
    batches, bad = read("\n".join(["id,lat,lon", *rows]))
    assert bad == [(5, "type"), (6, "missing"), (7, "columns"), (8, "columns"), (9, "csv")]
    assert ids(batches) == ["two\nlines", *["ok"] * 4]


@pytest.mark.parametrize(("header", "row"), [("lat,lon", "1,2"), ("", '{"lat": 1, "lon": 2}')])
def test_a_long_file_comes_in_chunks_with_lines_intact(read, header, row):
    batches, bad = read("\n".join([header, *[row] * 40_000, "junk", row]))
    assert len(batches) > 2
    assert [line for line, _ in bad] == [40_002]
    assert ids(batches) == [*map(str, range(1, 40_001)), "40002"]


@pytest.mark.parametrize(
    ("content", "names", "message"),
    [
        ("", {}, "is empty"),
        (",,\n", {}, "neither a header"),
        ("a,b\n1,2", {}, "--coords; its columns are a, b."),
        ("lat,latitude,lon\n1,2,3", {}, "several columns"),
        ("x,x\n1,2", {"coords": ["x"]}, "more than one column"),
        ("a,b\n1,2", {"coords": ["b..a"]}, "runs backwards"),
        (PLACES, {"group": ("regoin",)}, "did you mean 'region'?"),
        (PLACES, {"keep": ("nmae",)}, "did you mean 'name'?"),
        ("lat,lon\n1,2\n1,x\n1,y", {}, "2 of the 3 rows"),
        ("lat,lon\n1,2\n1,2\n1,x", {"strict": True}, "line 4: 'lon' must be a number, not 'x'."),
        ('lat,lon\n1,2\n"1,2\n3,4\n5,6', {}, "line 3: a quotation mark"),
        (PLACES.encode() + b"1,\xe9,1,2,3", {"keep": ("name",)}, "line 4: the text is not UTF-8"),
        (bytes(range(256)), {}, "is binary"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(read, content, names, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content, **names)


def test_a_misspelt_optional_field_is_refused_in_a_long_json_file(read):
    content = '{"lat": 1, "lon": 2, "name": "a"}\n' * 2000
    with pytest.raises(InputError, match="did you mean 'name'"):
        read(content, keep=("nmae",))
    batches, _ = read(content + '{"lat": 1, "lon": 2, "rare": 5}', keep=("rare",))
    assert list(batches[-1].fields)[-1] == {"rare": 5}


def test_passes_repeat_until_the_file_changes(write):
    (path,) = write("lat,lon\n1,2\n1,x\n3,4\n")
    bad = []
    with Reader([path], detect_layout, on_bad_row=bad.append) as reader:
        assert ids(reader.batches()) == ids(reader.batches()) == ["1", "3"]
        assert reader.rejected == len(bad) == 1
        path.write_text("lat,lon\n1,2\n")
        with pytest.raises(InputError, match="changed while"):
            list(reader.batches())


@pytest.mark.parametrize("coords", [("lat", "lon"), ("v",)])
def test_published_records_decode_to_the_files_points(write, coords):
    rows = [f'00{n},{n / 7919},2,"[{n / 7919},2]",NA' for n in range(9000)]
    paths = write("\n".join(["id,Latitude,Longitude,v,g", "bad,x,x,x,x", *rows]))
    layout = Layout.of(coords, 2, group=("g",), keep=("absent",))
    with Reader(paths, lambda _: layout, optional=layout.keep) as reader:
        records = list(to_records(p for each in reader.chunks() for p in to_objects(each, layout)))
    assert len(records) > 1
    assert max(map(len, records)) <= RECORD_BYTES
    (batch,) = Decoder(layout).decode(0, list(enumerate(records))).batches
    assert list(batch.ids) == [f"00{n}" for n in range(9000)]
    assert batch.coords.tolist() == [[n / 7919, 2] for n in range(9000)]


@pytest.mark.parametrize(("name", "message"), [("absent", "No such file"), (".", "a directory")])
def test_a_wrong_path_is_refused_before_any_row_is_read(write, tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        Reader([*write(PLACES), tmp_path / name], detect_layout)
