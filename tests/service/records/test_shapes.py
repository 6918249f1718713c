"""The shapes in which other tools write a point. Each here is Paris, called p."""

import base64
import io
import json
import random
from dataclasses import replace
from decimal import Decimal

import fastavro
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from google.protobuf.message_factory import GetMessageClass

from kcenter.errors import InputError
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.files.hints import Hints
from kcenter_service.files.reader import Reader
from kcenter_service.records.decode import Decoder
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.layout import Layout
from kcenter_service.records.times import Timing
from kcenter_service.registry import decoder_for
from kcenter_service.registry.avro import avro_parser
from kcenter_service.registry.descriptors import Descriptors
from kcenter_service.registry.protobuf import message_parser
from tests.support.messages import DESCRIPTOR_SET, Feed
from tests.support.records import as_arrow

LAT, LON = 48.85, 2.35
ROW = {"id": "p", "lat": LAT, "lon": LON}
AT = {"lat": LAT, "lon": LON}
POINT = {"type": "Point", "coordinates": [LON, LAT]}
FEATURE = {"type": "Feature", "id": "p", "geometry": POINT, "properties": {"name": "Paris"}}
CHANGE = {"op": "u", "before": {"id": "q", "lat": 1.0, "lon": 1.0}, "after": ROW}
EVENT = {"specversion": "1.0", "id": "event-1", "source": "/vans", "type": "moved"}


def in_base64(unscaled):
    return base64.b64encode(unscaled.to_bytes(3, signed=True)).decode()


def decimals(*names):
    kind = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    return {"type": "struct", "fields": [kind | {"field": name} for name in names]}


DECIMAL_CHANGE = {
    "schema": {"type": "struct", "fields": [decimals("lat", "lon") | {"field": "after"}]},
    "payload": {"op": "c", "after": {"id": "p", "lat": in_base64(4885), "lon": in_base64(235)}},
}
PAIR = {"dimensions": 2, "metric": "haversine"}
SHAPES = {
    "capitals": ({"ID": "p", "LAT": LAT, "LON": LON}, "lat,lon", {}),
    "an id in another case": ({"Id": "p", **AT}, "lat,lon", {}),
    "nested": ({"id": "p", "at": AT}, "at.lon,at.lat", {}),
    "nested capitals": ({"ID": "p", "AT": {"LAT": LAT, "LON": LON}}, "at.lat,at.lon", {}),
    "a nested id": ({"van": {"id": "p"}, **AT}, "lat,lon", {"id": "van.id"}),
    "a dot of its own": (
        {"id": "p", "at.lat": LAT, "at.lon": LON, "at": {"lat": 0.0, "lon": 0.0}},
        "at.lat,at.lon",
        {},
    ),
    "indices": ({"id": "p", "at": [LON, LAT]}, "at[1],at[0]", {"metric": "haversine"}),
    "a list": ({"data": {"vans": [ROW]}}, "lat,lon", {"records": "data.vans"}),
    "a list with the id outside": ({"id": "p", "vans": [AT]}, "lat,lon", {"records": "vans"}),
    "no list, but a point": (ROW, "lat,lon", {"records": "vans"}),
    "connect": ({"schema": {"type": "struct"}, "payload": ROW}, "lat,lon", {}),
    "debezium": (CHANGE, "lat,lon", {}),
    "debezium by path": (CHANGE, "after.lat,after.lon", {"id": "after.id"}),
    "debezium's decimals": (DECIMAL_CHANGE, "lat,lon", {}),
    "the same by path": (DECIMAL_CHANGE, "payload.after.lat,payload.after.lon", {}),
    "decimals of any scale": (
        ROW | {"lat": {"scale": 3, "value": in_base64(48850)}},
        "lat,lon",
        {},
    ),
    "a cloud event": (EVENT | {"data": ROW}, "lat,lon", {}),
    "named by its subject": (EVENT | {"subject": "p", "data": AT}, "lat,lon", {"id": "subject"}),
    "a change in an event": (EVENT | {"data": CHANGE}, "lat,lon", {}),
    "a feature": (FEATURE, "lat,lon", {}),
    "a feature's geometry": (FEATURE, "geometry", PAIR),
    "a feature's coordinates": (FEATURE, "geometry.coordinates", PAIR),
    "a collection": ({"type": "FeatureCollection", "features": [FEATURE]}, "lon,lat", {}),
    "a bare point": (POINT | {"id": "p"}, "coordinates", PAIR),
    "a bare point by axes": (POINT | {"id": "p"}, "lat,lon", {}),
    "with a height": (POINT | {"id": "p", "coordinates": [LON, LAT, 35.0]}, "coordinates", PAIR),
    "a point in a field": ({"id": "p", "at": POINT}, "at", PAIR),
    "its coordinates": ({"id": "p", "at": POINT}, "at.coordinates", PAIR),
    "its axes": ({"id": "p", "at": POINT}, "at.lat,at.lon", {}),
    "text": ({"id": "p", "at": f"{LAT}, {LON}"}, "at", PAIR),
    "an object": ({"id": "p", "at": {"lon": LON, "lat": LAT}}, "at", PAIR),
    "coordinates that are no GeoJSON": (
        {"id": "p", "coordinates": [LAT, LON]},
        "coordinates",
        PAIR,
    ),
    "a point that looks like an envelope": (
        ROW | CHANGE | {"after": CHANGE["before"]},
        "lat,lon",
        {},
    ),
}
ONLY_JSON = {
    "unions": ({"id": {"string": "p"}, "lat": {"double": LAT}, "lon": LON}, "lat,lon", {}),
    "a union of a record": ({"id": "p", "at": {"geo.Place": AT}}, "at.lat,at.lon", {}),
    "mongodb": ({"op": "c", "after": json.dumps(ROW)}, "lat,lon", {}),
    "data in base64": (
        EVENT | {"data_base64": base64.b64encode(json.dumps(ROW).encode()).decode()},
        "lat,lon",
        {},
    ),
}
NOT_ARROW = ("the same by path", "decimals of any scale", "a collection")


def layout_of(coords, names):
    return Layout.of(coords.split(","), **names)


def read(layout, *values, timing=None):
    """Each good point's id, coordinates and fields, and the rejects."""
    points, rejects = [], []
    for decoded, _ in Decoder(layout).portions(0, list(enumerate(values)), timing=timing):
        rejects += decoded.rejects
        for batch in decoded.batches:
            for row, coords in enumerate(batch.coords.tolist()):
                points.append(
                    (batch.ids[row], coords, *([batch.fields[row]] if layout.keep else []))
                )
    return points, rejects


def text(document):
    return json.dumps(document).encode()


@pytest.mark.parametrize("shape", SHAPES | ONLY_JSON)
def test_a_shape_gives_paris(shape):
    document, coords, names = (SHAPES | ONLY_JSON)[shape]
    layout = layout_of(coords, names)
    values = [text(document), text([document]), text(document) + b"\n" + text(document)]
    values += [] if shape in ONLY_JSON or shape in NOT_ARROW else [as_arrow([document])]
    assert layout.metric == "haversine"
    for value in values:
        points, rejects = read(layout, value)
        assert (points[0], rejects) == (("p", [LAT, LON]), [])


@pytest.mark.parametrize("seed", range(20))
def test_a_record_means_the_same_whatever_is_fetched_with_it(seed):
    draw, documents = random.Random(seed), [each[0] for each in (SHAPES | ONLY_JSON).values()]
    layout = replace(layout_of(*draw.choice(list(SHAPES.values()))[1:]), keep=("name",))
    values = [text(each) for each in draw.choices(documents, k=30)]
    values += [b'{"lat": 1, "lon": 2, "id": "x", "y": "\xff"}', b"{broken", text(documents)]
    draw.shuffle(values)
    together, rejects = read(layout, *values)
    alone = [read(layout, *[None] * at, value) for at, value in enumerate(values)]
    assert together == [point for points, _ in alone for point in points]
    assert rejects == [reject for _, some in alone for reject in some]


@pytest.mark.parametrize("shape", ["nested", "nested capitals", "indices", "a nested id"])
def test_a_parquet_file_agrees_with_a_stream(shape, tmp_path):
    document, coords, names = SHAPES[shape]
    pq.write_table(pa.Table.from_pylist([document]), tmp_path / "in.parquet")
    with Reader([tmp_path / "in.parquet"], lambda _: layout_of(coords, names)) as reader:
        (batch,) = reader.batches()
    assert (batch.ids[0], batch.coords.tolist()) == ("p", [[LAT, LON]])


@pytest.mark.parametrize("shape", ["a list", "connect", "debezium's decimals", "a cloud event"])
@pytest.mark.parametrize("name", ["in.jsonl", "in.json"])
def test_a_file_that_is_published_is_unwrapped_too(shape, name, tmp_path):
    document, coords, names = SHAPES[shape]
    layout, lines = layout_of(coords, names), text(document) + b"\n" + text(document)
    (tmp_path / name).write_bytes(lines if name.endswith("l") else text([document] * 2))
    with Reader([tmp_path / name], lambda _: layout, hints=Hints(stream=layout)) as reader:
        (batch,) = reader.batches()
    assert (batch.ids[1], batch.coords.tolist()) == ("p", 2 * [[LAT, LON]])


def test_what_was_read_rightly_keeps_its_meaning():
    assert read(Layout.of(["coordinates"], 2), text(POINT))[0] == [("0:0:0", [LON, LAT])]
    kept = {"size": {"long": 3}, "Name": "other", "name": None}
    ((*_, fields),), _ = read(Layout.of(["lat", "lon"], keep=("size", "name")), text(ROW | kept))
    assert fields == {"size": {"long": 3}, "name": None}


def test_a_delete_is_no_point_and_no_reject():
    deletes = [{"op": "d", "before": ROW, "after": None}, {"schema": None, "payload": None}]
    assert read(Layout.of(["lat", "lon"]), *map(text, deletes)) == ([], [])


def test_debeziums_microseconds():
    layout = Layout.of(["lat", "lon"], time="at")
    change = text(CHANGE | {"after": ROW | {"at": 1_700_000_000_123_456}})
    ((decoded, _),) = Decoder(layout).portions(0, [(0, change)], timing=Timing(2**62))
    assert decoded.times[0].tolist() == [1_700_000_000_123_456]


@pytest.mark.parametrize(
    ("value", "names", "message"),
    [
        (b"\0\0\0\0\7\2", {}, "framed for a schema registry, with the id 7; set schema_registry"),
        (text({"other": []}), {"records": "vans"}, "no list at 'vans'"),
        (text({"vans": [7]}), {"records": "vans"}, "must be a JSON object"),
        (text(FEATURE | {"geometry": {"type": "Polygon"}}), {}, "must be a Point, not 'Polygon'"),
        (text(EVENT | {"data": "{broken"}), {}, "data is not valid JSON"),
        (text(DECIMAL_CHANGE["payload"]), {}, "'lat' must be a number"),
    ],
)
def test_a_reject_names_its_cause(value, names, message):
    points, (reject,) = read(layout_of("lat,lon", names), value)
    assert not points
    assert message in reject.message


def feed_decoder(tmp_path, content=None, message="transit.Feed", **more):
    (tmp_path / "set.pb").write_bytes(content or DESCRIPTOR_SET.SerializeToString())
    keys = {"coords": ["position.latitude", "position.longitude"], "records": "entity"}
    keys |= {"protobuf_descriptor": tmp_path / "set.pb", "protobuf_message": message}
    stream = StreamSettings(name="s", topic="s", keep=["timestamp", "fare"], **keys, **more)
    return decoder_for(Settings(), stream)


def test_protobuf_with_a_descriptor_set(tmp_path):
    bus = {"id": "p", "position": {"latitude": LAT, "longitude": LON}, "fare": 0.1}
    feed = Feed(timestamp=5, entity=[bus, {"id": "an alert"}]).SerializeToString()
    values = [feed, Feed(timestamp=6).SerializeToString(), feed[:-1], text(bus)]
    decoded = feed_decoder(tmp_path).decode(0, list(enumerate(values)))
    assert [batch.coords.tolist() for batch in decoded.batches] == 2 * [[[LAT, LON]]]
    assert decoded.batches[0].fields[0] == {"timestamp": 5, "fare": 0.1}
    assert [(each.offset, each.index, each.cause) for each in decoded.rejects] == [
        (0, 1, "missing"),
        (2, 0, "protobuf"),
    ]
    weighted = feed_decoder(tmp_path, weight="fare", attributes=["id"])
    (batch,) = weighted.decode(0, [(0, feed)]).batches
    assert (batch.weights.tolist(), batch.attributes["id"][0]) == ([0.1], "p")
    with pytest.raises(InputError, match=r"did you mean 'transit\.Feed'"):
        feed_decoder(tmp_path, message="transit.Fed")
    with pytest.raises(InputError, match="not a whole descriptor set"):
        feed_decoder(tmp_path, b'syntax = "proto2";')


def test_a_source_may_use_what_confluents_clients_have_built_in():
    descriptors = Descriptors()
    source = """syntax = "proto3"; import "confluent/meta.proto";
        import "confluent/type/decimal.proto"; import "google/protobuf/wrappers.proto";
        message Row {
          confluent.type.Decimal lat = 1
            [(confluent.field_meta) = {params: [{key: "scale", value: "2"}]}];
          google.protobuf.DoubleValue lon = 2;
        }"""
    descriptors.add_stored("row.proto", source)
    row = descriptors.pool.FindMessageTypeByName("Row")
    message = GetMessageClass(row)(lat={"value": (4885).to_bytes(2), "scale": 2}, lon={"value": 0})
    assert message_parser(row)(message.SerializeToString()) == {"lat": Decimal("48.85"), "lon": 0}
    with pytest.raises(ValueError, match="nowhere"):
        descriptors.add_stored("other.proto", 'syntax = "proto3"; import "nowhere.proto";')


def test_avro_that_would_not_end_is_refused():
    with pytest.raises(ValueError, match="take no bytes"):
        avro_parser(['{"type": "array", "items": {"type": "record", "name": "E", "fields": []}}'])
    chain = {"type": "record", "name": "N", "fields": [{"name": "next", "type": ["null", "N"]}]}
    parse = avro_parser([json.dumps(chain)])
    assert parse(b"\2\0") == {"next": {"next": None}}
    with pytest.raises(Flaw, match="recursion"):
        parse(b"\2" * 10**6 + b"\0")


@pytest.mark.parametrize("seed", range(10))
def test_damaged_avro_and_protobuf_raise_nothing_else(seed, tmp_path):
    kinds = ["string", ["null", "double"], {"type": "map", "values": "bytes"}]
    fields = [{"name": f"f{at}", "type": kind} for at, kind in enumerate(kinds)]
    schema, sink = {"type": "record", "name": "R", "fields": fields}, io.BytesIO()
    fastavro.schemaless_writer(sink, schema, {"f0": "text", "f1": 1.5, "f2": {"a": b"b"}})
    feed = Feed(entity=[{"id": "p", "position": {"latitude": 1, "longitude": 2}}] * 3)
    draw, parse, decoder = (
        random.Random(seed),
        avro_parser([json.dumps(schema)]),
        feed_decoder(tmp_path),
    )

    def damaged(value):
        at = draw.randrange(len(value))
        return value[:at] + draw.randbytes(draw.randrange(3)) + value[at + 1 :]

    flaws = 0
    for _ in range(200):
        flaws += decoder.decode(0, [(0, damaged(feed.SerializeToString()))]).rejected
        try:
            parse(damaged(sink.getvalue()))
        except Flaw:
            flaws += 1
    assert flaws > 100
