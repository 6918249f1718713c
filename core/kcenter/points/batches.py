"""Cutting and joining batches whose columns are arrays, `Labels`, or sequences read on demand.

A sequence such as `ids` or `fields` may be costly to read, so it is wrapped and never copied.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import accumulate, chain
from typing import Any

import numpy as np

from kcenter.arrays import Ints
from kcenter.batch import Batch, Source
from kcenter.points.labels import Labels


def take_rows(batch: Batch, rows: Ints) -> Batch:
    """A batch of some of its rows."""
    return Batch(*(_take_column(getattr(batch, field.name), rows) for field in fields(Batch)))


def join_batches(batches: Sequence[Batch]) -> Batch:
    """Batches with the same columns, one after another."""
    if len(batches) == 1:
        return batches[0]
    columns = ([getattr(batch, field.name) for batch in batches] for field in fields(Batch))
    return Batch(*map(_join_columns, columns))


def peeked(read: Source) -> tuple[Batch | None, Source]:
    """A source's first batch, and the same source, whose next pass goes on with the one begun."""
    batches = read()
    first = next(rest := iter(batches), None)
    is_held = isinstance(batches, list | tuple)
    begun = [batches if is_held else chain([first] if first else [], rest)]
    return first, lambda: begun.pop() if begun else read()


class _JoinedColumn:
    """A view of several sequences, one after another."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self._parts = parts
        self._starts = list(accumulate(map(len, parts), initial=0))

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: int) -> Any:
        part = bisect_right(self._starts, index) - 1
        return self._parts[part][index - self._starts[part]]


@dataclass(frozen=True)
class _TakenColumn:
    """A view of some rows of a sequence."""

    column: Any
    rows: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> Any:
        return self.column[int(self.rows[index])]


def _take_column(column: Any, rows: Ints) -> Any:
    if isinstance(column, dict):
        return {name: _take_column(each, rows) for name, each in column.items()}
    if isinstance(column, np.ndarray):
        return column.take(rows, axis=0)
    if isinstance(column, Labels):
        return column.take(rows)
    return None if column is None else _TakenColumn(column, rows)


def _join_columns(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], dict):
        return {name: _join_columns([part[name] for part in parts]) for name in parts[0]}
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    if isinstance(parts[0], Labels):
        return Labels.concatenate(parts)
    return None if parts[0] is None else _JoinedColumn(parts)
