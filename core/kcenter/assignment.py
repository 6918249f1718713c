"""Which of an answer's centers serves a point."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kcenter.answer import FUNCTION, Answer, Center, CoverAnswer, DiverseAnswer
from kcenter.arrays import Floats, Ints
from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.metrics.bits import BitMetric
from kcenter.metrics.custom import Distance
from kcenter.metrics.resolve import resolve
from kcenter.metrics.table import TableMetric, row_coords
from kcenter.metrics.targets import Targets
from kcenter.points.bit_rows import read_bits
from kcenter.points.coordinates import fitted_to
from kcenter.points.frames import as_places
from kcenter.points.intake import Intake

#: Measured again, a point at the radius may exceed it by this share.
ROUNDING = 1e-9


def assign(
    answer: Answer | CoverAnswer | DiverseAnswer,
    X: Any,
    *,
    metric: str | Distance | None = None,
    fixed: Any = None,
) -> tuple[Ints, Floats]:
    """Find the nearest center for each row of `X`.

    Args:
        answer: The answer whose centers serve the points.
        X: Any points, one a row. For an answer from a table, their distances to all its sites.
        metric: In place of the answer's own. A function of yours must be given again.
        fixed: In place of the answer's own fixed centers. An empty list leaves those out.

    Returns:
        Each row's center, and its distance to it. A center is a place in `answer.centers`, and
        after those a place in the fixed centers. Where none can be reached it is -1, at an
        infinite distance.

    Examples:
        >>> answer = kcenter.solve([[0], [1], [2], [10], [11], [12]], k=2)
        >>> kcenter.assign(answer, [[3], [20]])
        (array([0, 1]), array([2., 9.]))
    """
    # An answer that an earlier release pickled has no metric.
    metric = metric or answer.metric or "euclidean"
    fixed = answer.fixed if fixed is None else as_places(metric, fixed)
    if metric == FUNCTION:
        raise InputError("This answer is from a distance function of yours; give it as metric.")
    if metric == "precomputed":
        columns = np.append(answer.indices, np.ravel(() if fixed is None else fixed))
        return _nearest_columns(TableMetric(X), columns)
    return _nearest(answer.centers, X, metric, fixed)


def _nearest(
    chosen: Sequence[Center], X: Any, metric: str | Distance, fixed: Any
) -> tuple[Ints, Floats]:
    places = [*(center.coords for center in chosen), *_rows_of(fixed, metric)]
    owners, distances = [np.empty(0, np.int64)], [np.empty(0)]
    for targets, centers in _pieces(places, X, metric):
        owner, distance = targets.nearest(centers)
        owners.append(owner)
        distances.append(distance)
    return np.concatenate(owners), np.concatenate(distances)


def _nearest_columns(table: TableMetric, columns: Floats) -> tuple[Ints, Floats]:
    if columns.max(initial=-1) >= table.shape[1]:
        raise InputError(
            f"The answer has site {columns.max():.0f}, but the table has only {table.shape[1]}."
        )
    owner, distances = Targets(table, row_coords(table.shape[0])).nearest(columns[:, None])
    is_reached = distances < table.unreachable
    return np.where(is_reached, owner, -1), np.where(is_reached, distances, np.inf)


def _rows_of(fixed: Any, metric: str | Distance) -> Any:
    if fixed is None:
        return ()
    return read_bits(fixed) if isinstance(resolve(metric), BitMetric) else fixed


class Served(NamedTuple):
    """A point's nearest center: a chosen one's id, or a fixed one's place in the question."""

    center: str | None
    fixed: int | None
    distance: float | None


def served(centers: Sequence[Center], X: Any, metric: str, fixed: Any) -> Iterator[Served]:
    """`assign`, row by row. With no center at all, every field is `None`."""
    owners, distances = _nearest(centers, X, metric, fixed)
    opened = len(centers)
    for owner, distance in zip(owners.tolist(), distances.tolist(), strict=True):
        if owner < 0:
            yield Served(None, None, None)
        elif owner < opened:
            yield Served(centers[owner].id, None, distance)
        else:
            yield Served(None, owner - opened, distance)


def distances_to(chosen: Sequence[Center], X: Any, metric: str) -> Floats:
    """The distance from each row of `X` to each center."""
    places = [center.coords for center in chosen]
    parts = [targets.distances(centers).T for targets, centers in _pieces(places, X, metric)]
    return np.concatenate([np.empty((0, len(places))), *parts])


def _pieces(places: list[Any], X: Any, metric: str | Distance) -> Iterator[tuple[Targets, Floats]]:
    """Each piece of `X`, with the vectors of `places`."""
    measure = fitted_to(resolve(metric), X)
    centers = [points.vectors for points in Intake(measure).read(Batch(places))]
    for points in Intake(measure).read(Batch(X)):
        if places and points.coords.shape[1] != len(places[0]):
            raise InputError(
                f"The points have {points.coords.shape[1]} coordinates, "
                f"but the centers have {len(places[0])}."
            )
        yield Targets(measure, points.vectors), np.concatenate([points.vectors[:0], *centers])
