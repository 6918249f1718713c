"""Haversine and angular distance: arcs between unit vectors, compared by their chords."""

from __future__ import annotations

import math

import numpy as np

from kcenter.arrays import Array, Floats
from kcenter.errors import InputError
from kcenter.jit import inlined, kernel, summing_kernel
from kcenter.metrics.base import Norm
from kcenter.metrics.norms import NormMetric

EARTH_RADIUS_KM = 6371.0088
#: Two ways to write one direction can differ by this squared chord, from rounding alone.
_NOISE = 1e-30
#: And opposite directions can fall short of 4 by as much as this.
_OPPOSITE = 4 - 4e-15
#: Taylor's series, highest term first. Within 45 degrees they are good to the last bit.
_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1)])
_COSINE = np.array([(-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1)])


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

    def gap_growth(self, distances: Floats) -> tuple[Floats | float, Floats | float]:
        # A chord is concave in its arc, so it stays below its tangent.
        halves = np.minimum(distances / (2 * self.radius), np.pi / 2)
        slopes = np.cos(halves) / self.radius
        return 4 * np.sin(halves) * slopes, slopes * slopes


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
        return _unit_vectors(np.require(coords, None, ["C", "W"]))


@kernel
def _half_chords(gaps: Floats) -> Floats:
    halves = np.empty(len(gaps))
    for i in range(len(gaps)):
        half = np.sqrt(gaps[i]) / 2 if gaps[i] > _NOISE else 0.0
        halves[i] = half if gaps[i] < _OPPOSITE else 1.0
    return halves


@inlined
def _sine_and_cosine(degrees: float) -> tuple[float, float]:
    """Unlike the C library's, this vectorises, and is exact at multiples of 90.

    So a pole has one vector whatever its longitude, and so has the antimeridian.
    """
    quarters = np.floor(degrees / 90 + 0.5)
    angle = (degrees - 90 * quarters) * (np.pi / 180)
    square, sine, cosine = angle * angle, 0.0, 0.0
    for term in range(len(_SINE)):
        sine, cosine = sine * square + _SINE[term], cosine * square + _COSINE[term]
    sine *= angle
    turn = int(quarters)
    sine, cosine = (cosine, -sine) if turn & 1 else (sine, cosine)
    return (-sine, -cosine) if turn & 2 else (sine, cosine)


@kernel
def _on_globe(degrees: Floats) -> Floats:
    vectors = np.empty((len(degrees), 3))
    given, flat = degrees.reshape(-1), vectors.reshape(-1)
    for i in range(len(degrees)):
        height, ring = _sine_and_cosine(given[2 * i])
        east, front = _sine_and_cosine(given[2 * i + 1])
        flat[3 * i], flat[3 * i + 1], flat[3 * i + 2] = ring * front, ring * east, height
    return vectors


@summing_kernel
def _unit_vectors(coords: Array) -> Floats:
    vectors = np.empty(coords.shape)
    for i in range(len(coords)):
        row, unit, total = coords[i], vectors[i], 0.0
        for axis in range(len(row)):
            unit[axis] = row[axis]
        for axis in range(len(row)):
            total += unit[axis] * unit[axis]
        if total < 1e-200:
            # The squares of a tiny vector lose their digits, or vanish.
            unit /= np.abs(unit).max()
            total = (unit * unit).sum()
        scale = 1 / np.sqrt(total)
        for axis in range(len(row)):
            unit[axis] *= scale
    return vectors
