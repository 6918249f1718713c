"""From a caller's batch to checked points."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from kcenter.arrays import Array, Flags
from kcenter.batch import Batch
from kcenter.decimals import widened_costs
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.parameters import group_key
from kcenter.points.coordinates import as_numbers, read_coordinates
from kcenter.points.label_intake import read_labels
from kcenter.points.labels import UNLABELLED, Labels
from kcenter.points.points import Points, Schema, Unread
from kcenter.points.validation import find_faults

#: The total weight stays far from what an int64 holds.
LARGEST_WEIGHT = 2**62
#: A piece has about this many coordinates, so that temporaries stay in the cache.
_PIECE = 1 << 17


class Intake:
    """Checks the batches of one input against each other, and numbers their points."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric
        self.schema: Schema | None = None
        self.count = 0
        self.weight = 0

    def read(self, batch: Batch) -> Iterator[Points]:
        """Check the whole batch now, so that a bad one changes nothing, and give it in pieces."""
        coords = read_coordinates(batch.coords)
        size = len(coords)
        if not size:
            return iter(())
        if batch.groups is not None and batch.tags is not None:
            raise InputError("Give groups or tags, not both: quotas count one or the other.")
        for name in ("ids", "groups", "tags", "costs", "weights", "eligible", "fields"):
            require_length(name, getattr(batch, name), size)
        costs = _numbers("costs", batch.costs, widened_costs)
        weights = _numbers("weights", batch.weights)
        if self.schema and coords.shape[1] != self.schema.dimensions:
            raise InputError(
                f"Row 0 cannot be used: it has {coords.shape[1]} coordinates, but the "
                f"{self.count:,} earlier points have {self.schema.dimensions}."
            )
        self.metric.require_dimensions(coords.shape[1])
        faults = find_faults(coords, self.metric.name, costs=costs, weights=weights)
        for row, fault in faults.items():
            raise InputError(f"Row {row} cannot be used: {fault.message}.")
        labelling = next((n for n in ("groups", "tags") if getattr(batch, n) is not None), None)
        labels = read_labels(labelling, getattr(batch, labelling)) if labelling else None
        eligible = _flags(batch.eligible)
        first = self.count
        weight = size if weights is None else sum(weights.astype(np.int64).tolist())
        self.extend(Schema(coords.shape[1], labelling, costs is not None), size, weight)
        return self._pieces(first, batch, coords, labels, costs, weights, eligible)

    def extend(self, schema: Schema | None, count: int, weight: int) -> None:
        """Count points that fit the earlier ones, or refuse them."""
        if schema and self.schema and schema != self.schema:
            raise InputError(f"These points have {schema}, but earlier ones have {self.schema}.")
        if self.weight + weight > LARGEST_WEIGHT:
            raise InputError("The weights add up to more than 2^62.")
        self.schema = self.schema or schema
        self.count += count
        self.weight += weight

    def _pieces(
        self,
        first: int,
        batch: Batch,
        coords: Array,
        labels: Labels | None,
        costs: Array | None,
        weights: Array | None,
        eligible: Flags | None,
    ) -> Iterator[Points]:
        ids, fields = _positional(batch.ids), _records(batch.fields)
        step = max(2048, _PIECE // coords.shape[1])
        for start in range(0, len(coords), step):
            part = slice(start, start + step)
            size = len(coords[part])
            own = Labels(np.zeros(size, np.int64), [UNLABELLED])
            if labels is not None:
                own = Labels(labels.codes[part], labels.values)
                if len(own.values) > size:
                    own = own.take(np.arange(size))
            yield Points(
                rows=np.arange(first + start, first + start + size),
                coords=coords[part],
                vectors=self.metric.embed(coords[part]),
                labels=own,
                costs=np.zeros(size) if costs is None else costs[part].astype(float),
                weights=np.ones(size, int) if weights is None else weights[part].astype(int),
                eligible=np.ones(size, bool) if eligible is None else eligible[part],
                ids=Unread(ids, _id_text, start),
                fields=Unread(fields, dict, start),
            )


def _id_text(value: Any) -> str | None:
    return value if value is None or type(value) is str else group_key(value)


def _positional(column: Any) -> Any:
    # A pandas column is indexed by its own labels.
    return np.asarray(column) if hasattr(column, "__array__") else column


def _records(fields: Any) -> Any:
    if not hasattr(fields, "columns"):
        return _positional(fields)
    # A Polars or a pandas data frame.
    return fields.to_dicts() if hasattr(fields, "to_dicts") else fields.to_dict("records")


def require_length(name: str, column: Any, size: int) -> None:
    """Refuse a column that is given, and has not one value for each of `size` points."""
    if column is None:
        return
    if isinstance(column, str | dict) or not hasattr(column, "__len__"):
        raise InputError(f"{name} must be a sequence with one value for each point.")
    if len(column) != size:
        raise InputError(f"{name} has {len(column)} values for {size} points.")


def _widened(values: Array) -> Array:
    return values.astype(float)


def _numbers(name: str, column: Any, widen: Callable[[Array], Array] = _widened) -> Array | None:
    if column is None:
        return None
    try:
        values = as_numbers(column)
    except (TypeError, ValueError, OverflowError):
        values = np.array([_number(value) for value in column])
    if values.ndim != 1:
        raise InputError(f"{name} must hold one number for each point.")
    return values if values.dtype.kind in "iu" else widen(values)


def _number(value: Any) -> float:
    """NaN for what is no number, so that the check of its row refuses it."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _flags(column: Any) -> Flags | None:
    if (values := _numbers("eligible", column)) is None:
        return None
    if (wrong := ~np.isin(values, (0, 1))).any():
        raise InputError(f"eligible must hold true or false, and row {wrong.argmax()} does not.")
    return values.astype(bool)
