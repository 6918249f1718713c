"""Which of an answer's centers serves a point."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kcenter.answer import Answer
from kcenter.arrays import Floats, Ints
from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.metrics.bits import BitMetric
from kcenter.metrics.custom import Distance
from kcenter.metrics.resolve import resolve
from kcenter.metrics.targets import Targets
from kcenter.points.bit_rows import read_bits
from kcenter.points.coordinates import fitted_to
from kcenter.points.intake import Intake

#: Measured again, a point at the radius may exceed it by this share.
ROUNDING = 1e-9


def assign(
    answer: Answer, X: Any, *, metric: str | Distance = "euclidean", fixed: Any = None
) -> tuple[Ints, Floats]:
    """Find the nearest center for each row of `X`.

    Args:
        answer: The answer whose centers serve the points.
        X: Any points, one a row.
        metric: The metric that the answer was found with.
        fixed: The question's fixed centers, if it had any.

    Returns:
        Each row's center, and its distance to it. A center is a place in `answer.centers`, and
        after those a place in `fixed`. With no center at all it is -1, at an infinite distance.

    Examples:
        >>> answer = kcenter.solve([[0], [1], [2], [10], [11], [12]], k=2)
        >>> kcenter.assign(answer, [[3], [20]])
        (array([0, 1]), array([2., 9.]))
    """
    places = [*(center.coords for center in answer.centers), *_rows_of(fixed, metric)]
    owners, distances = [np.empty(0, np.int64)], [np.empty(0)]
    for targets, centers in _pieces(places, X, metric):
        owner, distance = targets.nearest(centers)
        owners.append(owner)
        distances.append(distance)
    return np.concatenate(owners), np.concatenate(distances)


def _rows_of(fixed: Any, metric: str | Distance) -> Any:
    if fixed is None:
        return ()
    return read_bits(fixed) if isinstance(resolve(metric), BitMetric) else fixed


class Served(NamedTuple):
    """A point's nearest center: a chosen one's id, or a fixed one's place in the question."""

    center: str | None
    fixed: int | None
    distance: float | None


def served(answer: Answer, X: Any, metric: str, fixed: Any) -> Iterator[Served]:
    """`assign`, row by row. With no center at all, every field is `None`."""
    owners, distances = assign(answer, X, metric=metric, fixed=fixed)
    opened = len(answer.centers)
    for owner, distance in zip(owners.tolist(), distances.tolist(), strict=True):
        if owner < 0:
            yield Served(None, None, None)
        elif owner < opened:
            yield Served(answer.centers[owner].id, None, distance)
        else:
            yield Served(None, owner - opened, distance)


def distances_to(answer: Answer, X: Any, metric: str) -> Floats:
    """The distance from each row of `X` to each center."""
    places = [center.coords for center in answer.centers]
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
