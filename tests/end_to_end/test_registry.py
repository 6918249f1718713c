"""Records from confluent-kafka's own serializers, with a real registry."""

import json
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.support.messages import Van
from tests.support.processes import PATIENCE
from tests.support.registry import PASSWORD, USERNAME, RegistryProxy, real_registry

STREAM = {"coords": ["place.lat", "place.lon"], "keep": ["kind", "seen"], "partitions": 1}
SEEN = datetime(2026, 1, 2, tzinfo=UTC)


def record(name, **fields):
    listed = [{"name": key, "type": kind} for key, kind in fields.items()]
    return {"type": "record", "name": name, "namespace": "fleet", "fields": listed}


@pytest.fixture(scope="module")
def registry_url(tmp_path_factory):
    with real_registry(tmp_path_factory.mktemp("registry")) as url:
        yield url


@pytest.fixture
def proxy(registry_url):
    with RegistryProxy(registry_url) as proxy:
        yield proxy


@pytest.fixture
def registry(registry_url):
    with SchemaRegistryClient({"url": registry_url, "timeout": PATIENCE}) as client:
        yield client


def with_registry(deployment, proxy, password=PASSWORD):
    keys = {"url": proxy.url, "username": USERNAME, "password": password}
    deployment.tables = "[schema_registry]\n" + "".join(f'{k} = "{v}"\n' for k, v in keys.items())
    deployment.configure()
    return deployment


def framed(serializer, subject, value):
    return serializer(value, SerializationContext(subject, MessageField.VALUE))


def flat_avro(registry, subject):
    schema = record("Van", ID="string", PLACE=record("At", LAT="double", LON="double"))
    serializer = AvroSerializer(registry, json.dumps(schema))
    return lambda name, lat: framed(
        serializer, subject, {"ID": name, "PLACE": {"LAT": lat, "LON": 1}}
    )


def centers(answer):
    return {each["id"]: (each["coords"], each["fields"]) for each in answer["centers"]}


def test_avro_protobuf_and_json_schema_on_one_topic(deploy, proxy, registry):
    deployment = with_registry(deploy(**STREAM), proxy)
    name = deployment.name
    degrees = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 4}
    place = record("Place", lat=["null", "double"], lon=degrees)
    registry.register_schema(f"{name}-place", Schema(json.dumps(place), "AVRO"))
    reference = [SchemaReference("fleet.Place", f"{name}-place", 1)]
    first = record("Van", id="string", place=["null", "fleet.Place"])
    seen = {"type": "long", "logicalType": "timestamp-micros"}
    evolved = record("Van", seen=seen, id="string", place=["null", "fleet.Place"])
    evolved["fields"][0]["default"] = 0
    old, new = (
        AvroSerializer(registry, Schema(json.dumps(each), "AVRO", reference))
        for each in (first, evolved)
    )
    protobuf = ProtobufSerializer(Van, registry)
    described = {"title": "Van", "type": "object", "properties": {"id": {"type": "string"}}}
    as_json = JSONSerializer(json.dumps(described), registry)

    def at(lat):
        return {"lat": lat, "lon": Decimal("-2.3522")}

    values = [
        framed(old, name, {"id": "old", "place": at(10.0)}),
        framed(new, name, {"id": "new", "place": at(20.0), "seen": SEEN}),
        framed(old, name, {"id": "older", "place": at(30.0)}),
        framed(protobuf, f"{name}-p", Van(id="equator", place={"lon": 4}, seen=SEEN)),
        framed(protobuf, f"{name}-p", Van(id="big", place={"lat": 50, "lon": 5}, kind="BIG")),
        framed(as_json, f"{name}-j", {"id": "json", "place": {"lat": 60, "lon": 6}}),
        b'{"id": "bare", "place": {"lat": 70, "lon": 7}}',
    ]
    bad = {
        framed(old, name, {"id": "null", "place": None}): "missing",
        framed(protobuf, f"{name}-p", Van(id="nowhere")): "missing",
        values[0][:-2]: "avro",
        values[4][:-3]: "protobuf",
        b"\0\0\1\0\0" + values[0][5:]: "schema",
    }
    deployment.create_topic(name)
    deployment.send([*values, *bad])
    _, solver = deployment.serve()
    answer = solver.get(f"{deployment.route}/solution", fresh=True, k=7).json()
    none, when = {"kind": None, "seen": None}, SEEN.isoformat()
    assert centers(answer) == {
        "old": ([10, -2.3522], none),
        "new": ([20, -2.3522], none | {"seen": when}),
        "older": ([30, -2.3522], none),
        "equator": ([0, 4], {"kind": "SMALL", "seen": when}),
        "big": ([50, 5], none | {"kind": "BIG"}),
        "json": ([60, 6], none),
        "bare": ([70, 7], none),
    }
    rejects = [json.loads(value) for _, value in deployment.read(deployment.topics.rejected)]
    assert [each["cause"] for each in rejects] == list(bad.values())
    assert "does not know the schema id 65536" in rejects[-1]["message"]

    asked = len(proxy.asked)
    deployment.send(values * 100)
    assert solver.get(f"{deployment.route}/solution", fresh=True).json()["points"] == 707
    assert len(proxy.asked) == asked

    assert centers(deployment.replay(solver, k=7)["answer"]) == centers(answer)
    assert solver.post(f"{deployment.route}/points", content=values[4]).status_code == 202
    assigned = solver.post(f"{deployment.route}/assign?k=7&fresh=true", content=values[1]).json()
    assert (assigned["points"], assigned["assignments"][0]["center"]) == (708, "new")


def test_protobuf_that_was_registered_as_source(deploy, proxy, registry):
    """So Java's serializer registers it. The bytes are the same."""
    deployment = with_registry(deploy(**STREAM), proxy)
    name = deployment.name
    place = 'syntax = "proto3"; package geo; message Place { double lat = 1; double lon = 2; }'
    registry.register_schema(f"{name}-place", Schema(place, "PROTOBUF"))
    van = """syntax = "proto3"; package fleet;
        import "geo/place.proto"; import "google/protobuf/timestamp.proto";
        message Van { string id = 1; geo.Place place = 2; google.protobuf.Timestamp seen = 4; }"""
    reference = SchemaReference("geo/place.proto", f"{name}-place", 1)
    number = registry.register_schema(name, Schema(van, "PROTOBUF", [reference]))
    message = Van(id="p", place={"lat": 50, "lon": 5}, seen=SEEN).SerializeToString()
    deployment.create_topic(name)
    deployment.send([b"\0" + number.to_bytes(4) + b"\0" + message])
    answer = deployment.serve()[1].get(f"{deployment.route}/solution", fresh=True).json()
    assert centers(answer) == {"p": ([50, 5], {"kind": None, "seen": SEEN.isoformat()})}


def test_a_registry_that_is_away_stops_its_stream_and_rejects_nothing(deploy, proxy, registry):
    healthy = deploy()
    troubled = healthy.add_neighbour(**STREAM)
    proxy.is_away = True
    _, solver = with_registry(healthy, proxy).serve()
    van = flat_avro(registry, troubled.name)
    troubled.send([van(f"v{n}", n) for n in range(50)])
    troubled.await_stop(solver, f"The schema registry at {proxy.url} does not answer")
    healthy.publish(50)
    healthy.check(solver)
    assert solver.post(f"{troubled.route}/assign", content=van("a", 1)).status_code == 503

    proxy.is_away = False
    troubled.await_ok(solver)
    answer = solver.get(f"{troubled.route}/solution", fresh=True, k=1).json()
    assert (answer["points"], answer["rejected"]) == (50, 0)
    assert 2700 < answer["radius"] < 2800  # In kilometres.


def test_check_says_what_keeps_framed_records_from_being_read(deploy, proxy, registry):
    deployment = deploy(**STREAM)
    deployment.create_topic(deployment.name)
    deployment.send([flat_avro(registry, deployment.name)("a", 1)])

    def checked():
        command = deployment.start("check")
        return command.wait(), command.output

    status, output = checked()
    assert (status, "framed" in output, "schema_registry.url" in output) == (1, True, True)
    with_registry(deployment, proxy, password="wrong")
    assert "check schema_registry.username and password" in checked()[1]
    with_registry(deployment, proxy)
    assert checked()[0] == 0
    proxy.target += "/elsewhere"
    assert "(status 404); check schema_registry.url" in checked()[1]
