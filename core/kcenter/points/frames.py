"""Data frames, whose columns have names that say what they are.

pandas, Polars and Arrow are known by what their tables can do, and none of them is imported.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kcenter.errors import InputError
from kcenter.points.axis_names import NamedAxes, coordinate_pairs, is_bare
from kcenter.points.columns import read_coordinates
from kcenter.points.data_warnings import PointSurvey, about_places, about_scales


def column_names(values: Any) -> tuple[str, ...]:
    """The names of a frame's columns, or none for anything else."""
    names = getattr(values, "column_names", None) or getattr(values, "columns", ())
    return tuple(names) if all(isinstance(name, str) for name in names) else ()


def latitude_and_longitude(values: Any) -> tuple[str, str] | None:
    """The names of those two columns, if this is a frame that has them."""
    pairs = coordinate_pairs(column_names(values))
    plainest = [pair for pair in pairs if all(map(is_bare, pair))] or pairs
    if len(plainest) > 1:
        choices = " or ".join(map(str, map(list, plainest[:3])))
        raise InputError(f"The frame has several latitudes and longitudes; select {choices}.")
    return plainest[0] if plainest else None


def as_measured(metric: object, values: Any) -> Any:
    """For `haversine`, a frame's latitude and longitude in that order. Anything else stays."""
    if metric != "haversine" or (pair := latitude_and_longitude(values)) is None:
        return values
    return values.select(list(pair)) if hasattr(values, "select") else values[list(pair)]


def as_places(metric: object, fixed: Any) -> Any:
    """Fixed centers as rows, if they are given as a frame."""
    return read_coordinates(as_measured(metric, fixed)) if column_names(fixed) else fixed


def warnings_about(metric: str | None, values: Any) -> list[str]:
    """What the command would say of a frame's points, which have been checked."""
    values = as_measured(metric, values)
    if metric is None or not column_names(values) or not len(values):
        return []
    coords, axes = read_coordinates(values), NamedAxes(column_names(values), metric)
    survey = PointSurvey(coords.shape[1])
    survey.see(np.asarray(coords))
    return [*about_places(survey, axes, beyond_poles=0), *about_scales(survey.sample, axes)]
