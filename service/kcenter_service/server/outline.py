"""A summary's cells, laid flat for a picture."""

from __future__ import annotations

from typing import Any

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.coreset import Coreset
from kcenter_service.pca import principal_plane

_MOST_GROUPS = 100


def outline(coreset: Coreset | None, most: int) -> dict[str, Any]:
    """Up to `most` cells as x, y, radius and weight, and the axes if those are a projection."""
    if coreset is None:
        return {"total": 0, "groups": [], "axes": None, "cells": []}
    places, axes = _flat(coreset)
    shown = _sample(coreset.weights, most)
    columns = *places[shown].T, coreset.radii[shown], coreset.weights[shown]
    labels = coreset.points.labels.take(coreset.opening_point).values
    return {
        "total": len(coreset.pivots),
        "groups": sorted({kind[0] for label in labels for kind in label if kind})[:_MOST_GROUPS],
        "axes": axes,
        "cells": list(zip(*(column.tolist() for column in columns), strict=True)),
    }


def _flat(coreset: Coreset) -> tuple[Floats, dict[str, list[float]] | None]:
    dimensions = coreset.schema.dimensions
    if dimensions <= 2:
        return coreset.points.coords[coreset.pivots] @ np.eye(dimensions, 2), None
    vectors = coreset.points.vectors[coreset.pivots]
    origin, plane = vectors.mean(axis=0), principal_plane(vectors)
    axes = {"origin": origin.tolist(), "x": plane[:, 0].tolist(), "y": plane[:, 1].tolist()}
    return (vectors - origin) @ plane, axes


def _sample(weights: Ints, most: int) -> Ints:
    """Half are the lightest cells, where the outliers are, and half are spread over the rest."""
    if len(weights) <= most:
        return np.arange(len(weights))
    lightest, rest = np.split(np.argsort(weights, kind="stable"), [most // 2])
    spread = np.linspace(0, len(rest) - 1, most - len(lightest)).astype(np.int64)
    return np.sort(np.append(lightest, rest[spread]))
