"""Signs that the points are not what the user thinks.

A pass over them fills a `PointSurvey`, whose memory does not grow with the points. Each `about_`
function looks in it for one kind of mistake, and yields sentences for the user.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kcenter.arrays import Array, Floats
from kcenter.display import shorten
from kcenter.metrics.names import BIT_METRICS
from kcenter.points.axis_names import NamedAxes, axis_of, plane_axis

#: The sample is as large as a picture can use, and smaller where points have many coordinates.
_MOST_POINTS = 20_000
_MOST_COORDINATES = 2**20
_FEWEST_POINTS = 100
#: A column this many times as spread as any other makes 99% of a squared distance to it.
_DOMINANT_SPREAD = 10
#: Hardly anyone lives outside these latitudes.
_SOUTH, _NORTH = -60, 72
#: In degrees. The nearest land is five degrees from 0,0, so real data seldom comes this close.
_NEAR_ORIGIN = 2
#: Latitudes beyond the poles suggest a swap once they are this share of the points. A single one
#: may be a typing error, and needs the larger share.
_BEYOND_POLES_SHARE = 0.01
_LONE_BEYOND_POLES_SHARE = 0.1
#: Places in degrees are far from 0,0 for how widely they are spread, which few other numbers with
#: fractions are. They are at least this many degrees from it.
_FAR_FROM_ORIGIN = 15
#: So near to the equator, degrees in a plane are within 1% of the true proportions.
_TROPICS = 8


class PointSurvey:
    """A uniform sample, and a count of the points at the origin."""

    def __init__(self, dimensions: int) -> None:
        self.points = self.at_origin = 0
        self.sample: Floats = np.empty((0, dimensions))
        self._size = max(_FEWEST_POINTS, min(_MOST_POINTS, _MOST_COORDINATES // dimensions))
        # Each point gets a random key, and the points with the lowest keys are the sample.
        self._keys: Floats = np.empty(0)
        self._random = np.random.default_rng(0)

    def see(self, coords: Array) -> None:
        """Take more points into account."""
        self.points += len(coords)
        if coords.shape[1] == 2:
            self.at_origin += int(np.count_nonzero((coords[:, 0] == 0) & (coords[:, 1] == 0)))
        self._update_sample(coords)

    def _update_sample(self, coords: Floats) -> None:
        keys = self._random.random(len(coords))
        low = keys < (self._keys.max() if len(self._keys) == self._size else 1)
        keys = np.concatenate([self._keys, keys[low]])
        kept = np.argpartition(keys, min(self._size, len(keys)) - 1)[: self._size]
        self._keys, self.sample = keys[kept], np.concatenate([self.sample, coords[low]])[kept]


def swap_warning(axes: NamedAxes, evidence: str) -> str:
    """The sentence on latitude and longitude that seem to have changed places."""
    first, second = (repr(shorten(name)) for name in axes.names)
    return (
        f"Latitude and longitude look swapped: {evidence}. {first} was taken as the latitude and "
        f"{second} as the longitude; if that is wrong, {axes.TO_SWAP}."
    )


def about_places(survey: PointSurvey, axes: NamedAxes, beyond_poles: int) -> Iterator[str]:
    """Swapped axes, degrees measured in a plane, and 0,0 for a missing place.

    `beyond_poles` rows were rejected for their latitude.
    """
    if (indices := axes.on_earth) is None:
        yield from _about_unnamed_degrees(survey.sample, axes)
        return
    latitudes, longitudes = (survey.sample[:, index] for index in indices)
    if axes.metric == "haversine":
        if evidence := _swap_evidence(survey, axes, beyond_poles):
            yield swap_warning(axes, evidence)
    elif axes.metric != "angular" and max(abs(latitudes).max(), abs(longitudes).max()) <= 360:
        yield (
            f"Degrees of latitude and longitude are measured as {axes.metric}, which stretches "
            f"east and west away from the equator; {axes.TO_MEASURE_KM} on those two measures km."
        )
    away = np.hypot(latitudes, longitudes)
    if survey.at_origin and away.any() and away[away > 0].min() > _NEAR_ORIGIN:
        count = "1 point is" if survey.at_origin == 1 else f"{survey.at_origin:,} points are"
        yield (
            f"{count} at exactly 0,0, in the open sea, which often stands for a missing place; "
            "to skip such rows, leave their coordinates empty."
        )


def about_scales(sample: Floats, axes: NamedAxes) -> Iterator[str]:
    """One column that decides all distances, among points that are not standardized."""
    has_one_scale = axes.metric in ("haversine", "angular", *BIT_METRICS)
    if has_one_scale or ((axes.on_earth or axes.is_projected) and len(axes.names) == 2):
        return
    spreads = np.where(np.ptp(sample, axis=0) > 0, sample.std(axis=0), 0)
    if np.count_nonzero(spreads) < 2:
        return
    second, first = np.argsort(spreads)[-2:]
    if spreads[first] >= _DOMINANT_SPREAD * spreads[second]:
        yield (
            f"The scale of {shorten(axes.names[first])!r} swamps the other columns: its standard "
            f"deviation is {spreads[first]:.3g}, and the next is {spreads[second]:.3g}. Unless "
            f"they share a unit, {axes.TO_STANDARDIZE} gives each the same say."
        )


def _about_unnamed_degrees(sample: Floats, axes: NamedAxes) -> Iterator[str]:
    """Two coordinates whose values look like degrees, though their names do not say so."""
    is_plane = axes.metric in ("euclidean", "manhattan", "chebyshev") and not axes.is_projected
    if not is_plane or len(axes.names) != 2 or len(sample) < 2:
        return
    sizes = abs(sample).max(axis=0)
    said = [axis_of(name) or plane_axis(name) for name in axes.names]
    north = next((at for at in (0, 1) if said[at] in ("lat", "y")), int(sizes[0] > 90))
    if sizes[north] > 90:
        north = 1 - north
    if not _TROPICS < sizes[north] <= 90 or sizes[1 - north] > 180 or (sample % 1 == 0).all():
        return
    # Made-up points usually start at 0 or lie around it, and places seldom do.
    is_away = np.hypot(*sample.T).min() > max(_FAR_FROM_ORIGIN, np.ptp(sample, axis=0).min() / 2)
    is_global = sizes[1 - north] > 100 and (sample.min(axis=0) < 0).all()
    if is_away or is_global:
        first, second = (repr(shorten(axes.names[at])) for at in (north, 1 - north))
        yield (
            f"{first} and {second} look like degrees of latitude and longitude, and are measured "
            f"as {axes.metric}, which stretches east and west away from the equator. If they are, "
            f"name the latitude first and give {axes.TO_MEASURE_KM}, which measures km."
        )


def _swap_evidence(survey: PointSurvey, axes: NamedAxes, beyond_poles: int) -> str | None:
    latitudes, longitudes = survey.sample.T
    if abs(longitudes).max() > 90:
        return None
    share = _BEYOND_POLES_SHARE if beyond_poles > 1 else _LONE_BEYOND_POLES_SHARE
    if beyond_poles >= share * survey.points:
        return f"the latitude is beyond ±90 in {beyond_poles:,} of the rows, and no longitude is"
    if np.mean(_is_polar(latitudes) & ~_is_polar(longitudes)) > 1 / 2:
        return "most points are in the Antarctic or the high Arctic"
    if [name.casefold() for name in axes.names] == ["x", "y"]:
        return "x is usually the longitude"
    return None


def _is_polar(latitudes: Floats) -> Any:
    return (latitudes < _SOUTH) | (latitudes > _NORTH)
