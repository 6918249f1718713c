"""Points, and the balls around centers, laid flat for a picture."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from kcenter.arrays import Floats
from kcenter.metrics.spheres import EARTH_RADIUS_KM
from kcenter_service.cli.serving import Serving
from kcenter_service.exports import Axes
from kcenter_service.pca import principal_plane

_TURN = np.linspace(0, 2 * np.pi, 721)


class Projection(Protocol):
    labels: tuple[str, str]
    #: How much longer a unit is drawn upwards than across.
    aspect: float

    def flat(self, coords: Floats) -> Floats:
        """Two coordinates for each row."""

    def outlines(self, center: Floats, radius: float) -> Iterator[Floats]:
        """Lines around all that is within `radius`."""


class Globe:
    """Longitude across and latitude up, cut open at the widest gap between the points."""

    labels = "longitude", "latitude"

    def __init__(self, coords: Floats) -> None:
        around = np.sort(coords[:, 1] % 360)
        gaps = np.diff(around, append=around[0] + 360)
        widest = int(gaps.argmax())
        #: The left edge. Points all round the globe get the usual map.
        self.west = float(around[widest] + gaps[widest] / 2) % 360 - 360
        if gaps[widest] < 60:
            self.west = -180.0
        middle = (coords[:, 0].min() + coords[:, 0].max()) / 2
        self.aspect = 1 / max(float(np.cos(np.radians(middle))), 0.2)

    def flat(self, coords: Floats) -> Floats:
        return np.column_stack([(coords[:, 1] - self.west) % 360 + self.west, coords[:, 0]])

    def outlines(self, center: Floats, radius: float) -> Iterator[Floats]:
        if (arc := radius / EARTH_RADIUS_KM) >= np.pi:
            return
        ((longitude, latitude),) = self.flat(center[None])
        sine, cosine = np.sin(np.radians(latitude)), np.cos(np.radians(latitude))
        north, east = np.sin(arc) * np.cos(_TURN), np.sin(arc) * np.sin(_TURN)
        up, out = np.cos(arc) * sine + north * cosine, np.cos(arc) * cosine - north * sine
        # Around a pole the line does not close, and its copies a turn apart carry it on.
        across = longitude + np.degrees(np.unwrap(np.arctan2(east, out)))
        upwards = np.degrees(np.arctan2(up, np.hypot(east, out)))
        for shift in (-360, 0, 360):
            if across.max() + shift > self.west and across.min() + shift < self.west + 360:
                yield np.column_stack([across + shift, upwards])


class Plane:
    """One or two coordinates as they are; more along their two principal components."""

    def __init__(self, coords: Floats, axes: Axes, serving: Serving) -> None:
        self._metric, self._vectors = axes.metric, serving.vectors
        dimensions = coords.shape[1]
        self._basis: Floats = np.eye(dimensions, 2)
        self._stretch: Floats = np.ones(2)
        self._as_given = dimensions <= 2 and axes.metric != "angular"
        if self._as_given:
            first, second, *_ = *axes.named(dimensions), ""
            self.labels = first, second
            if serving.scale:
                self._stretch[:dimensions] = np.where(
                    serving.scale.deviations > 0, serving.scale.deviations, 1
                )
        else:
            self.labels = "first principal component", "second principal component"
            self._basis = principal_plane(self._vectors(coords))
        self.aspect = float(self._stretch[0] / self._stretch[1])

    def flat(self, coords: Floats) -> Floats:
        return (coords if self._as_given else self._vectors(coords)) @ self._basis

    def outlines(self, center: Floats, radius: float) -> Iterator[Floats]:
        """The ball's shadow: in each direction of the picture, its farthest point."""
        # On a line that would be a mere stroke, so the ball gets a second dimension.
        basis = self._basis if self._basis[:, 1].any() else np.eye(2)
        toward = np.column_stack([np.cos(_TURN + 1e-3), np.sin(_TURN + 1e-3)]) @ basis.T
        if self._metric == "chebyshev":
            toward = np.sign(toward)
        elif self._metric == "manhattan":
            toward = np.sign(toward) * (abs(toward).argmax(axis=1)[:, None] == range(len(basis)))
        elif self._metric == "angular":
            radius = 2 * np.sin(radius / 2)
        yield self.flat(center[None]) + radius * (toward @ basis) * self._stretch
