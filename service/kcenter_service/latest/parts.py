"""The stored form of some live points. docs/formats.md describes it."""

from __future__ import annotations

from typing import Any

import msgspec
import numpy as np

from kcenter.arrays import Ints
from kcenter.errors import FormatError
from kcenter.points.weights import are_fractional
from kcenter_service.latest.columns import Columns, empty_columns, objects
from kcenter_service.records.layout import Layout

#: Format 2 has floats for weights. It is written only if needed, as earlier releases refuse it.
VERSION = 2


class _Part(msgspec.Struct):
    format: int
    rows: int = 0
    #: Numbers are little-endian bytes, and objects a list.
    columns: dict[str, Any] = {}


def encode(columns: Columns, slots: Ints) -> bytes:
    stored = {
        name: column[slots].tolist() if column.dtype == object else _little(column[slots]).tobytes()
        for name, column in columns.items()
    }
    version = 2 if "weights" in columns and are_fractional(columns["weights"]) else 1
    return msgspec.msgpack.encode(_Part(version, len(slots), stored))


def decode(raw: bytes, layout: Layout) -> Columns:
    try:
        part = msgspec.msgpack.decode(raw, type=_Part)
        if part.format > VERSION:
            raise FormatError(f"It has format {part.format}, from a later release of kcenter.")
        columns = {}
        for name, empty in empty_columns(layout, 0).items():
            stored = part.columns[name]
            if empty.dtype == object:
                # Tags, and the paths of nested groups, must be hashable.
                column = objects([tuple(each) if type(each) is list else each for each in stored])
            elif name == "weights" and part.format >= 2:
                column = np.frombuffer(stored, "<f8")
            else:
                column = np.frombuffer(stored, _little(empty).dtype)
            columns[name] = column.reshape(part.rows, *empty.shape[1:])
    except FormatError:
        raise
    except (KeyError, TypeError, ValueError):
        raise FormatError("Its live points are damaged.") from None
    return columns


def _little(numbers: np.ndarray) -> np.ndarray:
    return numbers.astype(numbers.dtype.newbyteorder("<"), copy=False)
