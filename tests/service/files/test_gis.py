"""Geometries and their coordinate systems, from each format to the answer and back to a map."""

import json
import struct
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely

import kcenter
from kcenter.points.axis_names import coordinate_pairs
from kcenter_service.files import crs
from kcenter_service.files.reader import Reader
from kcenter_service.records.layout import Layout
from tests.support.command import Command, ids, rows_of, write
from tests.support.manual import DOCS, blocks

IDS = list("ABCDEF")
DEGREES = [(8, 50), (8, 50.1), (8, 50.2), (10, 52), (10, 52.1), (10, 52.2)]
METRES = [(x + step, y) for x, y in ((5e5, 5.54e6), (5.05e5, 5.545e6)) for step in (0, 100, 200)]
UTM = "EPSG:25832"
OWN_PROJECTION = "+proj=tmerc +lon_0=9.123 +x_0=500000 +ellps=GRS80 +units=m"
KM = pytest.approx(11.1195, abs=1e-3)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Command(capsys)


@pytest.fixture
def without_extra(monkeypatch):
    for module in ("pyogrio", "pyproj", "shapely"):
        monkeypatch.setitem(sys.modules, module, None)
    crs._resolve.cache_clear()
    crs._transformer.cache_clear()
    yield
    crs._resolve.cache_clear()


def moved(points, source, target):
    convert = pyproj.Transformer.from_crs(source, target, always_xy=True).transform
    return [convert(*point) for point in points]


def save_layer(name, shapes, system="EPSG:4326", names=IDS, field="id", more=None, **options):
    shapes = [shapely.Point(each) if isinstance(each, tuple) else each for each in shapes]
    table = pa.table({field: names[: len(shapes)], **(more or {}), "g": shapely.to_wkb(shapes)})
    kind = shapes[0].geom_type
    if name.endswith(".kml"):
        options["driver"] = "KML"
    if name.endswith(".gpx"):
        points = zip(shapes, names, strict=True)
        text = "".join(f'<wpt lat="{p.y}" lon="{p.x}"><name>{n}</name></wpt>' for p, n in points)
        Path(name).write_text(f'<?xml version="1.0"?><gpx version="1.1">{text}</gpx>')
        return
    pyogrio.write_arrow(table, name, geometry_name="g", geometry_type=kind, crs=system, **options)


def save_geojson(name, geometries, system=None):
    features = [
        {"type": "Feature", "id": id, "properties": {}, "geometry": geometry}
        for id, each in zip(IDS, geometries, strict=False)
        for geometry in [{"type": "Point", "coordinates": each} if type(each) is tuple else each]
    ]
    member = {"crs": {"type": "name", "properties": {"name": system}}} if system else {}
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features, **member}))


def save_cells(cells, column="geom"):
    pd.DataFrame({"id": IDS[: len(cells)], column: cells}).to_csv("in.csv", index=False)


def zip_up(name, pattern):
    with zipfile.ZipFile(name, "w") as archive:
        for path in Path().glob(pattern):
            archive.write(path, f"folder/{path.name}")
            archive.writestr(f"__MACOSX/._{path.name}", "hidden")


def found(answer):
    return ids(answer), answer["radius"]


def as_a_gis_sees(name, target):
    meta, _, geometries, _ = pyogrio.raw.read(name)
    points = shapely.get_coordinates(shapely.from_wkb(geometries))
    return np.array(sorted(moved(points, meta["crs"], target)))


@pytest.mark.parametrize("ending", ["gpkg", "shp", "fgb", "geojson", "zip"])
@pytest.mark.parametrize("system", [UTM, "EPSG:31467", "EPSG:2263", OWN_PROJECTION])
def test_projected_points_are_measured_in_their_unit_and_saved_in_place(run, ending, system):
    if ending == "geojson":
        save_geojson("in.geojson", METRES, system)
    else:
        save_layer(f"in.{ending.replace('zip', 'shp')}", METRES, pyproj.CRS(system).to_wkt())
    if ending == "zip":
        zip_up("in.zip", "in.[sdpc]*")
    answer = run.answer(f"solve in.{ending} --k 2 --output out.geojson")
    assert found(answer) == (["B", "E"], 100)
    assert answer["unit"] == ("US ft" if system == "EPSG:2263" else "m")
    assert as_a_gis_sees("out.geojson", system) == pytest.approx(np.array(METRES[1::3]), abs=0.01)


@pytest.mark.parametrize("ending", ["gpkg", "shp", "fgb", "kml", "kmz", "gpx"])
def test_each_format_in_degrees(run, ending):
    field = {"kml": "Name", "kmz": "Name", "gpx": "name"}.get(ending, "id")
    save_layer(f"in.{ending.replace('kmz', 'kml')}", DEGREES, field=field)
    if ending in ("kml", "kmz"):
        text = Path("in.kml").read_text()
        Path("in.kml").write_text(text.replace("<Placemark id=", "<Placemark was="))
        zip_up("in.kmz", "in.kml")
    assert found(run.answer(f"solve in.{ending} --k 2 --assign out.csv")) == (["B", "E"], KM)
    assert any("POINT (8 50)" in row.values() for row in rows_of("out.csv"))


def test_the_geometry_goes_before_attributes_and_the_key_is_the_id(run):
    more = {"lat": [0] * 6, "lon": [0] * 6}
    options = {"layer_options": {"FID": "id"}, "more": more}
    save_layer("in.gpkg", DEGREES, names=[10, 20, 30, 40, 50, 60], **options)
    assert found(run.answer("solve in.gpkg --k 2")) == (["20", "50"], KM)
    save_layer("x.gpkg", METRES, UTM, more={"x": [0] * 6, "y": [0] * 6})
    assert found(run.answer("solve x.gpkg --k 2")) == (["B", "E"], 100)


def test_several_layers_need_a_choice(run):
    save_layer("in.gpkg", DEGREES, layer="towns")
    save_layer("in.gpkg", METRES, UTM, layer="wells")
    assert "--layer: 'towns', 'wells'" in run.error("solve in.gpkg --k 2")
    assert "did you mean 'wells'" in run.error("solve in.gpkg --k 2 --layer well")
    assert run.answer("solve in.gpkg --k 2 --layer wells")["radius"] == 100


@pytest.mark.parametrize("encoding", ["UTF-8", "cp1252"])
def test_a_shapefile_that_names_no_code_page(run, encoding):
    save_layer("in.shp", DEGREES[:1], names=["Köln€"], encoding=encoding)
    Path("in.cpg").unlink()
    assert ids(run.answer("solve in.shp --k 1")) == ["Köln€"]


@pytest.mark.parametrize("ending", ["gpkg", "shp", "dbf", "fgb", "kml", "gpx"])
def test_a_file_that_is_cut_short_is_refused(run, ending):
    name = f"in.{ending.replace('dbf', 'shp')}"
    save_layer(name, DEGREES, field="name")
    data = Path(f"in.{ending}").read_bytes()
    Path(f"in.{ending}").write_bytes(data[: len(data) // 2 if ending == "gpkg" else -100])
    assert name in run.error(f"solve {name} --k 2")


def test_gdal_is_given_no_file_that_refers_to_another(run):
    save_layer("other.gpkg", DEGREES)
    layer = f"<SrcDataSource>{Path('other.gpkg').absolute()}</SrcDataSource>"
    text = f'<OGRVRTDataSource><OGRVRTLayer name="other">{layer}</OGRVRTLayer></OGRVRTDataSource>'
    Path("a.kml").write_text(f"<kml >{text}</kml>")
    Path("b.shp").write_text(text)
    zip_up("b.zip", "b.shp")
    for name in ("a.kml", "b.zip"):
        assert "holds another format" in run.error(f"solve {name} --k 1")


def test_the_missing_extra_is_named_and_points_need_none(run, request):
    save_layer("in.gpkg", DEGREES)
    save_cells([shapely.box(0, 0, 1, 1).wkt])
    save_geojson("utm.geojson", METRES, UTM)
    pq.write_table(pa.table({"g": shapely.to_wkb(shapely.points(DEGREES))}), "in.parquet")
    request.getfixturevalue("without_extra")
    assert "GeoPackage; to read it, pip install 'kcenter[gis]'" in run.error("solve in.gpkg --k 1")
    assert "kcenter[gis]" in run.error("solve in.csv --k 1")
    assert "kcenter[gis]" in run.error("solve utm.geojson --k 1 --metric haversine")
    assert run.answer("solve in.parquet --k 2")["radius"] == KM
    assert run.answer("solve utm.geojson --k 2 --output out.geojson")["radius"] == 100
    assert "EPSG::25832" in Path("out.geojson").read_text()


def square(x, y):
    return [[(x - 9, y - 9), (x + 9, y - 9), (x + 9, y + 9), (x - 9, y + 9), (x - 9, y - 9)]]


NATIVE = {
    "point": lambda x, y: (x, y),
    "multipoint": lambda x, y: [(x, y)],
    "linestring": lambda x, y: [(x - 9, y), (x, y), (x + 9, y)],
    "multilinestring": lambda x, y: [[(x - 9, y), (x, y), (x + 9, y)]],
    "polygon": square,
    "multipolygon": lambda x, y: [square(x, y)],
    "wkb": lambda x, y: shapely.Point(x, y, 7).wkb,
    "wkt": lambda x, y: shapely.Point(x, y).wkt,
}


def as_structs(value):
    if isinstance(value, tuple):
        return dict(zip("xy", value, strict=True))
    return list(map(as_structs, value)) if isinstance(value, list) else value


@pytest.mark.parametrize("encoding", NATIVE)
@pytest.mark.parametrize("form", ["parquet", "feather"])
def test_each_encoding_of_geoparquet_and_geoarrow(run, encoding, form):
    cells = [NATIVE[encoding](*point) for point in METRES]
    system = pyproj.CRS(UTM).to_json_dict()
    if form == "parquet":
        columns = {"other": {"encoding": "WKB"}, "at": {"encoding": encoding, "crs": system}}
        geo = json.dumps({"primary_column": "at", "columns": columns})
        table = pa.table({"id": IDS, "other": [b""] * 6, "at": as_structs(cells)})
        pq.write_table(table.replace_schema_metadata({"geo": geo}), "in")
    else:
        array = pa.array(cells)
        metadata = {
            "ARROW:extension:name": f"geoarrow.{encoding}",
            "ARROW:extension:metadata": json.dumps({"crs": system}),
        }
        schema = pa.schema([("id", pa.string()), pa.field("at", array.type, metadata=metadata)])
        pyarrow.feather.write_feather(pa.table([IDS, array], schema=schema), "in")
    answer = run.answer("solve in --k 2")
    assert (*found(answer), answer["crs"]) == (["B", "E"], 100, UTM)


def test_parquets_own_geometry_type(run):
    class Wkb(pa.ExtensionType):
        def __init__(self):
            super().__init__(pa.binary(), "geoarrow.wkb")

        def __arrow_ext_serialize__(self):
            return json.dumps({"crs": UTM}).encode()

        @classmethod
        def __arrow_ext_deserialize__(cls, storage, serialized):
            return cls()

    array = Wkb().wrap_array(pa.array(shapely.to_wkb(shapely.points(METRES))))
    pq.write_table(pa.table({"g": array}), "in.parquet", store_schema=False)
    assert run.answer("solve in.parquet --k 2")["crs"] == UTM


def test_a_struct_of_latitude_and_longitude(run):
    places = [{"lat": y, "lon": x} for x, y in DEGREES]
    pq.write_table(pa.table({"id": IDS, "location": places}), "in.parquet")
    for flags in ("", "--coords location.lat,location.lon", "--coords location"):
        assert found(run.answer(f"solve in.parquet --k 2 {flags}")) == (["B", "E"], KM)


SPELLINGS = {
    "wkt": lambda point: point.wkt,
    "multipoint": lambda point: shapely.MultiPoint([point]).wkt,
    "hex": lambda point: point.wkb_hex,
    "big-endian": lambda point: shapely.to_wkb(shapely.MultiPoint([point]), True, byte_order=0),
    "bytea": lambda point: f"\\x{point.wkb.hex()}",
    "ewkb": lambda point: shapely.to_wkb(shapely.set_srid(point, 4326), True, include_srid=True),
    "geojson": shapely.to_geojson,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("column", ["the_geom", "SHAPE"])
def test_geometries_as_text(run, spelling, column):
    save_cells([SPELLINGS[spelling](shapely.Point(each)) for each in DEGREES], column)
    for flags in ("", f"--coords {column}"):
        assert found(run.answer(f"solve in.csv --k 2 {flags}")) == (["B", "E"], KM)


def test_a_row_with_another_srid_is_converted(run):
    cells = [f"SRID=25832;POINT({x} {y})" for x, y in METRES]
    cells[2] = "SRID=4326;POINT({} {})".format(*moved(METRES, UTM, 4326)[2])
    save_cells(cells)
    assert found(run.answer("solve in.csv --k 2")) == (["B", "E"], pytest.approx(100))


@pytest.mark.parametrize("in_geometry", [False, True])
def test_a_feature_with_another_crs_is_a_bad_row(run, in_geometry):
    save_geojson("in.geojson", METRES, UTM)
    document = json.loads(Path("in.geojson").read_text())
    for feature, system in zip(document["features"], (UTM, UTM, "EPSG:25833"), strict=False):
        owner = feature["geometry"] if in_geometry else feature
        owner["crs"] = {"type": "name", "properties": {"name": system}}
    Path("in.geojson").write_text(json.dumps(document))
    answer = run.answer("solve in.geojson --k 2")
    assert (answer["points"], answer["rejected"]) == (5, 1)


def test_bad_geometries_are_bad_rows(run):
    empty = struct.pack("<BI2d", 1, 1, np.nan, np.nan).hex()
    bad = ["POINT EMPTY", "POLYGON((0 0, 1", empty, empty[:20], "", "POINT(a 1)", "{}"]
    cells = [f"POINT({x} {y})" for x, y in DEGREES * 2] + bad
    pd.DataFrame({"n": range(len(cells)), "wkt": cells}).to_csv("in.csv", index=False)
    answer = run.answer("solve in.csv --k 2")
    assert (answer["rejected"], answer["radius"]) == (len(bad), KM)


@pytest.mark.parametrize(
    "text",
    [
        "POLYGON((0 0, 9 0, 9 9, 0 9, 0 0), (1 1, 8 1, 8 8, 1 8, 1 1))",
        "LINESTRING(0 0, 5 5, 9 0)",
        "MULTIPOINT(0 0, 9 9)",
        "GEOMETRYCOLLECTION(POINT(1 2))",
    ],
)
def test_a_shape_stands_for_one_of_its_points(run, text):
    shape = shapely.from_wkt(text)
    save_geojson("in.geojson", [shape.__geo_interface__])
    _, printed, said = run("solve in.geojson --k 1 --json")
    assert shape.intersects(shapely.Point(json.loads(printed)["centers"][0]["coords"][::-1]))
    assert "stands for one point" in said


@pytest.mark.parametrize("flavor", ["iso", "extended"])
def test_nested_wkb_is_read_unless_it_is_too_deep(run, flavor):
    text = "GEOMETRYCOLLECTION Z(POINT Z(1 1 5), MULTIPOLYGON Z(((0 0 5, 2 0 5, 2 2 5, 0 0 5))))"
    good = shapely.to_wkb(shapely.from_wkt(text), flavor=flavor)
    deep = struct.pack("<BII", 1, 7, 1) * 200_000 + good
    pq.write_table(pa.table({"g": [good, good, deep]}), "in.parquet")
    answer = run.answer("solve in.parquet --k 1")
    assert (answer["points"], answer["rejected"]) == (2, 1)


def test_a_polygon_across_the_180th_meridian(run):
    save_cells(["POLYGON((179 10, -177 10, -177 12, 179 12, 179 10))"])
    assert run.answer("solve in.csv --k 1")["centers"][0]["coords"] == [11, -179]


@pytest.mark.parametrize("name", ["in.geojson", "in.csv"])
@pytest.mark.parametrize("flags", ["", "--metric euclidean", "--coords y,x"])
def test_projected_points_with_no_crs_stay_as_they_are(run, name, flags):
    save_geojson("in.geojson", METRES)
    save_cells([f"POINT ({x} {y})" for x, y in METRES], "WKT")
    assert found(run.answer(f"solve {name} --k 2 {flags} --output o.geojson")) == (["B", "E"], 100)
    saved = json.loads(Path("o.geojson").read_text())["features"]
    assert sorted(tuple(each["geometry"]["coordinates"]) for each in saved) == METRES[1::3]
    assert "look projected" in run.error(f"solve {name} --k 2 --metric haversine")


def test_metres_called_longitude_are_not_wrapped(run):
    write(a="lat,lon 5540000,500000")
    run.answer("solve a.csv --k 1 --metric euclidean --output o.geojson")
    assert "[500000.0, 5540000.0]" in Path("o.geojson").read_text()


@pytest.mark.parametrize(
    ("system", "flags"),
    [("EPSG:3857", ""), ("EPSG:4807", ""), ("EPSG:4230", ""), (UTM, "--metric haversine")],
)
@pytest.mark.parametrize("name", ["in.shp", "in.geojson"])
def test_other_systems_on_the_globe(run, system, flags, name):
    save_layer(name, moved(DEGREES, 4326, system), system)
    answer = run.answer(f"solve {name} --k 2 {flags}")
    assert found(answer) == (["B", "E"], KM)
    assert min(each["coords"] for each in answer["centers"]) == pytest.approx([50.1, 8], abs=1e-5)


@pytest.mark.parametrize("system", ["EPSG:3857", "EPSG:3395"])
def test_a_plane_that_stretches_lengths_gets_a_warning(run, system):
    save_geojson("in.geojson", moved(DEGREES, 4326, system), system)
    (warning,) = run.answer("solve in.geojson --k 2 --metric euclidean")["warnings"]
    assert "1.63 times the true one" in warning


@pytest.mark.parametrize("other", ["o.gpkg", "o.geojson", "degrees.csv", "plane.csv"])
@pytest.mark.parametrize("coords", ["", "--coords y,x"])
def test_sites_and_fixed_centers_are_converted(run, other, coords):
    save_layer("in.gpkg", METRES[:3], UTM)
    save_layer("o.gpkg", moved(METRES[1:2], UTM, 25833), "EPSG:25833")
    ((lon, lat),) = moved(METRES[1:2], UTM, 4326)
    save_geojson("o.geojson", [(lon, lat)])
    write(degrees=f"lon,lat {lon},{lat}", plane="x,y 500100,5540000")
    for flags in (f"--sites {other} --k 1", f"--fixed {other} --k 1"):
        answer = run.answer(f"solve in.gpkg {coords} {flags}")
        assert answer["radius"] == pytest.approx(100, abs=0.01)


def test_projected_sites_serve_demand_in_degrees(run):
    save_geojson("in.geojson", DEGREES)
    for name in ("sites.gpkg", "sites.geojson"):
        save_layer(name, moved(DEGREES, 4326, UTM), UTM)
        assert found(run.answer(f"solve in.geojson --sites {name} --k 2")) == (["B", "E"], KM)


def test_systems_are_never_mixed(run):
    save_geojson("a.geojson", METRES, UTM)
    save_geojson("b.geojson", moved(METRES, UTM, 25833), "EPSG:25833")
    save_geojson("none.geojson", METRES)
    save_geojson("globe.geojson", DEGREES)
    write(small="x,y 8.5,50.5")
    assert "b.geojson is in EPSG:25833" in run.error("solve a.geojson b.geojson --k 2")
    both = run.answer("solve a.geojson b.geojson --k 2 --metric haversine")
    assert both["radius"] == pytest.approx(0.1, rel=0.01)
    assert "looks like degrees" in run.error("solve a.geojson --sites small.csv --k 1")
    assert "looks like degrees" in run.error("solve small.csv --coords x,y --fixed a.geojson --k 1")
    assert "look projected" in run.error("solve globe.geojson --sites none.geojson --k 1")
    assert "globe.geojson" in run.error("solve none.geojson --sites globe.geojson --k 1")


def test_a_stream_of_degrees_gets_degrees(run):
    save_layer("in.gpkg", moved(DEGREES[:1], 4326, UTM), UTM)
    write(census="INTPTLAT,INTPTLON +50.0,+008.0")
    for name in ("in.gpkg", "census.csv"):
        with Reader([Path(name)], lambda _: Layout.of(["lat", "lon"])) as reader:
            assert next(reader.batches()).coords[0] == pytest.approx([50, 8])


def test_a_plot_has_east_across_and_names_its_fixed_centers(run):
    save_geojson("in.geojson", METRES, UTM)
    run.answer("solve in.geojson --coords y,x --k 2 --plot a.svg")
    picture = Path("a.svg").read_text()
    assert picture.index(">x (m)<") < picture.index(">y (m)<")
    write(table="id,depot,b depot,0,1 b,1,0", places="id,lat,lon depot,48,2 b,49,3")
    run.answer("solve places.csv --distances table.csv --fixed depot --k 1 --plot b.svg")
    assert ">depot<" in Path("b.svg").read_text()


@pytest.mark.parametrize(
    "names",
    [
        "緯度,経度",
        "所在地_緯度,所在地_経度",
        "事業所緯度（度）,事業所経度（度）",
        "纬度,经度",
        "위도,경도",
        "ละติจูด,ลองจิจูด",
        "vĩ độ,kinh độ",
        "خط العرض,خط الطول",
        "Lintang,Bujur",
        "INTPTLAT20,INTPTLON20",
        "dec_lat_va,dec_long_va",
        "decimalLatitude,decimalLongitude",
        "stop_lat,stop_lon",
        "LATITUDE83,LONGITUDE83",
        "BLAT_DD,BLONG_DD",
        "LATDD,LONGDD",
        "ylat,xlong",
        "Y_LAT,X_LONG",
    ],
)
def test_names_of_latitude_and_longitude(run, names):
    lat, lon = names.split(",")
    frame = pd.DataFrame(DEGREES, columns=[lon, lat])
    frame.to_csv("in.csv", index=False)
    for flags in ("", f"--coords '{lon},{lat}'"):
        assert found(run.answer(f"solve in.csv --k 2 {flags}")) == (["2", "5"], KM)


def test_words_that_only_contain_an_axis():
    assert not coordinate_pairs(["flat", "salon", "plat", "along", "colon", "lat"])


@pytest.mark.parametrize("names", ["X,Y", "POINT_X,POINT_Y", "a,b"])
def test_degrees_under_other_names_get_a_warning(run, names):
    write(a=f"{names} 10,60 11,60 10,60.8 10,60.3")
    (warning,) = run.answer(f"solve a.csv --k 1 --coords {names}")["warnings"]
    assert "look like degrees" in warning
    (warning,) = kcenter.solve(pd.read_csv("a.csv"), 1).warnings
    assert "look like degrees" in warning


@pytest.mark.parametrize("low, high", [(0, 1), (0, 80), (-50, 50), (200, 300)])
def test_other_numbers_get_no_warning(run, low, high):
    points = np.random.default_rng(0).uniform(low, high, (50, 2))
    pd.DataFrame(points, columns=["x", "y"]).to_csv("a.csv", index=False)
    assert run.answer("solve a.csv --k 2 --coords x,y")["warnings"] == []


def test_the_manuals_example(run):
    Path("wells.csv").write_text(*blocks("csv", DOCS / "gis.md"))
    command = "solve wells.csv --k 1 --output centers.geojson"
    assert f"`kcenter {command}`" in (DOCS / "gis.md").read_text()
    assert "100 m\n" in run(command)[1]
    assert as_a_gis_sees("centers.geojson", UTM).tolist() == [[500100, 5540000]]
