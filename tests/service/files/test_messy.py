import json
import re
from functools import partial
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from kcenter.errors import InputError
from kcenter_service.files.columns import detect_layout
from kcenter_service.files.encode import to_objects, to_records
from kcenter_service.files.hints import Hints
from kcenter_service.files.reader import Reader
from kcenter_service.records.decode import Decoder
from kcenter_service.records.layout import Layout

CLEAN = """id,name,lat,lon,cost,open
007,Zürich,47.375,8.5,1200.5,true
NA,São Paulo,-23.5,-46.625,3,false
"""
GERMAN = """ID;Name;Breite;Länge;Cost;Open
007;Zürich;47,375;8,5;1.200,5;WAHR
NA;São Paulo;-23,5;-46,625;3;FALSCH
"""
COORDS = [[47.375, 8.5], [-23.5, -46.625]]


@pytest.fixture
def read(tmp_path):
    def read(content, hints=None, **names):
        path = tmp_path / "places"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        bad, notes = [], []
        layout = partial(detect_layout, **names)
        with Reader(
            [path], layout, hints=hints, on_bad_row=bad.append, on_note=notes.append
        ) as reader:
            batches = list(reader.batches())
        return SimpleNamespace(
            last=batches[-1],
            coords=np.vstack([batch.coords for batch in batches]).tolist(),
            metric=reader.layout.metric,
            bad=[row.line for row in bad],
            notes=" ".join(notes),
        )

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(each) for each in ("utf-16-le", "utf-16-be", "utf-32-le", "cp1252")),
        CLEAN.replace(",", "|"),
        "sep=~\n" + CLEAN.replace(",", "~"),
        "Places, 2024\n\n# lat, lon of each\nMade by,,,me,,\n" + CLEAN,
        "".join(f",{line},,\r" for line in ["", *CLEAN.splitlines()]),
        CLEAN.replace("open", "open,,"),
        CLEAN.replace("1200.5", '"$1,200.50"'),
        CLEAN.replace("1200.5", "1'200.5").replace("true", "oui").replace("false", "Non"),
        GERMAN,
        GERMAN.replace("1.200", "1\N{NARROW NO-BREAK SPACE}200").replace(";", "\t"),
        ("Orte, nach Größe\n" + GERMAN).encode("cp1252"),
        re.sub("[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    ],
)
def test_each_form_gives_the_clean_files_points(read, content):
    got = read(content, cost="cost", eligible="open", keep=["name"])
    assert (got.coords, got.metric, got.bad) == (COORDS, "haversine", [])
    assert list(got.last.ids) == ["007", "NA"]
    assert [each["name"] for each in got.last.fields] == ["Zürich", "São Paulo"]
    assert (got.last.costs.tolist(), got.last.eligible.tolist()) == ([1200.5, 3], [True, False])


def test_a_clean_file_needs_no_notes(read):
    assert read(CLEAN, cost="cost").notes == ""


@pytest.mark.parametrize(
    ("name", "page"), [("Zürich", "1252"), ("Wrocław", "1250"), ("Москва", "1251")]
)
@pytest.mark.parametrize(
    ("head", "row", "tail"),
    [
        ("id,lat,lon\n", "%s,1,2\n", "%s,1,2\n"),
        ("", '{"id":"%s","lat":1,"lon":2}\n', '{"id":"%s","lat":1,"lon":2}'),
        ("[", '{"id":"%s","lat":1,"lon":2},', '{"id":"%s","lat":1,"lon":2}]'),
    ],
    ids=["csv", "lines", "array"],
)
def test_a_code_page_that_shows_late_is_taken_and_named(read, name, page, head, row, tail):
    content = head + row % "a" * 20_000 + tail % name
    got = read(content.encode(f"cp{page}"))
    assert list(got.last.ids)[-1] == name
    assert re.search(f"Windows-{page}.*--encoding", got.notes)


@pytest.mark.parametrize(
    "content",
    [
        "id,lat,lon\nZürich,1,2\n?,3,4",
        '[{"id":"Zürich","lat":1,"lon":2},{"id":"?","lat":3,"lon":4}]',
    ],
)
def test_a_stray_byte_does_not_turn_utf8_into_a_code_page(read, content):
    with pytest.raises(InputError, match="--encoding"):
        read(content.encode().replace(b"?", b"\xeb"))


def test_hints_overrule_detection(read):
    content = "lat,lon\nid!x\nŒuf!1.200\n".encode("mac-roman")
    got = read(content, Hints("mac-roman", "!", ",", 2), coords=["x"])
    assert (got.coords, list(got.last.ids), got.notes) == ([[1200]], ["Œuf"], "")


@pytest.mark.parametrize(
    ("content", "cost"),
    [
        ("x,cost\n1,1.200", 1.2),
        ("x;cost\n1,5;1.200", 1200),
        ("x;cost\n1.5;1.200", 1.2),
        ("x;cost\n1;1.200\n1;2,5", 1200),
        ("x;cost;other\n1;1,200;2,5", 1.2),
        ('x,cost\n1.5,"1,200"', 1200),
        ("x;cost\n1;1.200\n1;1.200.000", 1200),
    ],
)
def test_other_values_settle_the_decimal_mark(read, content, cost):
    assert read(content, coords=["x"], cost="cost").last.costs[0] == cost


@pytest.mark.parametrize(("usual", "odd"), [("1,5", "1.5"), ("1.5", "1,5"), ("€1", "$1")])
def test_a_column_has_one_notation(read, usual, odd):
    assert read(f"a;x\na;{usual}\na;{odd}\na;{usual}", coords=["x"]).bad == [3]


@pytest.mark.parametrize(
    "names",
    [
        "VL_LATITUDE,VL_LONGITUDE",
        "pickup_lat,pickup_long",
        "Lat (°N),Lon (°E)",
        "decimalLatitude,decimalLongitude",
        "Latitud,Longitud",
        "Szerokość geograficzna,Długość geograficzna",
        "Широта,Долгота",
    ],
)
def test_latitude_and_longitude_by_name_in_either_order(read, names):
    lat, lon = names.split(",")
    content = f"length,plate,long_name,lat_error,{lon},{lat}\n9,9,9,9,2,1"
    for got in (read(content), read(content, coords=[lon, lat])):
        assert (got.coords, got.metric) == ([[1, 2]], "haversine")


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        ("23.5S", "46.625 w"),
        ("S 23,5°", "W 46,625°"),
        ("\N{MINUS SIGN}23.5°", "\N{EN DASH}46.625"),
        ("23°30'S", "46°37'30\"W"),
        ("23º 30\N{PRIME} S", "46° 37.5' West"),
        ("-23:30", "-46:37:30"),
        ("23 30 00 S", "46 37 30 W"),
        ("23d30m00s S", "-46d37m30s"),
    ],
)
def test_angles_as_people_type_them(read, lat, lon):
    for record in ({"lat": lat, "lon": lon}, {"position": f"{lat}, {lon}"}):
        assert read(json.dumps(record)).coords == [COORDS[1]]


@pytest.mark.parametrize("lat", ["10 E", "-10 N", "10°60'", "10.5°30'", "N 10 S", "N", "1_0"])
def test_a_senseless_angle_is_a_bad_row(read, lat):
    assert read(f"lat,lon\n1,2\n{lat},2").bad == [3]


@pytest.mark.parametrize(
    ("name", "other", "lon"), [("Länge", "1", 2), ("Longitud", "1", -2), ("lon", "1 W", 2)]
)
def test_o_is_east_or_west_by_language(read, name, other, lon):
    assert read(f"lat,{name}\n1,2 O\n1,{other}").coords[0] == [1, lon]


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("Coordonnées géographiques", "-23.5, -46.625"),
        ("location", "(-23.5,-46.625)"),
        ("coords", "[-23.5, -46.625]"),
        ("Koordinaten", "-23,5 -46,625"),
        ("GPS", "23°30'S 46°37'30\"W"),
        ("GPS", "W 46 37.5 S 23 30"),
        ("the_geom", "POINT (-46.625 -23.5)"),
        ("lon/lat", "-46.625/-23.5"),
    ],
)
def test_both_in_one_column(read, name, place):
    got = read(f"id;{name}\na;{place}\nb;{place}\nc;7")
    assert (got.coords, got.metric, got.bad) == ([COORDS[1]] * 2, "haversine", [4])
    assert name in got.notes


@pytest.mark.parametrize("text", ["(1.5)", "1,5-", "'-1.5", "-\N{FULLWIDTH DIGIT ONE}.5"])
def test_other_ways_to_write_a_negative_number(read, text):
    assert read(f"x;y\n{text};2", coords=["x", "y"]).coords == [[-1.5, 2]]


def test_the_order_within_a_column_can_be_named(read):
    got = read("id;at\na;2.5, 1.5", coords=["at[1]", "at[0]"], metric="haversine")
    assert got.coords == [[1.5, 2.5]]


def test_text_in_parquet_is_read_alike(read):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table({"Breite": ["1,5"], "Länge": ["2°30' W"]}), sink)
    assert read(sink.getvalue().to_pybytes()).coords == [[1.5, -2.5]]


@pytest.mark.parametrize(
    "content", ["# x,y\n1,2", "x,y,,,\n1,2,a,b,c", ",x,y\n-,m,m\n0,1,2\n1,1,2", "Title\n\nx,y\n1,2"]
)
def test_a_header_is_found_without_latitude_and_longitude(read, content):
    assert read(content, coords=["x", "y"]).coords[0] == [1, 2]


def test_the_commas_of_a_lone_column_are_its_own(read):
    assert read("x\n1,5\n2,5", coords=["x"]).coords == [[1.5], [2.5]]
    assert read("position\n1.5, 2.5\n3.5, 4.5").coords == [[1.5, 2.5], [3.5, 4.5]]


def test_a_file_with_no_header_loses_no_row(read):
    got = read("a;1,5;2,5\nb;3,5;4,5", coords=["column2..column3"])
    assert got.coords == [[1.5, 2.5], [3.5, 4.5]]
    assert "--header-row" in got.notes


@pytest.mark.parametrize("header", [",0,1", "land,2023,2024", "id,x,2024", "id,4,4.5", ",x,y"])
def test_names_may_be_numbers_or_missing(read, header):
    got = read(f"{header}\na,1.5,2\nb,3,4", coords=header.split(",")[1:])
    assert got.coords == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize(
    ("content", "names", "message"),
    [
        ("x;y\n1;7\n2;1.200", {"coords": ["x", "y"]}, "line 3: '1.200' in 'y'.*--decimal"),
        ('x,y\n1,"1,200"', {"coords": ["x", "y"]}, "--decimal"),
        ("a_lat,a_lon,b_lat,b_lon\n1,2,3,4", {}, "--coords 'a_lat,a_lon' or"),
        ("plate,length,long_name,location\n1,2,3,here", {}, "no columns for latitude"),
        ('{"location": [2.35, 48.85]}', {}, "either order.*--coords"),
        ("Source,Census\nx,y\n1,2", {"coords": ["x", "y"]}, "--header-row"),
        ("lat,lon\n1,2 O", {}, "write E or W"),
        (CLEAN, {"hints": Hints(encoding="nothing")}, "--encoding 'nothing'"),
        (CLEAN, {"hints": Hints(encoding="ascii")}, "another --encoding"),
        (CLEAN, {"hints": Hints(header_row=9)}, "--header-row"),
    ],
)
def test_ambiguity_stops_and_names_the_remedy(read, content, names, message):
    with pytest.raises(InputError, match=message):
        read(content, **names)


@pytest.mark.parametrize(
    ("coords", "content"),
    [
        (("lat", "lon"), "Breite;Länge;cost;open\n1,5;2,5;1.200;ja"),
        (("lon", "lat"), "where_gps;cost;open\n1.5, 2.5;1.200,0;ja"),
        (("at",), "at;cost;open\nPOINT(2.5 1.5);1 200;ja"),
    ],
)
def test_a_stream_gets_what_the_file_meant(tmp_path, coords, content):
    path = tmp_path / "places.csv"
    path.write_text(content, encoding="utf-8")
    layout = Layout.of(coords, 2, "haversine", cost="cost", eligible="open")
    with Reader([path], lambda _: layout) as reader:
        records = list(to_records(p for each in reader.chunks() for p in to_objects(each, layout)))
    (batch,) = Decoder(layout).decode(0, list(enumerate(records))).batches
    assert batch.coords.tolist() == [[1.5, 2.5]]
    assert (batch.costs.tolist(), batch.eligible.tolist()) == ([1200], [True])


def test_a_first_row_with_the_named_columns_is_the_header(read):
    names = ("400", "405.5")
    got = read("sample,400,405.5\na,1,2\nb,3,4", Hints(named=names), coords=names)
    assert got.coords == [[1, 2], [3, 4]]
