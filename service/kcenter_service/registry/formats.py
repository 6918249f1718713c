"""The record formats that need a schema."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from typing import Any

from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.message import DecodeError

from kcenter.errors import InputError
from kcenter_service.config import StreamSettings
from kcenter_service.records.decoded import DecodedBuilder
from kcenter_service.records.documents import DocumentRows
from kcenter_service.records.flaws import REASON_CHARACTERS, Flaw, too_large_to_split
from kcenter_service.records.framed import HEADER_BYTES, FramedFormat, schema_id
from kcenter_service.records.json_format import load_document
from kcenter_service.records.record_format import RecordFormat
from kcenter_service.registry import protobuf
from kcenter_service.registry.avro import avro_parser
from kcenter_service.registry.client import Reference, RegistryClient, StoredSchema
from kcenter_service.registry.descriptors import Descriptors
from kcenter_service.registry.errors import RegistryError
from kcenter_service.wording import shorten, suggest

#: Takes a value, and gives its document or raises a `Flaw`.
Parser = Callable[[bytes], Any]

#: So many bytes fill a `DecodedBuilder`. Parsed, they take many times as much.
_PORTION_BYTES = 2**22
#: An unknown id may be registered later, but is not asked about for every record.
_UNKNOWN_SECONDS = 10
_CACHED_SCHEMAS = 1000
_ROOT_FILE = "kcenter-record.proto"


def _decode(parse: Parser, records: Iterable[tuple[int, bytes]], builder: DecodedBuilder) -> None:
    rows = DocumentRows(builder)
    for offset, value in records:
        builder.fill += len(value) / _PORTION_BYTES
        try:
            document = parse(value)
        except Flaw as flaw:
            builder.reject_record(offset, value, flaw)
            continue
        for each in document if type(document) is list else (document,):
            rows.add_document(offset, each)
    rows.flush()


class RegistryFormat(FramedFormat):
    """Each record is read by the schema that it was written with, so schemas may evolve freely."""

    def __init__(self, client: RegistryClient) -> None:
        self._client = client
        #: By a record's header.
        self._parsers: dict[bytes, Parser] = {}
        self._unusable: dict[bytes, tuple[str, float]] = {}

    def decode(self, records: Iterable[tuple[int, bytes]], builder: DecodedBuilder) -> None:
        """Unlike other formats, this raises a `RegistryError` while a schema cannot be had."""
        _decode(self._parse, records, builder)

    def _parse(self, value: bytes) -> Any:
        header = value[:HEADER_BYTES]
        return (self._parsers.get(header) or self._load(header))(value[HEADER_BYTES:])

    def _load(self, header: bytes) -> Parser:
        message, until = self._unusable.get(header, ("", 0.0))
        if time.monotonic() < until:
            raise Flaw("schema", message)
        for cache in (self._parsers, self._unusable):
            if len(cache) >= _CACHED_SCHEMAS:
                cache.clear()
        try:
            parser = self._parsers[header] = self._new_parser(schema_id(header))
        except Flaw as flaw:
            self._unusable[header] = flaw.message, time.monotonic() + _UNKNOWN_SECONDS
            raise
        return parser

    def _new_parser(self, number: int) -> Parser:
        schema = self._client.by_id(number)
        try:
            if schema.schema_type == "JSON":
                return load_document
            needed = self._needed(schema, {})
            if schema.schema_type in (None, "AVRO"):
                return avro_parser([each.schema for each in (*needed.values(), schema)])
            if schema.schema_type != "PROTOBUF":
                raise ValueError(f"its type is {schema.schema_type}")
            descriptors = Descriptors()
            for reference, other in needed.items():
                descriptors.add_stored(reference.name, other.schema)
            descriptors.add_stored(_ROOT_FILE, schema.schema)
            return protobuf.framed_parser(descriptors.pool, descriptors.files[_ROOT_FILE])
        except (Flaw, RegistryError, OSError):
            raise
        except Exception as error:  # Both libraries have many kinds.
            reason = shorten(str(error), REASON_CHARACTERS).rstrip(".")
            raise Flaw("schema", f"The schema {number} cannot be used: {reason}.") from None

    def _needed(
        self, schema: StoredSchema, found: dict[Reference, StoredSchema]
    ) -> dict[Reference, StoredSchema]:
        """All that `schema` refers to, each after those that it refers to itself."""
        for reference in schema.references or ():
            if reference not in found:
                other = self._client.by_reference(reference)
                self._needed(other, found)
                found[reference] = other
        return found


class BareProtobufFormat(RecordFormat):
    """Messages of one type with no framing, as GTFS Realtime is sent."""

    def __init__(self, stream: StreamSettings) -> None:
        path, name = stream.protobuf_descriptor, str(stream.protobuf_message)
        key = f"streams.{stream.name}.protobuf"
        assert path is not None
        descriptors = Descriptors()
        try:
            files = FileDescriptorSet.FromString(path.read_bytes()).file
            for file in files:
                descriptors.add(file.name, file)
            self._parse = protobuf.message_parser(descriptors.pool.FindMessageTypeByName(name))
        except OSError as error:
            raise InputError(f"Cannot read {key}_descriptor, {path}: {error.strerror}.") from None
        except (DecodeError, TypeError):
            raise InputError(
                f"{path} is not a whole descriptor set; make it with "
                "`protoc --include_imports --descriptor_set_out=FILE`."
            ) from None
        except KeyError:
            known = [
                f"{file.package}.{each.name}".lstrip(".")
                for file in files
                for each in file.message_type
            ]
            raise InputError(
                f"{key}_message {name!r} is not in {path}; {suggest(name, known)}"
            ) from None

    def recognizes(self, value: bytes) -> bool:
        """JSON is left to its own format. As tags, its brackets would open obsolete groups."""
        return value[:1] not in (b"{", b"[")

    def decode(self, records: Iterable[tuple[int, bytes]], builder: DecodedBuilder) -> None:
        _decode(self._parse, records, builder)

    def split(self, value: bytes, most_bytes: int) -> list[bytes]:
        raise too_large_to_split(most_bytes)
