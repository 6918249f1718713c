"""The wrappers that other tools put around a row: Kafka Connect's, Debezium's and CloudEvents'."""

import base64
import binascii
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

import msgspec

from kcenter_service.records.flaws import Flaw
from kcenter_service.records.json_outline import is_too_deep
from kcenter_service.records.paths import is_union, value_at

#: Debezium's flattening transform can keep a deleted row, with this field set.
DELETED = "__deleted"

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_DATES = ("org.apache.kafka.connect.data.Date", "io.debezium.time.Date")
#: No column of a database has more digits, and a longer number is slow to convert.
_DECIMAL_BYTES = 512


@dataclass(frozen=True)
class Contents:
    """What an envelope holds: a row, a list of rows, or another envelope."""

    value: Any
    #: Whether it says that the row is gone.
    is_delete: bool = False


def is_envelope(document: dict[str, Any]) -> bool:
    return _kind_of(document) is not None


def unwrap(document: dict[str, Any]) -> Contents | None:
    """What is inside, if this is an envelope. A `Flaw` is raised if that cannot be read."""
    match _kind_of(document):
        case "connect":
            # In place, so that a path which names the envelope's parts finds the same values.
            payload = document["payload"] = _as_declared(document["payload"], document["schema"])
            return Contents(payload, is_delete=payload is None)
        case "debezium":
            is_delete = document["op"] == "d"
            return Contents(_parsed(document.get("before" if is_delete else "after")), is_delete)
        case "cloudevent":
            data = document["data"] if "data" in document else _bytes_of(document["data_base64"])
            return Contents(_parsed(data))
    return None


def _kind_of(document: dict[str, Any]) -> str | None:
    if "payload" in document and "schema" in document:
        return "connect"
    if "op" in document and ("after" in document or "before" in document):
        return "debezium"
    if "specversion" in document and ("data" in document or "data_base64" in document):
        return "cloudevent"
    return None


def is_flagged_as_deleted(row: dict[str, Any]) -> bool:
    return DELETED in row and plain(row[DELETED]) in (True, "true")


def plain(value: Any) -> Any:
    """A value without the wrapping of an Avro union or of Debezium's decimal of any scale."""
    if is_union(value):
        (value,) = value.values()
    if type(value) is dict and value.keys() == {"scale", "value"}:
        return _decimal(value["value"], value["scale"], otherwise=value)
    return value


def _as_declared(value: Any, schema: Any) -> Any:
    """Connect writes decimals in base64 and dates as days. Only its schema tells which are."""
    if value is None or not isinstance(schema, dict):
        return value
    if isinstance(value, dict) and isinstance(fields := schema.get("fields"), list):
        for field in fields:
            name = field.get("field") if isinstance(field, dict) else None
            if isinstance(name, str) and name in value:
                value[name] = _as_declared(value[name], field)
    elif isinstance(value, list):
        return [_as_declared(item, schema.get("items")) for item in value]
    elif schema.get("name") == _DECIMAL:
        return _decimal(value, value_at(schema, "parameters.scale"), otherwise=value)
    elif schema.get("name") in _DATES and type(value) is int and abs(value) < 700_000:
        return date(1970, 1, 1) + timedelta(value)
    return value


def _decimal(unscaled: Any, scale: Any, *, otherwise: Any) -> Any:
    """The number is in two's complement, with its most significant byte first."""
    try:
        raw = _bytes_of(unscaled)
        if len(raw) > _DECIMAL_BYTES:
            return otherwise
        return Decimal(f"{int.from_bytes(raw, signed=True)}e{-int(scale)}")
    except (Flaw, ArithmeticError, TypeError, ValueError):
        return otherwise


def _bytes_of(value: Any) -> bytes:
    try:
        return value if isinstance(value, bytes) else base64.b64decode(value, validate=True)
    except (binascii.Error, TypeError, ValueError):
        raise Flaw("type", "The envelope's data is not base64.") from None


def _parsed(value: Any) -> Any:
    """Some envelopes hold their row as the text of its JSON."""
    if not isinstance(value, str | bytes):
        return plain(value)
    try:
        text = value.encode() if isinstance(value, str) else value
        if not is_too_deep(text):
            return msgspec.json.decode(text)
    except ValueError:
        pass
    raise Flaw("json", "The envelope's data is not valid JSON.")
