"""Dask collections and plain arrays, cut into the same runs of rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from kcenter.algorithms.steps.parts import part_rows
from kcenter.errors import InputError
from kcenter.on_dask import is_collection
from kcenter.on_dask.cluster import DaskCluster, Task, task
from kcenter.points.coordinates import read_coordinates
from kcenter.points.intake import require_length


class Blocks:
    """A task for each run of rows. Their lengths are computed only if they are needed."""

    def __init__(self, tasks: Sequence[Task], lengths: Sequence[int] | None) -> None:
        self.tasks = tasks
        self._lengths = lengths

    @staticmethod
    def of(values: Any) -> Blocks:
        """A collection's own blocks, each with whole rows, or parts of an array in memory."""
        if not is_collection(values):
            coords = read_coordinates(values)
            size = part_rows(coords.shape[1])
            lengths = [min(size, len(coords) - at) for at in range(0, len(coords) or 1, size)]
            return Blocks(_slices(coords, lengths), lengths)
        if not hasattr(values, "chunks"):
            return Blocks(values.to_delayed(), None)
        if values.ndim not in (1, 2):
            raise InputError(f"A Dask array must have one row a point, not shape {values.shape}.")
        if values.ndim == 2 and values.numblocks[1] > 1:
            values = values.rechunk({1: -1})
        known = not any(map(math.isnan, values.chunks[0]))
        return Blocks(list(values.to_delayed().ravel()), values.chunks[0] if known else None)

    def lengths(self, cluster: DaskCluster) -> Sequence[int]:
        if self._lengths is None:
            self._lengths = cluster.compute([task("count", len, block) for block in self.tasks])
        return self._lengths

    def beside(self, name: str, column: Any, cluster: DaskCluster) -> Sequence[Task]:
        """A column with one value a row, cut as these blocks are."""
        if not is_collection(column):
            require_length(name, column, sum(self.lengths(cluster)))
            return _slices(_positional(column), self.lengths(cluster))
        other = Blocks.of(column)
        theirs, ours = other.lengths(cluster), self.lengths(cluster)
        require_length(name, range(sum(theirs)), sum(ours))
        if list(theirs) == list(ours):
            return other.tasks
        spans, recut = list(zip(other.tasks, _spans(theirs), strict=True)), []
        for start, stop in _spans(ours):
            pieces = [
                task("cut", partial(_rows, max(start - first, 0), stop - first), block)
                for block, (first, end) in spans
                if first < stop and start < end
            ]
            recut.append(task("join", _joined, pieces))
        return recut


def _spans(lengths: Sequence[int]) -> list[tuple[int, int]]:
    return list(pairwise(accumulate(lengths, initial=0)))


def _slices(column: Any, lengths: Sequence[int]) -> list[Task]:
    return [task("slice", partial(_positional, column[slice(*span)])) for span in _spans(lengths)]


def _positional(column: Any) -> Any:
    """Rows that can be sliced by place. A data frame stays one, for the names of its columns."""
    if hasattr(column, "columns"):
        return column.reset_index(drop=True)
    return np.asarray(column) if hasattr(column, "__array__") else list(column)


def _rows(start: int, stop: int, block: Any) -> Any:
    return _positional(block)[start:stop]


def _joined(pieces: Sequence[Any]) -> Any:
    if pieces and hasattr(pieces[0], "columns"):
        import pandas

        return pandas.concat(pieces)
    return np.concatenate(pieces) if pieces else []
