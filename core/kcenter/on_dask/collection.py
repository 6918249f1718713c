"""A Dask array or data frame as parts: each of its blocks is one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, TypeVar

from kcenter.algorithms.steps.parts import Part, Parts
from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.on_dask import is_collection
from kcenter.on_dask.blocks import Blocks
from kcenter.on_dask.cluster import DaskCluster, Task, connect, task

T = TypeVar("T")

#: Up to this many values, starting processes would take longer than the work.
SMALL_VALUES = 1 << 23


@contextmanager
def open_parts(whole: Batch, scheduler: str | None, *, parallel: bool) -> Iterator[Parts]:
    """The parts of a batch whose columns may be Dask's. Unless `parallel`, no process starts."""
    given = {field.name: getattr(whole, field.name) for field in fields(Batch)[1:]}
    columns = {role: column for role, column in given.items() if column is not None}
    named = _named_columns(whole.coords, columns)
    blocks = Blocks.of(whole.coords)

    def processes() -> int:
        return len(blocks.tasks) if parallel and not _is_small(whole.coords, blocks) else 1

    with connect(scheduler, processes) as cluster:
        roles = [role for role in columns if role not in named]
        beside = [blocks.beside(role, columns[role], cluster) for role in roles]
        inputs = list(zip(blocks.tasks, *beside, strict=True))
        yield _CollectionParts(cluster, partial(_batch, named, roles), inputs)


@dataclass(frozen=True)
class _CollectionParts(Parts):
    cluster: DaskCluster
    batch_of: Callable[..., Batch]
    #: For each part, its block of points and those of the other columns.
    inputs: Sequence[Sequence[Task]]

    def __call__(self) -> Iterator[Batch]:
        return (self.batch_of(*self.cluster.compute(blocks)) for blocks in self.inputs)

    def reduce(
        self, metric: Metric, each: Callable[[Part], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        tasks = [
            task("part", partial(_work, self.batch_of, metric, each, number), *blocks)
            for number, blocks in enumerate(self.inputs)
        ]
        return self.cluster.fold(tasks, combine)


def _work(
    batch_of: Callable[..., Batch],
    metric: Metric,
    each: Callable[[Part], T],
    number: int,
    *blocks: Any,
) -> T:
    try:
        part = Part.read([batch_of(*blocks)], metric)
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
    return Batch(block, **columns)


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


def _is_small(X: Any, blocks: Blocks) -> bool:
    if not is_collection(X):
        return True
    if hasattr(X, "chunks") and not math.isnan(X.size):
        return bool(X.size <= SMALL_VALUES)
    # The size is not known without reading, so the first block stands for all.
    (first,) = DaskCluster().compute(blocks.tasks[:1])
    return bool(first.size * len(blocks.tasks) <= SMALL_VALUES)
