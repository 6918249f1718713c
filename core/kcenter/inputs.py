"""From the data of one call to what a job reads: a source of points, their metric, and sites.

The data may be an array, a Dask collection or a table of distances. A distance function on few
points becomes a table too. A table that has proved to be a metric is solved like any points. Any
other is solved with its columns as candidate sites, and with no bound that needs a metric.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from kcenter import on_dask
from kcenter.answer import Answer, CoverAnswer
from kcenter.arrays import Array, Floats, Ints
from kcenter.batch import Batch, Source
from kcenter.display import listed_names
from kcenter.errors import InfeasibleError, InputError
from kcenter.metrics.base import Metric
from kcenter.metrics.custom import Distance, FunctionMetric
from kcenter.metrics.resolve import resolve
from kcenter.metrics.table import SquareTable, TableMetric, row_coords
from kcenter.points.columns import read_coordinates
from kcenter.points.coordinates import coordinates_for, fitted_to
from kcenter.points.intake import Intake
from kcenter.points.points import Points
from kcenter.points.weights import excusable
from kcenter.question import Question
from kcenter.sites import CandidateSites, split_columns
from kcenter.solver.pipeline import fixed_vectors

#: Up to this many points, a distance function is called once for each pair and never again.
_MOST_TABULATED = 2000

A = TypeVar("A", Answer, CoverAnswer)
Places = Sequence[Sequence[float]] | None


@dataclass(frozen=True)
class JobInput:
    """Points to read, and the fixed centers as their metric knows them."""

    read: Source
    metric: Metric
    fixed: Places
    sites: CandidateSites | None = None
    #: If the distances are in a table: the same input, with nothing assumed of them.
    table: TableInput | None = None


@dataclass(frozen=True)
class TableInput:
    """Demand and sites, which the solver knows by their rows and columns in a table."""

    metric: TableMetric
    demand: Batch
    sites: CandidateSites
    fixed: Places
    #: The coordinates that answers show.
    demand_coords: Array
    site_coords: Array
    warnings: list[str] = field(default_factory=list)

    def read(self) -> list[Batch]:
        return [self.demand]

    def require_reachable(self, question: Question) -> None:
        """Name the demand that no site reaches, if the outliers cannot excuse it."""
        pieces = [points.copy() for points in Intake(self.metric).read(self.demand)]
        if not pieces:
            return
        points = Points.concatenate(pieces)
        columns = np.append(np.flatnonzero(self.sites.points.eligible), self.fixed or ())
        rows = self.metric.out_of_reach(columns.astype(np.int64))
        rows = rows[points.weights[rows] > 0]
        outliers = question.resolved(points.weights.sum().item()).outlier_weight
        if points.weights[rows].sum() > excusable(outliers, points.weights):
            names = listed_names(map(points.name, rows), len(rows))
            raise InfeasibleError(f"No site reaches {names}; add sites, or allow them as outliers.")

    def require_finite(self, answer: Answer) -> None:
        """Refuse centers that leave more demand out of reach than the outliers excuse."""
        unreachable = self.metric.unreachable
        if answer.lower_bound > unreachable / 2:
            raise InfeasibleError(
                "No centers within the limits reach all the demand, as the table lacks too many "
                "pairs; allow more centers, or outliers."
            )
        if answer.radius >= unreachable:
            raise InputError(
                "The search found no centers within the limits that reach all the demand, though "
                "it did not rule them out; allow more centers, outliers or effort."
            )

    def as_given(self, answer: A) -> A:
        """The answer with the caller's coordinates, and no distance where there is none."""
        centers = [
            replace(center, coords=self.site_coords[column].tolist())
            for center, column in zip(answer.centers, answer.indices, strict=True)
        ]
        outliers = answer.outliers and [
            replace(
                each,
                coords=self.demand_coords[each.index].tolist(),
                distance=None if each.distance == self.metric.unreachable else each.distance,
            )
            for each in answer.outliers
        ]
        warnings = [*answer.warnings, *self.warnings]
        return replace(answer, centers=centers, outliers=outliers, warnings=warnings)


def is_for_dask(X: Any, scheduler: str | None) -> bool:
    return scheduler is not None or on_dask.is_collection(X)


@contextmanager
def open_input(
    batch: Batch,
    metric: str | Distance,
    question: Question,
    *,
    sites: Any = None,
    has_matroid: bool = False,
    algorithm: str | None = None,
    scheduler: str | None = None,
) -> Iterator[JobInput]:
    """The input of one call. On Dask, its cluster is there until the end."""
    is_table = isinstance(metric, str) and metric == "precomputed"
    if not is_for_dask(batch.coords, scheduler):
        yield (
            _of_table(batch, sites, question)
            if is_table
            else _of_array(batch, sites, metric, question)
        )
        return
    if has_matroid:
        raise InputError(
            "A matroid of your own cannot be used on Dask, whose parts do not know their row "
            "numbers; use quotas, or an array in memory with no scheduler."
        )
    if is_table:
        raise InputError("Precomputed distances cannot be used on Dask; give an array in memory.")
    measure = resolve(metric)
    if not on_dask.is_collection(batch.coords):
        measure = fitted_to(measure, batch.coords)
        batch = replace(batch, coords=coordinates_for(measure, batch.coords))
    elif isinstance(measure, FunctionMetric):
        # The parts are read in other processes, so this one would never learn their type.
        measure = FunctionMetric(measure.distance, _row_type_of(batch.coords))
    if sites is not None:
        batch, sites = split_columns(batch, sites)
    on_dask.require_installed()

    from kcenter.on_dask.collection import open_parts

    with open_parts(batch, scheduler, parallel=algorithm == on_dask.MAPREDUCE) as parts:
        yield JobInput(parts, measure, question.fixed, CandidateSites.of(sites, measure))


def _row_type_of(collection: Any) -> np.dtype[Any]:
    types = list(collection.dtypes) if hasattr(collection, "columns") else [collection.dtype]
    is_plain = all(isinstance(each, np.dtype) and each.kind in "biuf" for each in types)
    return np.result_type(*types) if types and is_plain else np.dtype(float)


def _of_array(batch: Batch, sites: Any, metric: str | Distance, question: Question) -> JobInput:
    measure = fitted_to(resolve(metric), batch.coords)
    batch = replace(batch, coords=coordinates_for(measure, batch.coords))
    if sites is not None:
        batch, sites = split_columns(batch, sites)
    checked, table = CandidateSites.of(sites, measure), None
    if isinstance(measure, FunctionMetric) and not measure.splits_numbers:
        measure, table = _tabulated(measure, batch, sites, checked, question) or (measure, None)
        checked = CandidateSites.of(sites, measure)
    return JobInput(lambda: [batch], measure, question.fixed, checked, table)


def _tabulated(
    function: FunctionMetric,
    batch: Batch,
    sites: Batch | None,
    checked: CandidateSites | None,
    question: Question,
) -> tuple[Metric, TableInput] | None:
    """A function as a table, if the points are few and fit to be measured."""
    coords = batch.coords
    own = checked.points.coords if checked else coords
    count = len(coords) + len(own) * bool(checked) + len(question.fixed or ())
    if not len(coords) or count > _MOST_TABULATED or own.shape[1] != coords.shape[1]:
        return None
    every = np.vstack([coords, own, fixed_vectors(question, function, coords.shape[1])])
    if not np.isfinite(every).all():
        return None
    places, place_of = np.unique(every.astype(float) + 0.0, axis=0, return_inverse=True)
    distances, flaw = function.tabulated(places)
    rows, columns = np.split(place_of.ravel(), [len(coords)])
    square, table = TableMetric(distances), TableMetric(distances[np.ix_(rows, columns)])
    warnings = []
    if not square.is_metric:
        flaw = flaw or "breaks the triangle inequality"
        warnings.append(f"The distance function {flaw}, so no bound here relies on a metric.")
    fixed = np.arange(len(own), len(columns))[:, None].tolist()
    demand, sites = (batch, sites) if sites else _split_square(batch, len(own))
    opened = _table_input(table, demand, sites, fixed, coords, own)
    return SquareTable(square, places), replace(opened, warnings=warnings)


def _of_table(batch: Batch, sites: Any, question: Question) -> JobInput:
    table = TableMetric(batch.coords if _length_of(batch.coords) else np.empty((0, 0)))
    rows, columns = table.shape
    if any(len(at) != 1 or at[0] not in range(columns) for at in question.fixed or ()):
        raise InputError(
            f"With precomputed distances, fixed lists numbers of columns, from 0 to {columns - 1}."
        )
    numbered = replace(batch, coords=_numbers(rows))
    if not rows:
        return JobInput(lambda: [numbered], SquareTable(table), question.fixed)
    if sites is None and rows == columns:
        demand, own = _split_square(numbered, columns)
    else:
        own = sites if isinstance(sites, Batch) else Batch(sites)
        coords = _numbers(columns) if own.coords is None else read_coordinates(own.coords)
        if len(coords) != columns:
            raise InputError(f"There are {len(coords)} sites for the table's {columns} columns.")
        demand, own = split_columns(numbered, replace(own, coords=coords))
    opened = _table_input(table, demand, own, question.fixed, numbered.coords, own.coords)
    if sites is None and table.is_symmetric:
        return JobInput(lambda: [numbered], SquareTable(table), question.fixed, table=opened)
    return JobInput(opened.read, table, opened.fixed, opened.sites, opened)


def _length_of(table: Any) -> int:
    return int(table.shape[0]) if getattr(table, "shape", None) else len(read_coordinates(table))


def _numbers(count: int) -> Floats:
    return np.arange(count, dtype=float)[:, None]


def _split_square(batch: Batch, size: int) -> tuple[Batch, Batch]:
    """Points as demand, and the same points as sites."""
    demand, sites = split_columns(batch, _numbers(size))
    return replace(demand, ids=batch.ids), sites


def _table_input(
    table: TableMetric,
    demand: Batch,
    sites: Batch,
    fixed: Places,
    demand_coords: Array,
    site_coords: Array,
) -> TableInput:
    columns: Ints = np.arange(len(site_coords))
    # With ids of their own, the sites are found among previous centers by those.
    ids = columns + 1 if sites.ids is None else sites.ids
    checked = CandidateSites.of(replace(sites, coords=columns, ids=ids), table)
    assert checked is not None
    demand = replace(demand, coords=row_coords(table.shape[0]))
    return TableInput(table, demand, checked, fixed or None, demand_coords, site_coords)
