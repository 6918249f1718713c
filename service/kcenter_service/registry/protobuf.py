"""Protobuf messages to documents, from descriptors that are known only at run time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import lru_cache
from typing import Any

import numpy as np
from google.protobuf import json_format, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError

from kcenter.window import EPOCH
from kcenter_service.records import envelopes
from kcenter_service.records.flaws import Flaw, OverLimit

#: A message may leave out a field at no cost, so a few bytes can stand for many values.
_MOST_VALUES = 2**21
_CACHED_TYPES = 1024
_AS_JSON = {"google.protobuf.Struct", "google.protobuf.Value", "google.protobuf.ListValue"}


def message_parser(descriptor: Any) -> Callable[[bytes], Any]:
    """A parser for messages of one type."""
    kind = message_factory.GetMessageClass(descriptor)

    def parse(payload: bytes) -> Any:
        try:
            return _Conversion().message(kind.FromString(payload))
        except (DecodeError, ValueError, OverflowError):
            raise Flaw("protobuf", f"The record is not a valid {descriptor.full_name}.") from None

    return parse


def framed_parser(pool: Any, file: Any) -> Callable[[bytes], Any]:
    """A parser for a registry's values, which begin by saying which message of `file` they are."""

    @lru_cache(_CACHED_TYPES)
    def parser_at(indexes: Sequence[int]) -> Callable[[bytes], Any]:
        names, messages = [], file.message_type
        for index in indexes:
            if index >= len(messages):
                raise Flaw("protobuf", "The record names a message that its schema does not have.")
            names.append(messages[index].name)
            messages = messages[index].nested_type
        return message_parser(
            pool.FindMessageTypeByName(".".join(filter(None, [file.package, *names])))
        )

    def parse(payload: bytes) -> Any:
        indexes, start = _message_indexes(payload)
        return parser_at(indexes)(payload[start:])

    return parse


def _message_indexes(payload: bytes) -> tuple[tuple[int, ...], int]:
    """A count and so many indexes, as zigzag varints, and where they end. No index means 0."""
    numbers: list[int] = []
    number = shift = 0
    for at, byte in enumerate(payload[:64]):
        number, shift = number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            if number & 1:
                break
            numbers.append(number >> 1)
            number = shift = 0
            if len(numbers) > numbers[0]:
                return tuple(numbers[1:]) or (0,), at + 1
    raise Flaw("protobuf", "The record does not say which message of its schema it is.")


class _Conversion:
    """Of one record."""

    def __init__(self) -> None:
        self._values = 0

    def message(self, message: Any) -> Any:
        descriptor = message.DESCRIPTOR
        name = descriptor.full_name
        if name == "google.protobuf.Timestamp":
            return EPOCH + timedelta(0, message.seconds, message.nanos // 1000)
        if name in _AS_JSON:
            return json_format.MessageToDict(message)
        document = dict(_defaults(descriptor))
        self._count(len(document) + 1)
        for field, value in message.ListFields():
            document[field.name] = self._field(field, value)
        if descriptor.file.name == "google/protobuf/wrappers.proto":
            return document["value"]
        if name == "confluent.type.Decimal":
            return envelopes.plain({key: document[key] for key in ("scale", "value")})
        return document

    def _field(self, field: Any, value: Any) -> Any:
        if not field.is_repeated:
            self._count(1)
            return self._single(field, value)
        self._count(len(value))
        if field.message_type and field.message_type.GetOptions().map_entry:
            kind = field.message_type.fields_by_name["value"]
            return {str(key): self._single(kind, item) for key, item in value.items()}
        if field.message_type or field.enum_type:
            return [self._single(field, item) for item in value]
        return list(value)

    def _single(self, field: Any, value: Any) -> Any:
        if field.message_type:
            return self.message(value)
        if field.type == FieldDescriptor.TYPE_FLOAT:
            # By its shortest digits, so that a price of 0.1 is not taken for 0.100000001.
            return float(str(np.float32(value)))
        return _enum_name(field, value) if field.enum_type else value

    def _count(self, values: int) -> None:
        self._values += values
        if self._values > _MOST_VALUES:
            raise OverLimit(f"The message has more values than the limit of {_MOST_VALUES:,}.")


@lru_cache(_CACHED_TYPES)
def _defaults(descriptor: Any) -> dict[str, Any]:
    """A field that cannot be unset is left out when it is zero, as a point on the equator's is."""
    return {field.name: _default(field) for field in descriptor.fields if not field.has_presence}


def _default(field: Any) -> Any:
    if field.is_repeated:
        return []
    return _enum_name(field, field.default_value) if field.enum_type else field.default_value


def _enum_name(field: Any, number: int) -> str | int:
    known = field.enum_type.values_by_number.get(number)
    return str(known.name) if known else number
