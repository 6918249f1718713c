"""Checked batches, whose columns are still the caller's own, and from which points are taken."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kcenter.arrays import Array, Flags, Ints, narrowed
from kcenter.metrics.base import Metric
from kcenter.points.columns import id_text
from kcenter.points.labels import UNLABELLED, Labels
from kcenter.points.points import LazyColumn, Points, Schema

#: A piece has about this many coordinates, so that temporaries stay in the cache.
_PIECE_COORDINATES = 1 << 17
#: It has at least this many points, so that the work in Python for each piece does not count.
_FEWEST_IN_PIECE = 2048


@dataclass(frozen=True)
class CheckedBatch:
    """A batch that is not empty. A column is `None` if it was not given."""

    metric: Metric
    schema: Schema
    #: The row of its first point in the whole input.
    first: int
    coords: Array
    labels: Labels | None
    costs: Array | None
    weights: Array | None
    eligible: Flags | None
    ids: Any
    fields: Any

    def __len__(self) -> int:
        return len(self.coords)

    def pieces(self) -> Iterator[Points]:
        """All its points, in pieces that fit in the processor's cache and may be views."""
        step = max(_FEWEST_IN_PIECE, _PIECE_COORDINATES // self.coords.shape[1])
        for start in range(0, len(self), step):
            stop = min(start + step, len(self))
            columns = LazyColumn(self.ids, id_text, start), LazyColumn(self.fields, dict, start)
            rows = np.arange(self.first + start, self.first + stop)
            yield self._points(slice(start, stop), rows, *columns)

    def take(self, places: Ints) -> Points:
        """Copies of some of its points."""
        columns = LazyColumn(self.ids, id_text)[places], LazyColumn(self.fields, dict)[places]
        return self._points(places, self.first + places, *columns)

    def detached(self) -> CheckedBatch:
        """One that stays the same if the caller fills its arrays again."""
        everyone = np.arange(len(self))
        return replace(
            self,
            coords=narrowed(self.coords).copy(),
            labels=self.labels and self.labels.take(everyone),
            costs=None if self.costs is None else self.costs.copy(),
            ids=None if self.ids is None else LazyColumn(self.ids, id_text)[everyone],
            fields=None if self.fields is None else LazyColumn(self.fields, dict)[everyone],
        )

    def _points(self, part: Any, rows: Ints, ids: Any, fields: Any) -> Points:
        size, coords = len(rows), self.coords[part]
        labels = Labels(np.zeros(size, np.int64), [UNLABELLED])
        if self.labels is not None:
            labels = Labels(self.labels.codes[part], self.labels.values)
            if len(labels.values) > size:
                labels = labels.take(np.arange(size))
        return Points(
            rows=rows,
            coords=coords,
            vectors=self.metric.embed(coords),
            labels=labels,
            costs=np.zeros(size) if self.costs is None else self.costs[part].astype(float),
            weights=np.ones(size, int) if self.weights is None else self.weights[part],
            eligible=np.ones(size, bool) if self.eligible is None else self.eligible[part],
            ids=ids,
            fields=fields,
        )


class HeldInput:
    """All the batches of an input. A lone one is not copied, so it may be a memory map."""

    def __init__(self, parts: Sequence[CheckedBatch]) -> None:
        self.schema = parts[0].schema
        coords = [part.coords for part in parts]
        self.coords = coords[0] if len(parts) == 1 else np.concatenate(coords)
        self._parts = [
            replace(part, coords=self.coords[part.first : part.first + len(part)]) for part in parts
        ]
        self.weights = np.concatenate(
            [np.ones(len(each), int) if each.weights is None else each.weights for each in parts]
        )
        self.are_all_eligible = all(each.eligible is None or each.eligible.all() for each in parts)

    def __len__(self) -> int:
        return len(self.coords)

    def take(self, rows: Ints) -> Points:
        """Copies of some points, whose rows must ascend."""
        cuts = np.searchsorted(rows, [part.first for part in self._parts[1:]])
        pairs = zip(self._parts, np.split(rows, cuts), strict=True)
        return Points.concatenate([part.take(own - part.first) for part, own in pairs])
