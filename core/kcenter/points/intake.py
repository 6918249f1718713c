"""The one door through which a caller's batches become checked points.

A batch is checked whole before any of it counts, and is then handed on in *pieces* that fit in the
processor's cache. A piece may still be a view of the caller's arrays.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from kcenter.batch import Batch
from kcenter.decimals import widened_costs
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.points.checked import CheckedBatch, HeldInput
from kcenter.points.columns import (
    as_records,
    by_position,
    read_all_labels,
    read_attributes,
    read_eligible,
    read_numbers,
    require_length,
)
from kcenter.points.coordinates import coordinates_for
from kcenter.points.points import Points, Schema
from kcenter.points.validation import find_faults
from kcenter.points.weights import as_weights, total_of

#: The total weight stays far from what an int64 holds.
LARGEST_WEIGHT = 2**62


class Intake:
    """The reader of one input. It checks batches against each other, and numbers their points."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric
        self.schema: Schema | None = None
        self.count = 0
        self.weight: float = 0
        #: Whether some point weighs less than 1, so that more than z points may be outliers.
        self.has_light = False

    def read(self, batch: Batch) -> Iterator[Points]:
        """Check the whole batch now, so that a bad one changes nothing, and give it in pieces."""
        checked = self.check(batch)
        return checked.pieces() if checked else iter(())

    def hold(self, batches: Iterable[Batch], most_copied: float = math.inf) -> HeldInput | None:
        """All of an input with no vectors made; `None` if it is empty, or too much to copy."""
        checked = filter(None, map(self.check, batches))
        parts = list(checked) if isinstance(batches, list | tuple) else []
        for part in checked:
            if self.count * part.schema.dimensions > most_copied:
                parts.clear()  # The pass goes on, as its source may need to see it through.
            else:
                # A generator may fill the same arrays again for its next batch.
                parts.append(part.detached())
        return HeldInput(parts) if parts else None

    def check(self, batch: Batch) -> CheckedBatch | None:
        """Check and count a batch. It is `None` if it is empty."""
        coords = coordinates_for(self.metric, batch.coords)
        size = len(coords)
        if not size:
            return None
        for name in ("ids", "groups", "tags", "costs", "weights", "eligible", "fields"):
            require_length(name, getattr(batch, name), size)
        eligible = read_eligible(batch.eligible)
        costs = read_numbers("costs", batch.costs, widened_costs)
        if costs is not None and eligible is not None:
            costs = np.where(eligible | ~np.isnan(costs), costs, 0)
        weights = read_numbers("weights", batch.weights)
        if self.schema and coords.shape[1] != self.schema.dimensions:
            raise InputError(
                f"Row 0 cannot be used: it has {coords.shape[1]} coordinates, but the "
                f"{self.count:,} earlier points have {self.schema.dimensions}."
            )
        self.metric.require_dimensions(coords.shape[1])
        faults = find_faults(coords, self.metric.name, costs=costs, weights=weights)
        for row, fault in faults.items():
            hint = " Latitude comes first, then longitude." * ("latitude" in fault.message)
            raise InputError(f"Row {row} cannot be used: {fault.message}.{hint}")
        attributes = read_attributes(batch.attributes, size)
        labels = read_all_labels(batch.groups, batch.tags, attributes, size, eligible)
        labelling = " and ".join(n for n in ("groups", "tags") if getattr(batch, n) is not None)
        schema = Schema(coords.shape[1], labelling or None, costs is not None, tuple(attributes))
        first = self.count
        if weights is None:
            self.extend(schema, size, size)
        else:
            weights = as_weights(weights)
            self.extend(schema, size, total_of(weights), has_light=weights.min() < 1)
        columns = labels, costs, weights, eligible, by_position(batch.ids), as_records(batch.fields)
        return CheckedBatch(self.metric, schema, first, coords, *columns)

    def read_all(self, batches: Iterable[Batch]) -> Iterator[Points]:
        """The pieces of one batch after another."""
        return (points for batch in batches for points in self.read(batch))

    def extend(
        self, schema: Schema | None, count: int, weight: float, *, has_light: bool = False
    ) -> None:
        """Count points that fit the earlier ones, or refuse them."""
        if schema and self.schema and schema != self.schema:
            raise InputError(f"These points have {schema}, but earlier ones have {self.schema}.")
        if self.weight + weight > LARGEST_WEIGHT:
            raise InputError("The weights add up to more than 2^62.")
        self.schema = self.schema or schema
        self.count += count
        self.weight += weight
        self.has_light |= bool(has_light)
