"""Covering balls with the boxes of one grid, in up to three Euclidean dimensions or on a sphere.

Balls that overlap share their boxes, so the boxes may be far narrower than the balls and yet
not many more.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Floats, Ints, ranges
from kcenter.metrics.base import MARGIN, Metric, Norm
from kcenter.metrics.spheres import Arc

#: A box's number has this many bits for each axis.
_BITS = 20
#: Farther from the origin than so many boxes, rounding would exceed the margin.
_FARTHEST = 1e7


@dataclass(frozen=True)
class Boxes:
    """Ball `ball[i]` meets box `box[i]`, whose center is `centers[box[i]]`."""

    ball: Ints
    box: Ints
    centers: Floats


def dimensions_of(metric: Metric, width: int) -> int | None:
    """How many dimensions the grid has, or `None` if vectors of this width get none."""
    if isinstance(metric, Arc):
        return 2 if width == 3 else None
    return width if metric.norm == Norm.SQUARES and width <= 3 else None


def boxes_meeting(metric: Metric, vectors: Floats, radii: Floats, slack: float) -> Boxes | None:
    """Boxes such that each point of a ball is within `slack` of the center of one of its own.

    It is `None` if the numbers of so fine a grid would not be exact, or a ball on a sphere is
    not convex.
    """
    slack, radii = slack * (1 - MARGIN), radii * (1 + MARGIN)
    if isinstance(metric, Arc):
        return _on_sphere(vectors, radii / metric.radius, slack / metric.radius)
    return _in_space(vectors, radii, 2 * slack / vectors.shape[1] ** 0.5)


def onto_balls(
    metric: Metric, points: Floats, vectors: Floats, radii: Floats
) -> tuple[Ints, Floats]:
    """The points that are outside their balls, and the nearest point of its ball to each.

    A ball is convex, so that one is no farther than the point itself from anything in the ball.
    """
    away = points - vectors
    outside = np.flatnonzero(np.einsum("ij,ij->i", away, away) > metric.to_gap(radii))
    away, vectors, radii = away[outside], vectors[outside], radii[outside, None]
    if isinstance(metric, Arc):
        away -= vectors * np.einsum("ij,ij->i", away, vectors)[:, None]
        vectors, radii = vectors * np.cos(radii / metric.radius), np.sin(radii / metric.radius)
    return outside, vectors + away * radii / np.linalg.norm(away, axis=1, keepdims=True)


def _in_space(vectors: Floats, radii: Floats, side: float) -> Boxes | None:
    origin = vectors.min(0) - radii.max()
    extent = (vectors.max(0) + radii.max() - origin).max()
    if extent >= side * (2**_BITS - 2) or np.abs(vectors).max() > side * _FARTHEST:
        return None
    positions, ball = (vectors - origin) / side + 1, np.arange(len(vectors))
    left, keys = radii / side + MARGIN, np.zeros(len(vectors), np.int64)
    for axis in range(vectors.shape[1]):
        own = positions[ball, axis]
        which, step = ranges(np.floor(own - left).astype(int), np.floor(own + left).astype(int))
        ball, keys, left = ball[which], keys[which] << _BITS | step, left[which]
        used = np.maximum(np.abs(step + 0.5 - own[which]) - 0.5, 0)
        left = np.sqrt(np.maximum(left**2 - used**2, 0))
    keys, box = np.unique(keys, return_inverse=True)
    steps = keys[:, None] >> _BITS * np.arange(vectors.shape[1])[::-1] & 2**_BITS - 1
    return Boxes(ball, box, origin + (steps - 0.5) * side)


def _on_sphere(vectors: Floats, radii: Floats, slack: float) -> Boxes | None:
    """Bands of latitude, each cut into boxes that are nowhere wider than it is high."""
    bands = int(np.ceil(np.pi / (slack * 2**0.5)))
    if bands >= 2 ** (_BITS - 1) or radii.max() + slack >= np.pi / 2:
        return None
    side = np.pi / bands
    middles = (np.arange(bands) + 0.5) * side - np.pi / 2
    widest = np.cos(np.maximum(np.abs(middles) - side / 2, 0))
    counts = np.ceil(2 * bands * widest).astype(int)

    # A box that meets a ball has its center within this reach.
    reach = radii + slack * (1 + MARGIN)
    latitudes = np.arctan2(vectors[:, 2], np.hypot(vectors[:, 0], vectors[:, 1]))
    longitudes = np.arctan2(vectors[:, 1], vectors[:, 0])
    lowest = np.maximum(np.ceil((latitudes - reach + np.pi / 2) / side - 0.5), 0)
    highest = np.minimum(np.floor((latitudes + reach + np.pi / 2) / side - 0.5), bands - 1)
    ball, band = ranges(lowest.astype(int), highest.astype(int))

    # The haversine formula, solved for the difference in longitude.
    left = np.sin(reach[ball] / 2) ** 2 - np.sin((middles[band] - latitudes[ball]) / 2) ** 2
    rings = np.maximum(np.cos(middles[band]) * np.cos(latitudes[ball]), 1e-300)
    sideways = 2 * np.arcsin(np.sqrt(np.clip(left, 0, rings) / rings))
    per_turn = counts[band] / (2 * np.pi)
    first = np.ceil((longitudes[ball] - sideways) * per_turn - MARGIN).astype(int)
    last = np.floor((longitudes[ball] + sideways) * per_turn + MARGIN).astype(int)
    which, step = ranges(first, np.minimum(last, first + counts[band] - 1))
    band = band[which]
    keys, box = np.unique(band << _BITS | step % counts[band], return_inverse=True)

    band, step = keys >> _BITS, keys & 2**_BITS - 1
    ring, turn = np.cos(middles[band]), step * (2 * np.pi / counts[band])
    centers = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), np.sin(middles[band])])
    return Boxes(ball[which], box, centers)
