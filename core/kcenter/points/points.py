"""Checked points, column by column, which summaries and solvers work on."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from kcenter.arrays import Array, Flags, Floats, Ints, ranges
from kcenter.points.labels import Labels

#: Beside candidate sites, the rows of the demand count from here.
FIRST_DEMAND_ROW = 2**60


@dataclass(frozen=True)
class Schema:
    """What the points of one input have in common."""

    dimensions: int
    #: "groups", "tags", "groups and tags" or `None`.
    labelling: str | None
    #: Whether they have costs.
    priced: bool
    attributes: tuple[str, ...] = ()

    @property
    def has_groups(self) -> bool:
        return "groups" in (self.labelling or "")

    @property
    def has_tags(self) -> bool:
        return "tags" in (self.labelling or "")

    @property
    def has_pairs(self) -> bool:
        """Whether a kind may be more than a path."""
        return bool(self.attributes) or (self.has_groups and self.has_tags)

    def __str__(self) -> str:
        attributes = (f"the attribute {name!r}" for name in self.attributes)
        labelling = ", ".join([self.labelling or "no groups", *attributes])
        return f"{self.dimensions} coordinates, {labelling} and {'' if self.priced else 'no '}costs"


@dataclass(frozen=True)
class LazyColumn:
    """A caller's column, read only for the points that are taken from it."""

    column: Any
    convert: Callable[[Any], Any]
    start: int = 0

    def __getitem__(self, indices: Ints) -> Array:
        if self.column is None:
            return np.full(len(indices), None)
        values = (self.convert(self.column[self.start + index]) for index in indices.tolist())
        return np.fromiter(values, object, len(indices))


@dataclass(frozen=True)
class Points:
    """Input points. A point's identity is its `rows` entry: its place in the input, from 0."""

    rows: Ints
    coords: Array
    #: The coordinates as the metric measures them.
    vectors: Floats
    labels: Labels
    costs: Floats
    weights: Array
    eligible: Flags
    ids: Array | LazyColumn
    fields: Array | LazyColumn

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, indices: Ints) -> Points:
        """Copies of some points, which hold on to nothing of the caller's."""
        columns = {name: getattr(self, name)[indices] for name in _ARRAY_COLUMNS}
        return Points(labels=self.labels.take(indices), **columns)

    def copy(self, start: int = 0, stop: int | None = None) -> Points:
        """`take`, for a range of the points."""
        return self.take(np.arange(len(self))[start:stop])

    def name(self, place: int) -> str:
        """A point's id; by default its row number from 1."""
        given = self.ids[np.array([place])][0]
        return str(self.index(place) + 1 if given is None else given)

    def index(self, place: int) -> int:
        """A point's place in its own input, from 0."""
        return int(self.rows[place]) % FIRST_DEMAND_ROW

    def shifted(self, by: int) -> Points:
        """The same points, later in the input."""
        return replace(self, rows=self.rows + by)

    @staticmethod
    def concatenate(parts: Sequence[Points], only: Ints | None = None) -> Points:
        """Join points that `take` or `copy` made, and keep `only` those at some places.

        That is done column by column, so no copy of all the parts is held at once.
        """
        if len(parts) == 1:
            return parts[0] if only is None else parts[0].take(only)
        labels = Labels.concatenate(part.labels for part in parts)
        labels, kept = (labels, slice(None)) if only is None else (labels.take(only), only)
        columns = {
            name: np.concatenate([getattr(part, name) for part in parts])[kept]
            for name in _ARRAY_COLUMNS
        }
        return Points(labels=labels, **columns)

    def distinct(self) -> Points:
        """Each point once, in the order of the input."""
        return self.take(np.unique(self.rows, return_index=True)[1])

    def openings(self) -> tuple[Ints, Ints]:
        """Every way to open a center: an eligible point, and a slot in its label."""
        eligible = np.flatnonzero(self.eligible)
        sizes = np.fromiter(map(len, self.labels.values), np.int64, len(self.labels.values))
        if sizes.max(initial=1) == 1:
            return eligible, np.zeros(len(eligible), np.int64)
        which, slot = ranges(0 * eligible, sizes[self.labels.codes[eligible]] - 1)
        return eligible[which], slot

    def kinds(self, point: Ints, slot: Ints) -> Labels:
        """The kind of each opening. Its values may repeat."""
        kinds, firsts = self.labels.kinds()
        return Labels(firsts[self.labels.codes[point]] + slot, kinds)


_ARRAY_COLUMNS = [field.name for field in fields(Points) if field.name != "labels"]


def in_blocks(pieces: Iterable[Points], size_for: Callable[[int], int]) -> Iterator[Points]:
    """Copies of the same points, `size_for(dimensions)` at a time, however they were cut."""
    held, count = [], 0
    for points in pieces:
        size, start = size_for(points.coords.shape[1]), 0
        while start < len(points):
            held.append(points.copy(start, start + size - count))
            start, count = start + len(held[-1]), count + len(held[-1])
            if count == size:
                block, held, count = Points.concatenate(held), [], 0
                yield block
    if held:
        yield Points.concatenate(held)
