"""A summary's cells, laid flat for a picture."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import groupby, islice
from typing import Any

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.coreset import Coreset
from kcenter.metrics.names import BIT_METRICS
from kcenter.points.labels import Label, pair_key, pairs_of, path_of
from kcenter.sites import CandidateSites
from kcenter_service.pca import bits_in_space, principal_plane

#: Of each field.
_MOST_GROUPS = 100


def outline(
    coreset: Coreset | None, most: int, sites: CandidateSites | None = None
) -> dict[str, Any]:
    """Up to `most` cells as x, y, radius and weight, and the axes if those are a projection."""
    labels: Iterable[Label] = ()
    if sites:
        labels = sites.points.labels.take(np.flatnonzero(sites.points.eligible)).values
    elif coreset:
        labels = coreset.points.labels.take(coreset.opening_point).values
    if coreset is None:
        return {"total": 0, **_quota_keys(labels), "axes": None, "cells": []}
    places, axes = _flat(coreset)
    shown = _sample(coreset.weights, most)
    columns = *places[shown].T, coreset.radii[shown], coreset.weights[shown]
    return {
        "total": len(coreset.pivots),
        **_quota_keys(labels),
        "axes": axes,
        "cells": list(zip(*(column.tolist() for column in columns), strict=True)),
    }


def _quota_keys(labels: Iterable[Label]) -> dict[str, list[str]]:
    kinds = {kind for label in labels for kind in label}
    groups = sorted({top for kind in kinds for top in path_of(kind)[:1]})
    pairs = sorted({pair for kind in kinds for pair in pairs_of(kind)})
    fields = (islice(own, _MOST_GROUPS) for _, own in groupby(pairs, lambda pair: pair[0]))
    return {
        "groups": groups[:_MOST_GROUPS],
        "attributes": [pair_key(*pair) for own in fields for pair in own],
    }


def _flat(coreset: Coreset) -> tuple[Floats, dict[str, list[float]] | None]:
    dimensions = coreset.schema.dimensions
    has_bits = coreset.metric.name in BIT_METRICS
    if dimensions <= 2 and not has_bits:
        return coreset.points.coords[coreset.pivots] @ np.eye(dimensions, 2), None
    vectors = coreset.points.vectors[coreset.pivots]
    if has_bits:
        vectors = bits_in_space(coreset.points.coords[coreset.pivots], coreset.metric.name)
    origin, plane = vectors.mean(axis=0), principal_plane(vectors)
    axes = {"origin": origin.tolist(), "x": plane[:, 0].tolist(), "y": plane[:, 1].tolist()}
    return (vectors - origin) @ plane, axes


def _sample(weights: Array, most: int) -> Ints:
    """Half are the lightest cells, where the outliers are, and half are spread over the rest."""
    if len(weights) <= most:
        return np.arange(len(weights))
    lightest, rest = np.split(np.argsort(weights, kind="stable"), [most // 2])
    spread = np.linspace(0, len(rest) - 1, most - len(lightest)).astype(np.int64)
    return np.sort(np.append(lightest, rest[spread]))
