"""Haversine and angular distance: arcs between unit vectors, compared by their chords."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kcenter.arrays import Array, Floats
from kcenter.errors import InputError
from kcenter.jit import helper, lean_kernel, numpy_is_quicker
from kcenter.metrics.base import Norm
from kcenter.metrics.norms import NormMetric

EARTH_RADIUS_KM = 6371.0088
#: Two ways to write one direction can differ by this squared chord, from rounding alone.
_NOISE = 1e-30
#: And opposite directions can fall short of 4 by as much as this.
_OPPOSITE = 4 - 4e-15
#: The squares of a vector that is shorter than the root of this lose their digits, or vanish.
_TINY_SQUARE = 1e-200
#: What NumPy takes to put a point on the globe.
_GLOBE_STEPS = 100
#: Taylor's series, highest term first. Within 45 degrees they are good to the last bit.
_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1)])
_COSINE = np.array([(-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1)])


class Arc(NormMetric):
    """The length of the shortest arc on a sphere."""

    def __init__(self, name: str, radius: float) -> None:
        super().__init__(name, Norm.SQUARES)
        self.radius = radius

    def to_distance(self, gaps: Floats) -> Floats:
        arcs = np.sqrt(gaps)
        arcs *= 0.5
        arcs[gaps <= _NOISE], arcs[gaps >= _OPPOSITE] = 0, 1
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
        degrees, vectors = super().embed(coords), np.empty((len(coords), 3))
        if numpy_is_quicker(_GLOBE_STEPS * len(degrees)):
            height, ring = _sines_and_cosines(degrees[:, 0])
            east, front = _sines_and_cosines(degrees[:, 1])
            return np.column_stack([ring * front, ring * east, height])
        _fill_globe(degrees.reshape(-1), vectors.reshape(-1))
        return vectors


class Angular(Arc):
    """Radians between directions."""

    normalises = True

    def __init__(self) -> None:
        super().__init__("angular", 1.0)

    def embed(self, coords: Array) -> Floats:
        vectors = np.array(coords, float, order="C")
        squares = np.einsum("ij,ij->i", vectors, vectors)
        if len(tiny := np.flatnonzero(squares < _TINY_SQUARE)):
            vectors[tiny] /= np.abs(vectors[tiny]).max(1, keepdims=True)
            squares[tiny] = np.einsum("ij,ij->i", vectors[tiny], vectors[tiny])
        vectors *= (1 / np.sqrt(squares))[:, None]
        return vectors


def _taylor(degrees: Any) -> tuple[Any, Any, Any]:
    """The nearest whole number of quarter turns, and the sine and cosine of what is left.

    Unlike the C library's, this vectorises, and is exact at multiples of 90. So a pole has one
    vector whatever its longitude, and so has the antimeridian.
    """
    quarters = np.floor(degrees / 90 + 0.5)
    angle = (degrees - 90 * quarters) * (np.pi / 180)
    square, sine, cosine = angle * angle, 0.0, 0.0
    for term in range(len(_SINE)):
        sine, cosine = sine * square + _SINE[term], cosine * square + _COSINE[term]
    return quarters, sine * angle, cosine


_compiled_taylor = helper(_taylor)


def _sines_and_cosines(degrees: Floats) -> tuple[Floats, Floats]:
    quarters, sine, cosine = _taylor(degrees)
    turn, cycle = quarters.astype(int), [sine, cosine, -sine, -cosine]
    return np.choose(turn % 4, cycle), np.choose((turn + 1) % 4, cycle)


@helper
def _sine_and_cosine(degrees: float) -> tuple[float, float]:
    quarters, sine, cosine = _compiled_taylor(degrees)
    sine, cosine = (cosine, -sine) if int(quarters) & 1 else (sine, cosine)
    return (-sine, -cosine) if int(quarters) & 2 else (sine, cosine)


@lean_kernel
def _fill_globe(degrees: Floats, flat: Floats) -> None:
    for i in range(len(degrees) // 2):
        height, ring = _sine_and_cosine(degrees[2 * i])
        east, front = _sine_and_cosine(degrees[2 * i + 1])
        flat[3 * i], flat[3 * i + 1], flat[3 * i + 2] = ring * front, ring * east, height
