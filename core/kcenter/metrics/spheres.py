"""Haversine and angular distance: arcs between unit vectors, compared by their chords."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Array, Floats
from kcenter.errors import InputError
from kcenter.jit import kernel
from kcenter.metrics.base import Norm
from kcenter.metrics.norms import NormMetric

EARTH_RADIUS_KM = 6371.0088
#: Two ways to write one direction can differ by this squared chord, from rounding alone.
_NOISE = 1e-30
#: And opposite directions can fall short of 4 by as much as this.
_OPPOSITE = 4 - 4e-15


class Arc(NormMetric):
    """The length of the shortest arc on a sphere."""

    def __init__(self, name: str, radius: float) -> None:
        super().__init__(name, Norm.SQUARES)
        self.radius = radius

    def to_distance(self, gaps: Floats) -> Floats:
        arcs = _half_chords(gaps.ravel()).reshape(gaps.shape)
        np.arcsin(arcs, out=arcs)
        arcs *= 2 * self.radius
        return arcs

    def to_gap(self, distances: Floats) -> Floats:
        halves = distances / (2 * self.radius)
        chords = 2 * np.sin(np.minimum(halves, np.pi / 2))
        return np.where(halves < np.pi / 2, np.maximum(chords * chords, _NOISE), np.inf)


class Haversine(Arc):
    """Kilometres between latitudes and longitudes in degrees."""

    def __init__(self) -> None:
        super().__init__("haversine", EARTH_RADIUS_KM)

    def require_dimensions(self, dimensions: int) -> None:
        if dimensions != 2:
            raise InputError(
                f"haversine needs latitude and longitude, not {dimensions} coordinates."
            )

    def embed(self, coords: Array) -> Floats:
        return _on_globe(super().embed(coords))


class Angular(Arc):
    """Radians between directions."""

    def __init__(self) -> None:
        super().__init__("angular", 1.0)

    def embed(self, coords: Array) -> Floats:
        return _unit_vectors(super().embed(coords))


@kernel
def _half_chords(gaps: Floats) -> Floats:
    halves = np.empty(len(gaps))
    for i in range(len(gaps)):
        half = np.sqrt(gaps[i]) / 2 if gaps[i] > _NOISE else 0.0
        halves[i] = half if gaps[i] < _OPPOSITE else 1.0
    return halves


@kernel
def _on_globe(degrees: Floats) -> Floats:
    vectors = np.empty((len(degrees), 3))
    for i in range(len(degrees)):
        latitude, longitude = degrees[i, 0], degrees[i, 1]
        # A pole has one vector whatever its longitude, and so has the antimeridian.
        longitude -= 360.0 if longitude >= 180 else 0.0
        ring = 0.0 if abs(latitude) == 90 else np.cos(np.radians(latitude))
        vectors[i, 0] = ring * np.cos(np.radians(longitude))
        vectors[i, 1] = ring * np.sin(np.radians(longitude))
        vectors[i, 2] = np.sin(np.radians(latitude))
    return vectors


@kernel
def _unit_vectors(coords: Floats) -> Floats:
    vectors = np.empty(coords.shape)
    for i in range(len(coords)):
        row, unit = coords[i], vectors[i]
        # Dividing by the largest first keeps the squares of tiny vectors from vanishing.
        largest, total = 0.0, 0.0
        for axis in range(len(row)):
            largest = max(largest, abs(row[axis]))
        for axis in range(len(row)):
            unit[axis] = row[axis] / largest
        for axis in range(len(row)):
            total += unit[axis] * unit[axis]
        unit /= np.sqrt(total)
    return vectors
