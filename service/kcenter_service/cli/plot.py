"""`--plot`: points, centers, radii and outliers in a picture.

A `Projection` lays the points, and the balls around the centers, flat: on a map for latitude and
longitude, and otherwise in a plane.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import IO, Any, Protocol

import numpy as np
from matplotlib import colormaps, style
from matplotlib.axes import Axes as Panel
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from kcenter.arrays import Floats
from kcenter.display import inert
from kcenter.metrics.names import BIT_METRICS
from kcenter.metrics.spheres import EARTH_RADIUS_KM
from kcenter_service.cli.assign import NearestCenters
from kcenter_service.cli.destinations import Backdrop
from kcenter_service.cli.output import facts
from kcenter_service.exports import Json
from kcenter_service.files.axes import Axes
from kcenter_service.pca import bit_length, bits_in_space, principal_plane
from kcenter_service.wording import shorten

# On top of the defaults, so that no matplotlibrc can hand the data's text to TeX.
_STYLE: Any = ["default", {"text.parse_math": False, "svg.fonttype": "none", "font.size": 9}]
#: The answer's figures that the title shows.
_TITLED = ("points", "centers", "radius", "lower bound", "objective", "value", "upper bound")
_COVER_TITLED = ("centers", "lower bound", "radius", "covered", "upper bound")
#: Without red, which is for outliers.
_COLOURS = np.delete(colormaps["tab10"](range(10)), 3, axis=0)
_INCHES = (10, 7)
_DOTS_PER_INCH = 150
#: More centers than this are drawn smaller, and with no names.
_MOST_LABELS = 40
_LABEL_CHARACTERS = 30
#: The dots of all points share this area, in square points, within the bounds for one dot.
_TOTAL_DOT_AREA = 8000
_DOT_AREAS = (2, 16)
#: More points than this become one image, which keeps an SVG or a PDF small.
_MOST_VECTOR_POINTS = 2000
#: The angles at which an outline is drawn, half a degree apart.
_TURN = np.linspace(0, 2 * np.pi, 721)
#: Turns those angles off the axes, where a whole side of a square ball is farthest.
_OFF_AXIS = 1e-3
#: In degrees. Points that leave no wider gap lie all round the globe, and get the usual map.
_NARROWEST_GAP = 60
#: The most that a map is stretched upwards, which near a pole would have no bound.
_MOST_STRETCH = 5
_LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 1}


def draw(
    file: IO[bytes],
    kind: str,
    answer: Json,
    axes: Axes,
    fixed: Sequence[Sequence[float]],
    backdrop: Backdrop,
) -> None:
    """Write the picture as `kind`: png, svg or pdf."""
    with style.context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=_INCHES, layout="constrained")
        panel = figure.add_subplot()
        stated = dict(facts(answer, axes.measure))
        titled = _COVER_TITLED if "covered" in answer else _TITLED
        panel.set_title("    ".join(f"{name}: {stated[name]}" for name in titled if name in stated))
        finder = NearestCenters(answer, axes.metric or "euclidean", fixed)
        if backdrop.fixed_names and fixed:
            finder.names[-len(fixed) :] = backdrop.fixed_names
        if finder.places or backdrop.sample is not None:
            _draw_points(panel, answer, axes, finder, backdrop)
        figure.savefig(file, format=kind, dpi=_DOTS_PER_INCH, bbox_inches="tight")


def _draw_points(
    panel: Panel, answer: Json, axes: Axes, finder: NearestCenters, backdrop: Backdrop
) -> None:
    sample = backdrop.sample
    width = len(finder.places[0]) if sample is None else sample.shape[1]
    points = np.empty((0, width)) if sample is None else sample
    centers = np.reshape(finder.places, (-1, width))
    # Beside a table of distances, the demand may have no coordinates like those of the sites.
    listed = (answer.get("outliers") or []) if axes.is_measured or sample is not None else []
    outliers = np.reshape([one["coords"] for one in listed], (-1, width))
    sites = np.empty((0, width)) if backdrop.sites is None else backdrop.sites
    radius = answer.get("radius") if axes.is_measured else None
    if len(points):
        owners, distances = backdrop.served or finder.nearest(points)
        if "outliers" not in answer or answer.get("uncovered", 0) > len(listed):
            outliers = points[distances > finder.reach]
    every = np.concatenate([points, centers, outliers, sites])
    view: Projection = (
        GlobeProjection(every)
        if axes.metric == "haversine"
        else PlaneProjection(every, axes, finder)
    )

    def mark(coords: Floats, label: str, **looks: Any) -> None:
        if len(coords):
            across, upwards = view.flat(coords).T
            panel.scatter(across, upwards, label=label, **looks)

    if len(points):
        label = "points" if len(points) == answer["points"] else f"a sample of {len(points):,}"
        size = float(np.clip(_TOTAL_DOT_AREA / len(points), *_DOT_AREAS))
        colours = _COLOURS[owners % len(_COLOURS)]
        as_image = len(points) > _MOST_VECTOR_POINTS
        mark(points, label, s=size, c=colours, linewidths=0, rasterized=as_image)
    many = len(sites) > _MOST_VECTOR_POINTS
    hollow = {"facecolors": "none", "edgecolors": "0.3", "linewidths": 0.6, "rasterized": many}
    mark(sites, "sites", s=4 if many else 24, marker="^", **hollow)
    if radius and len(centers):
        lines = [line for center in centers for line in view.outlines(center, radius)]
        panel.add_collection(LineCollection(lines, colors="0.4", linewidths=0.6, label="radius"))
    chosen = len(answer["centers"])
    bold = {"c": "black", "edgecolors": "white", "linewidths": 0.6, "zorder": 3}
    mark(centers[:chosen], "centers", s=130 if chosen <= _MOST_LABELS else 40, marker="*", **bold)
    mark(centers[chosen:], "fixed centers", s=45, marker="s", **bold)
    mark(
        outliers,
        "uncovered" if "covered" in answer else "outliers",
        s=36,
        marker="x",
        c="tab:red",
        zorder=3,
    )
    if 0 < len(centers) <= _MOST_LABELS:
        looks: Any = {"textcoords": "offset points", "bbox": _LABEL_BOX}
        for name, (across, upwards) in zip(finder.names, view.flat(centers), strict=True):
            panel.annotate(_label(name), (across, upwards), (6, 6), **looks)
    _frame(panel, view)


def _frame(panel: Panel, view: Projection) -> None:
    panel.set(xlabel=_label(view.labels[0]), ylabel=_label(view.labels[1]), aspect=view.aspect)
    panel.autoscale_view()
    if isinstance(view, GlobeProjection):
        panel.set_xlim(*np.clip(panel.get_xlim(), view.west, view.west + 360))
        panel.set_ylim(*np.clip(panel.get_ylim(), -90, 90))
        panel.xaxis.set_major_formatter(lambda east, _: f"{180 - (180 - east) % 360:.8g}")
    else:
        panel.set_adjustable("datalim")
        panel.ticklabel_format(useOffset=False, scilimits=(-5, 9))
    panel.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)


def _label(text: str) -> str:
    return inert(shorten(text, _LABEL_CHARACTERS))


class Projection(Protocol):
    """A way to draw points in two dimensions."""

    labels: tuple[str, str]
    #: How much longer a unit is drawn upwards than across.
    aspect: float

    def flat(self, coords: Floats) -> Floats:
        """Two coordinates for each row."""

    def outlines(self, center: Floats, radius: float) -> Iterator[Floats]:
        """Lines around all that is within `radius`."""


class GlobeProjection:
    """Longitude across and latitude up, cut open at the widest gap between the points."""

    labels = "longitude", "latitude"

    def __init__(self, coords: Floats) -> None:
        around = np.sort(coords[:, 1] % 360)
        gaps = np.diff(around, append=around[0] + 360)
        widest = int(gaps.argmax())
        #: The longitude of the left edge.
        self.west = float(around[widest] + gaps[widest] / 2) % 360 - 360
        if gaps[widest] < _NARROWEST_GAP:
            self.west = -180.0
        middle = (coords[:, 0].min() + coords[:, 0].max()) / 2
        self.aspect = 1 / max(float(np.cos(np.radians(middle))), 1 / _MOST_STRETCH)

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


class PlaneProjection:
    """One or two coordinates as they are; more along their two principal components."""

    def __init__(self, coords: Floats, axes: Axes, finder: NearestCenters) -> None:
        self._metric, self._vectors = axes.metric, finder.vectors
        if axes.metric in BIT_METRICS:
            self._vectors = lambda coords: bits_in_space(coords, axes.metric)
        dimensions = coords.shape[1]
        self._basis: Floats = np.eye(dimensions, 2)
        self._stretch: Floats = np.ones(2)
        self._as_given = dimensions <= 2 and axes.metric not in ("angular", *BIT_METRICS)
        if self._as_given:
            first, second, *_ = *axes.named(dimensions), ""
            self.labels = first, second
            if finder.scale:
                self._stretch[:dimensions] = np.where(
                    finder.scale.deviations > 0, finder.scale.deviations, 1
                )
            if axes.on_map and (unit := axes.on_map.crs.unit):
                self.labels = f"{first} ({unit})", f"{second} ({unit})"
            if axes.is_north_first:
                self._basis, self._stretch = self._basis[:, ::-1], self._stretch[::-1]
                self.labels = self.labels[1], self.labels[0]
        else:
            self.labels = "first principal component", "second principal component"
            self._basis = principal_plane(self._vectors(coords))
        self.aspect = float(self._stretch[0] / self._stretch[1])

    def flat(self, coords: Floats) -> Floats:
        return (coords if self._as_given else self._vectors(coords)) @ self._basis

    def outlines(self, center: Floats, radius: float) -> Iterator[Floats]:
        """The ball's projection: in each direction of the picture, its farthest point."""
        # On a line that would be a mere stroke, so the ball gets a second dimension.
        basis = self._basis if self._basis[:, 1].any() else np.eye(2)
        toward = np.column_stack([np.cos(_TURN + _OFF_AXIS), np.sin(_TURN + _OFF_AXIS)]) @ basis.T
        if self._metric == "chebyshev":
            toward = np.sign(toward)
        elif self._metric == "manhattan":
            toward = np.sign(toward) * (abs(toward).argmax(axis=1)[:, None] == range(len(basis)))
        elif self._metric == "angular":
            radius = 2 * np.sin(radius / 2)
        elif self._metric in BIT_METRICS:
            radius = bit_length(radius, self._metric)
        yield self.flat(center[None]) + radius * (toward @ basis) * self._stretch
