"""Avro values to documents, with fastavro."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from io import BytesIO
from typing import Any

import fastavro
from fastavro import _read_py

from kcenter_service.records.flaws import REASON_CHARACTERS, Flaw
from kcenter_service.wording import shorten


def avro_parser(texts: Sequence[str]) -> Callable[[bytes], Any]:
    """A parser for the last of these schemas. The others come before those that refer to them."""
    named: dict[str, Any] = {}
    for text in texts[:-1]:
        fastavro.parse_schema(json.loads(text), named)
    # As a record's only field, so that a schema of any type keeps its references once parsed.
    field = {"name": "value", "type": json.loads(texts[-1])}
    schema = fastavro.parse_schema({"type": "record", "name": "_", "fields": [field]}, named)
    # The compiled reader has no limit on its depth, so a deep value would end the process.
    read = _read_py.schemaless_reader if _is_recursive(named) else fastavro.schemaless_reader
    for part in (part for each in named.values() for part in _parts(each)):
        if part["type"] == "array" and _takes_no_bytes(part["items"], named, set()):
            raise ValueError("it has an array whose items take no bytes, and so has no limit")

    def parse(payload: bytes) -> Any:
        source = BytesIO(payload)
        try:
            document: Any = read(source, schema)
        except Exception as error:  # Damaged bytes can raise nearly anything.
            reason = shorten(str(error) or type(error).__name__, REASON_CHARACTERS).rstrip(".")
            raise Flaw("avro", f"The Avro value does not fit its schema: {reason}.") from None
        if source.tell() != len(payload):
            raise Flaw("avro", "The Avro value is longer than its schema says.")
        return document["value"]

    return parse


def _children(schema: Any) -> list[Any]:
    if not isinstance(schema, dict):
        return schema if isinstance(schema, list) else []
    inner = [schema[key] for key in ("items", "values") if key in schema]
    return inner + [field["type"] for field in schema.get("fields", ())]


def _parts(schema: Any) -> Iterator[dict[str, Any]]:
    if isinstance(schema, dict):
        yield schema
    for child in _children(schema):
        yield from _parts(child)


def _is_recursive(named: dict[str, Any]) -> bool:
    def names_in(schema: Any) -> set[str]:
        own = {schema} & named.keys() if isinstance(schema, str) else set()
        return own.union(*map(names_in, _children(schema)))

    needs = {name: names_in(schema) for name, schema in named.items()}
    while finished := {name for name, others in needs.items() if not others}:
        needs = {name: others - finished for name, others in needs.items() if others}
    return bool(needs)


def _takes_no_bytes(schema: Any, named: dict[str, Any], seen: set[str]) -> bool:
    if isinstance(schema, str):
        if schema in named and schema not in seen:
            return _takes_no_bytes(named[schema], named, seen | {schema})
        return schema == "null"
    if isinstance(schema, dict) and schema["type"] == "record":
        return all(_takes_no_bytes(each, named, seen) for each in _children(schema))
    return isinstance(schema, dict) and (schema["type"] == "null" or schema.get("size") == 0)
