"""A real worker on one-point records that need more than flat JSON's fast path."""

import asyncio
import io
import json
import tempfile
from pathlib import Path

import fastavro
import msgspec
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient

from benchmarks.measure import timed
from benchmarks.speed.inputs import city_like
from benchmarks.speed.report import Run
from benchmarks.speed.workers import bare_loop, deployments, drain, rate_of, send_json
from tests.support.registry import real_registry

_POINTS = 1_500_000
_FIELDS = [{"name": "id", "type": "long"}, *({"name": name, "type": "double"} for name in "xyz")]
_SCHEMA = {"type": "record", "name": "Point", "fields": _FIELDS}


def run(data, report):
    space = city_like(data)[1][:_POINTS]
    with deployments() as deployed:
        with (
            tempfile.TemporaryDirectory() as home,
            real_registry(Path(home)) as url,
            deployed() as deployment,
        ):
            _avro(deployment, url, space, report)
        with deployed() as deployment:
            send_json(deployment, space, _as_change)
            rate = rate_of(drain(deployment.start("worker"), len(space)))
            report.show(Run("one worker, Debezium's JSON", rate))


def _as_change(point):
    return msgspec.json.encode({"op": "c", "before": None, "after": point})


def _avro(deployment, url, space, report):
    with SchemaRegistryClient({"url": url}) as registry:
        number = registry.register_schema(deployment.name, Schema(json.dumps(_SCHEMA), "AVRO"))
    deployment.tables = f'[schema_registry]\nurl = "{url}"\n'
    deployment.configure()
    schema, header = fastavro.parse_schema(_SCHEMA), b"\0" + number.to_bytes(4)

    def encode(point):
        sink = io.BytesIO()
        fastavro.schemaless_writer(sink, schema, point)
        return header + sink.getvalue()

    def parse(value):
        return fastavro.schemaless_reader(io.BytesIO(value[len(header) :]), schema)

    send_json(deployment, space, encode)
    seconds = timed(asyncio.run, bare_loop(deployment, len(space), parse))[1]
    bare = report.show(Run("a bare aiokafka and fastavro loop", len(space) / seconds))
    rate = rate_of(drain(deployment.start("worker"), len(space)))
    report.faster(report.show(Run("one worker, Avro", rate)), bare, 0.5)
