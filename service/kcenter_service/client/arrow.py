"""A caller's arrays as Arrow streams, under the names that a stream reads."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.metrics.resolve import resolve
from kcenter.points.columns import read_attributes, read_labels
from kcenter.points.intake import Intake
from kcenter.points.labels import Labels, path_of
from kcenter.points.points import Points
from kcenter_service.records.arrow_format import ArrowColumn
from kcenter_service.records.flaws import Flaws
from kcenter_service.records.layout import DEFAULT_ID, Layout

#: The solver cuts a body into records; at this size requests are few and its memory is small.
_BODY_BYTES = 2**22


def as_table(
    batch: Batch, fields: Mapping[str, Any], layout: Layout, times: Any = None
) -> pa.Table:
    """Checked as a worker would check it, so that a bad row is an error here and not a reject."""
    _require_columns(batch, fields, layout)
    if (times is None) != (layout.time is None):
        wants = "needs times, one for each point" if layout.time else "does not read times"
        raise InputError(f"The stream {wants}.")
    pieces = [points.copy() for points in Intake(resolve(layout.metric)).read(batch)]
    if not pieces:
        return pa.table({})
    points = Points.concatenate(pieces)
    if (width := points.coords.shape[1]) != layout.dimensions:
        raise InputError(f"Row 0 has {width} coordinates, but the stream has {layout.dimensions}.")
    columns = {name: _kept(name, column, len(points)) for name, column in fields.items()}
    if layout.time:
        columns[layout.time] = _times(layout.time, times, len(points))
    if batch.ids is not None:
        columns[layout.id or DEFAULT_ID] = pa.array(points.ids, pa.string())
    names = layout.cost, layout.weight, layout.eligible
    plain = zip(names, (points.costs, points.weights, points.eligible), strict=True)
    columns |= {name: column for name, column in plain if name}
    columns |= _label_columns(batch, points, layout)
    if len(layout.coords) < width:
        columns[layout.coords[0]] = pa.FixedSizeListArray.from_arrays(points.coords.ravel(), width)
    else:
        columns |= dict(zip(layout.coords, points.coords.T, strict=True))
    return pa.table(columns)


def as_bodies(table: pa.Table) -> Iterator[tuple[int, bytes]]:
    """Runs of rows: how many each has, and its bytes."""
    step = max(1, _BODY_BYTES * len(table) // max(table.nbytes, 1))
    for start in range(0, len(table), step):
        rows, sink = table.slice(start, step), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(rows)
        yield len(rows), sink.getvalue().to_pybytes()


def _require_columns(batch: Batch, fields: Mapping[str, Any], layout: Layout) -> None:
    read = {"groups": layout.group, "tags": layout.tags, "costs": layout.cost}
    optional = {"weights": layout.weight, "eligible": layout.eligible}
    for name, field in (read | optional).items():
        if getattr(batch, name) is not None and not field:
            raise InputError(f"The stream does not read {name}, so they would be lost.")
    for name, field in (
        read | {"ids": layout.id or (DEFAULT_ID if layout.latest else None)}
    ).items():
        if getattr(batch, name) is None and field:
            raise InputError(f"The stream needs {name}, one for each point.")
    for name in fields.keys() - set(layout.keep):
        raise InputError(f"The stream does not keep the field {name!r}, so it would be lost.")


def _kept(name: str, column: Any, size: int) -> pa.Array:
    try:
        array = pa.array(column)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"The field {name!r} is not a column of one type: {error}.") from None
    if len(array) != size:
        raise InputError(f"The field {name!r} has {len(array)} values for {size} points.")
    return array


def _times(name: str, column: Any, size: int) -> pa.Array:
    array, flaws = _kept(name, column, size), Flaws()
    ArrowColumn(name, array).times(flaws)
    for row, flaw in sorted(flaws.items()):
        raise InputError(f"Row {row} cannot be used: {flaw.message}")
    return array


def _label_columns(batch: Batch, points: Points, layout: Layout) -> dict[str, pa.Array]:
    attributes = read_attributes(batch.attributes, len(points))
    for name in attributes.keys() - set(layout.attributes):
        raise InputError(f"The stream does not read the attribute {name!r}, so it would be lost.")
    columns = {}
    for name in layout.attributes:
        if name not in attributes:
            raise InputError(f"The stream needs the attribute {name!r}, one for each point.")
        labels = read_labels("attributes", attributes[name], points.eligible)
        texts = ["/".join(path_of(label[0])) or None for label in labels.values]
        columns[name] = pa.array(texts, pa.string()).take(labels.codes)
    if layout.tags:
        labels = read_labels("tags", batch.tags)
        tags = [[kind[0] for kind in label if kind] for label in labels.values]
        columns[layout.tags] = pa.array(tags, pa.list_(pa.string())).take(labels.codes)
    if layout.group:
        columns |= _group_columns(read_labels("groups", batch.groups, points.eligible), layout)
    return columns


def _group_columns(labels: Labels, layout: Layout) -> dict[str, pa.Array]:
    """One for each level. A point that is not eligible may have no group."""
    paths = [label[0] or (None,) * len(layout.group) for label in labels.values]
    if (wrong := np.array([len(path) != len(layout.group) for path in paths])[labels.codes]).any():
        raise InputError(f"The group of row {wrong.argmax()} must have {len(layout.group)} levels.")
    levels = zip(layout.group, zip(*paths, strict=True), strict=True)
    return {name: pa.array(level, pa.string()).take(labels.codes) for name, level in levels}
