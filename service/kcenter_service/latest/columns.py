"""Points as plain columns, whose rows can be overwritten."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

import kcenter
from kcenter.points.labels import Labels
from kcenter_service.records.layout import Layout

#: By the name of a batch's column, or `keys` or `times`. Kept fields are JSON, which is compact.
Columns = dict[str, NDArray[Any]]
#: An attribute's column is named by this and its field.
_ATTRIBUTE = "attribute:"


def empty_columns(layout: Layout, rows: int) -> Columns:
    """Only those that the layout has. Weights are whole until one is a fraction."""
    wanted: dict[str, tuple[Any, Any]] = {
        "keys": (True, object),
        "ids": (True, object),
        "times": (True, np.int64),
        "groups": (layout.group, object),
        "tags": (layout.tags, object),
        "costs": (layout.cost, np.float64),
        "weights": (layout.weight, np.int64),
        "eligible": (layout.eligible, np.bool_),
        "fields": (layout.keep, object),
    }
    wanted |= {_ATTRIBUTE + field: (True, object) for field in layout.attributes}
    columns = {name: np.zeros(rows, kind) for name, (has, kind) in wanted.items() if has}
    coordinate = np.uint8 if layout.has_bits else np.float64
    return columns | {"coords": np.zeros((rows, layout.dimensions), coordinate)}


def objects(items: Sequence[Any]) -> NDArray[Any]:
    """One object a row, where NumPy would take tuples for a second dimension."""
    return np.fromiter(items, object, len(items))


def columns_of(batch: kcenter.Batch) -> Columns:
    """Those of a decoded batch, with no keys or times yet."""
    rows = range(len(batch.coords))
    columns = {
        "coords": batch.coords,
        "ids": np.fromiter(map(batch.ids.__getitem__, rows), object, len(rows)),
    }
    for name in ("costs", "weights", "eligible"):
        if (numbers := getattr(batch, name)) is not None:
            columns[name] = numbers
    attributes = {_ATTRIBUTE + field: each for field, each in (batch.attributes or {}).items()}
    for name, labels in {"groups": batch.groups, "tags": batch.tags, **attributes}.items():
        if labels is not None:
            columns[name] = objects(labels.values)[labels.codes]
    if batch.fields is not None:
        columns["fields"] = objects([msgspec.json.encode(batch.fields[row]) for row in rows])
    return columns


def batch_of(columns: Columns, rows: NDArray[np.intp]) -> kcenter.Batch:
    """A copy of these rows."""
    taken: dict[str, Any] = {
        name: column[rows] for name, column in columns.items() if name not in ("keys", "times")
    }
    for name in taken.keys() & {"groups", "tags"}:
        taken[name] = Labels.encode(taken[name].tolist())
    attributes = {
        name.removeprefix(_ATTRIBUTE): Labels.encode(taken.pop(name).tolist())
        for name in columns
        if name.startswith(_ATTRIBUTE)
    }
    taken["ids"] = _OnDemand(taken["ids"], str)
    if "fields" in taken:
        taken["fields"] = _OnDemand(taken["fields"], msgspec.json.decode)
    return kcenter.Batch(**taken, attributes=attributes or None)


class _OnDemand:
    """A summary reads these for only the few points that it keeps."""

    def __init__(self, stored: NDArray[Any], read: Any) -> None:
        self._stored = stored
        self._read = read

    def __len__(self) -> int:
        return len(self._stored)

    def __getitem__(self, row: int) -> Any:
        return self._read(self._stored[row])
