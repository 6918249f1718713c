"""A Dask array or data frame as the parts of a MapReduce input.

Each block of the coordinates is one part. The other columns may be named columns of the same data
frame, other collections, or arrays in memory, and are cut into the same runs of rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import numpy as np

from kcenter.algorithms.steps.parts import InputPart, PartedSource, part_rows
from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.on_dask import is_collection
from kcenter.on_dask.cluster import DaskCluster, Task, connect, task
from kcenter.points.columns import read_coordinates, require_length

T = TypeVar("T")

#: Up to this many values, starting processes would take longer than the work.
_SMALL_VALUES = 1 << 23
#: Each attribute is a column of its own, whose role starts with this.
_ATTRIBUTE = "attributes."


@contextmanager
def open_parts(whole: Batch, scheduler: str | None, *, parallel: bool) -> Iterator[PartedSource]:
    """The parts of a batch whose columns may be Dask's. Unless `parallel`, no process starts."""
    given = {field.name: getattr(whole, field.name) for field in fields(Batch)[1:]}
    columns = {role: column for role, column in given.items() if column is not None}
    attributes = columns.pop("attributes", {})
    if not isinstance(attributes, Mapping):
        raise InputError("On Dask, attributes must be a dict of columns, or of their names.")
    columns |= {_ATTRIBUTE + name: column for name, column in attributes.items()}
    named = _named_columns(whole.coords, columns)
    blocks = RowBlocks.of(whole.coords)

    def processes() -> int:
        return len(blocks.tasks) if parallel and not _is_small(whole.coords, blocks) else 1

    with connect(scheduler, processes) as cluster:
        roles = [role for role in columns if role not in named]
        aligned = [blocks.aligned(role, columns[role], cluster) for role in roles]
        inputs = list(zip(blocks.tasks, *aligned, strict=True))
        yield _CollectionParts(cluster, partial(_batch, named, roles), inputs)


@dataclass(frozen=True)
class _CollectionParts(PartedSource):
    """The blocks of a collection, with one Dask task for each in a round."""

    cluster: DaskCluster
    batch_of: Callable[..., Batch]
    #: For each part, its block of points and those of the other columns.
    inputs: Sequence[Sequence[Task]]

    def __call__(self) -> Iterator[Batch]:
        return (self.batch_of(*self.cluster.compute(blocks)) for blocks in self.inputs)

    def reduce(
        self, metric: Metric, each: Callable[[InputPart], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        tasks = [
            task("part", partial(_work, self.batch_of, metric, each, number), *blocks)
            for number, blocks in enumerate(self.inputs)
        ]
        return self.cluster.fold(tasks, combine)


def _work(
    batch_of: Callable[..., Batch],
    metric: Metric,
    each: Callable[[InputPart], T],
    number: int,
    *blocks: Any,
) -> T:
    try:
        part = InputPart.read([batch_of(*blocks)], metric)
    except InputError as error:
        raise InputError(f"In block {number}: {error}") from None
    return each(part)


def _batch(named: Mapping[str, Any], roles: Sequence[str], block: Any, *others: Any) -> Batch:
    columns = dict(zip(roles, others, strict=True))
    if named:
        columns |= {role: block[names] for role, names in named.items()}
        used = {name for names in named.values() for name in _as_list(names)}
        block = block[[name for name in block.columns if name not in used]]
    if hasattr(columns.get("fields"), "columns"):
        columns["fields"] = columns["fields"].to_dict("records")
    own = [role for role in columns if role.startswith(_ATTRIBUTE)]
    attributes = {role.removeprefix(_ATTRIBUTE): columns.pop(role) for role in own}
    return Batch(block, **columns, attributes=attributes)


def _named_columns(X: Any, columns: Mapping[str, Any]) -> dict[str, Any]:
    """The roles that are given as names of a data frame's columns."""
    if not (is_collection(X) and hasattr(X, "columns")):
        return {}
    known, named = list(X.columns), dict[str, Any]()
    for role, given in columns.items():
        if isinstance(given, str):
            named[role] = [given] if role == "fields" else given
        elif _lists_names(role, given, known):
            named[role] = list(given)
        for name in _as_list(named.get(role, [])):
            if name not in known:
                raise InputError(f"The data frame has no column {name!r} for {role}, only {known}.")
    return named


def _lists_names(role: str, given: Any, known: Sequence[Any]) -> bool:
    if role not in ("groups", "fields") or not isinstance(given, list | tuple) or not given:
        return False
    # A list of groups might also be one label a point.
    return all(isinstance(name, str) and (role == "fields" or name in known) for name in given)


def _as_list(names: str | list[str]) -> list[str]:
    return [names] if isinstance(names, str) else names


def _is_small(X: Any, blocks: RowBlocks) -> bool:
    if not is_collection(X):
        return True
    if hasattr(X, "chunks") and not math.isnan(X.size):
        return bool(X.size <= _SMALL_VALUES)
    # The size is not known without reading, so the first block stands for all.
    (first,) = DaskCluster().compute(blocks.tasks[:1])
    return bool(first.size * len(blocks.tasks) <= _SMALL_VALUES)


class RowBlocks:
    """A column as one task for each run of rows. Lengths are computed only when needed."""

    def __init__(self, tasks: Sequence[Task], lengths: Sequence[int] | None) -> None:
        self.tasks = tasks
        self._lengths = lengths

    @staticmethod
    def of(values: Any) -> RowBlocks:
        """A collection's own blocks, each with whole rows, or parts of an array in memory."""
        if not is_collection(values):
            is_read = isinstance(values, np.ndarray) and values.ndim == 2
            coords = values if is_read else read_coordinates(values)
            size = part_rows(coords.shape[1])
            lengths = [min(size, len(coords) - at) for at in range(0, len(coords) or 1, size)]
            return RowBlocks(_slices(coords, lengths), lengths)
        if not hasattr(values, "chunks"):
            return RowBlocks(values.to_delayed(), None)
        if values.ndim not in (1, 2):
            raise InputError(f"A Dask array must have one row a point, not shape {values.shape}.")
        if values.ndim == 2 and values.numblocks[1] > 1:
            values = values.rechunk({1: -1})
        known = not any(map(math.isnan, values.chunks[0]))
        return RowBlocks(list(values.to_delayed().ravel()), values.chunks[0] if known else None)

    def lengths(self, cluster: DaskCluster) -> Sequence[int]:
        if self._lengths is None:
            self._lengths = cluster.compute([task("count", len, block) for block in self.tasks])
        return self._lengths

    def aligned(self, name: str, column: Any, cluster: DaskCluster) -> Sequence[Task]:
        """A column with one value a row, cut as these blocks are."""
        if not is_collection(column):
            require_length(name, column, sum(self.lengths(cluster)))
            return _slices(_sliceable(column), self.lengths(cluster))
        other = RowBlocks.of(column)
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
    return [task("slice", partial(_sliceable, column[slice(*span)])) for span in _spans(lengths)]


def _sliceable(column: Any) -> Any:
    """Rows that can be sliced by place. A data frame stays one, for the names of its columns."""
    if hasattr(column, "columns"):
        return column.reset_index(drop=True)
    return np.asarray(column) if hasattr(column, "__array__") else list(column)


def _rows(start: int, stop: int, block: Any) -> Any:
    return _sliceable(block)[start:stop]


def _joined(pieces: Sequence[Any]) -> Any:
    if pieces and hasattr(pieces[0], "columns"):
        import pandas

        return pandas.concat(pieces)
    return np.concatenate(pieces) if pieces else []
