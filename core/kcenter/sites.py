"""Candidate sites apart from demand. Only they can be centers, and none of them needs one.

To the solver a site is a point of weight 0 in a cell of its own, and demand is not eligible. Sites
keep their own row numbers, which answers and matroids use, so demand is numbered far beyond them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kcenter.batch import Batch
from kcenter.coreset import Coreset
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.parameters import LARGEST_COUNT
from kcenter.points.intake import Intake
from kcenter.points.points import FIRST_DEMAND_ROW, Points, Schema

#: The columns that say something of a center only.
_SITE_COLUMNS = ("groups", "tags", "attributes", "costs", "eligible", "fields")


@dataclass(frozen=True)
class CandidateSites:
    """Checked sites."""

    schema: Schema
    points: Points

    @staticmethod
    def of(sites: Any, metric: Metric) -> CandidateSites | None:
        """From a caller's `Batch` or bare coordinates, if any are given."""
        if sites is None or isinstance(sites, CandidateSites):
            return sites
        batch, intake = sites if isinstance(sites, Batch) else Batch(sites), Intake(metric)
        try:
            pieces = [points.copy() for points in intake.read(replace(batch, weights=None))]
        except InputError as error:
            raise InputError(f"In the sites: {error}") from None
        if intake.schema is None:
            raise InputError("There are no sites, so nothing could be a center.")
        points = Points.concatenate(pieces)
        return CandidateSites(intake.schema, replace(points, weights=0 * points.weights))


def split_columns(batch: Batch, sites: Any) -> tuple[Batch, Batch]:
    """The demand and the sites, each with its own of the columns that a call has given."""
    own = sites if isinstance(sites, Batch) else Batch(sites)
    moved = {name: column for name in _SITE_COLUMNS if (column := getattr(batch, name)) is not None}
    if own.ids is None and _length(batch.ids) == _length(own.coords) > 0:
        moved["ids"] = batch.ids
    for name in moved:
        if getattr(own, name) is not None:
            raise InputError(f"With sites, {name} is their column, and it is given twice.")
    return replace(batch, **dict.fromkeys(moved)), replace(own, **moved)


def _length(column: Any) -> int:
    if hasattr(column, "tocsr"):
        return int(column.shape[0])
    return len(column) if hasattr(column, "__len__") else 0


def as_demand(points: Points) -> Points:
    """Input points as they stand beside sites."""
    return replace(points.shifted(FIRST_DEMAND_ROW), eligible=np.zeros(len(points), bool))


def with_sites(coreset: Coreset, sites: CandidateSites | None) -> Coreset:
    """The coreset in which only these sites may be opened. Without any, it stays as it is."""
    if sites is None or coreset.sites is not None:
        return coreset
    if sites.schema.dimensions != coreset.schema.dimensions:
        raise InputError(
            f"The sites have {sites.schema.dimensions} coordinates, "
            f"but the points have {coreset.schema.dimensions}."
        )
    count, (point, slot) = len(sites.points), sites.points.openings()
    return replace(
        coreset,
        schema=sites.schema,
        points=Points.concatenate([sites.points, as_demand(coreset.points)]),
        pivots=np.append(np.arange(count), count + coreset.pivots),
        weights=np.append(sites.points.weights, coreset.weights),
        radii=np.append(np.zeros(count), coreset.radii),
        floors=np.full(count + len(coreset.pivots), np.inf),
        opening_point=point,
        opening_slot=slot,
        opening_cell=point,
        depth=LARGEST_COUNT,
        sites=sites.points,
        rungs=tuple(replace(rung, pivots=count + rung.pivots) for rung in coreset.rungs),
    )
