"""Some of the rows of a batch."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from kcenter.arrays import Ints
from kcenter.batch import Batch
from kcenter.labels import Labels


def rows_of(batch: Batch, rows: Ints) -> Batch:
    """For a batch of arrays, `Labels` and columns that are read on demand, which stay so."""
    return Batch(*(_taken(getattr(batch, field.name), rows) for field in fields(Batch)))


@dataclass(frozen=True)
class _Taken:
    column: Any
    rows: Ints

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> Any:
        return self.column[int(self.rows[index])]


def _taken(column: Any, rows: Ints) -> Any:
    if isinstance(column, np.ndarray):
        return column.take(rows, axis=0)
    if isinstance(column, Labels):
        return column.take(rows)
    return None if column is None else _Taken(column, rows)
