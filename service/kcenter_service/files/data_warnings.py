"""Signs that the points, or the question, are not what the user thinks.

The first pass over the files fills a `Survey`, whose memory does not grow with the points. Each
`about_` function looks in it for one kind of mistake, and yields sentences for the user.
"""

import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import takewhile
from typing import Any

import numpy as np

from kcenter.arrays import Floats
from kcenter.batch import Batch
from kcenter.metrics.names import BIT_METRICS
from kcenter.points.labels import keys_of, pair_key
from kcenter.question import OTHERS, Question
from kcenter_service.files.axes import Axes
from kcenter_service.records import values
from kcenter_service.records.flaws import Flaw
from kcenter_service.wording import shorten, suggest

#: The sample is as large as a picture can use, and smaller where points have many coordinates.
_MOST_POINTS = 20_000
_MOST_COORDINATES = 2**20
_FEWEST_POINTS = 100
#: Beyond so many groups, no nearest name is suggested.
_MOST_GROUPS = 10_000
#: The most unknown groups that are named.
_NAMED_GROUPS = 5
#: A column this many times as spread as any other makes 99% of a squared distance to it.
_DOMINANT_SPREAD = 10
#: Hardly anyone lives outside these latitudes.
_SOUTH, _NORTH = -60, 72
#: In degrees. The nearest land is five degrees from 0,0, so real data seldom comes this close.
_NEAR_ORIGIN = 2
#: A swap is possible if this share of the first rows would be valid with it.
_VALID_IF_SWAPPED = 0.9
#: Latitudes beyond the poles suggest a swap once they are this share of the points. A single one
#: may be a typing error, and needs the larger share.
_BEYOND_POLES_SHARE = 0.01
_LONE_BEYOND_POLES_SHARE = 0.1
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")


class Survey:
    """A uniform sample, the names of the groups, and a count of the points at the origin."""

    def __init__(self, dimensions: int) -> None:
        self.points = self.at_origin = 0
        self.sample: Floats = np.empty((0, dimensions))
        self._groups: set[str] = set()
        self._size = max(_FEWEST_POINTS, min(_MOST_POINTS, _MOST_COORDINATES // dimensions))
        # Each point gets a random key, and the points with the lowest keys are the sample.
        self._keys: Floats = np.empty(0)
        self._random = np.random.default_rng(0)

    @property
    def groups(self) -> set[str] | None:
        """Every name that a quota can count, unless there were too many to keep."""
        return self._groups if len(self._groups) <= _MOST_GROUPS else None

    def add(self, batch: Batch) -> None:
        """Take more points into account."""
        coords = batch.coords
        self.points += len(coords)
        if coords.shape[1] == 2:
            self.at_origin += int(np.count_nonzero((coords[:, 0] == 0) & (coords[:, 1] == 0)))
        self._update_sample(coords)
        if self.groups is not None:
            self._groups |= quota_keys(batch)

    def _update_sample(self, coords: Floats) -> None:
        keys = self._random.random(len(coords))
        low = keys < (self._keys.max() if len(self._keys) == self._size else 1)
        keys = np.concatenate([self._keys, keys[low]])
        kept = np.argpartition(keys, min(self._size, len(keys)) - 1)[: self._size]
        self._keys, self.sample = keys[kept], np.concatenate([self.sample, coords[low]])[kept]


def quota_keys(batch: Batch) -> set[str]:
    """Every name by which a quota can count these points."""
    keys: set[str] = set()
    for group in () if batch.groups is None else batch.groups.values:
        path = group if isinstance(group, tuple) else (group,)
        keys.update(keys_of(tuple(takewhile(lambda part: part is not None, path))))
    if batch.tags is not None:
        keys.update(*batch.tags.values)
    for field, column in (batch.attributes or {}).items():
        keys.update(pair_key(field, each) for each in (OTHERS, *column.values) if each is not None)
    return keys


def could_be_swapped(latitudes: Sequence[Any], longitudes: Sequence[Any]) -> bool:
    """Whether the values would be valid the other way round, as metres on a grid are not."""
    valid = []
    for latitude, longitude in zip(latitudes, longitudes, strict=False):
        with suppress(Flaw):
            east, north = values.number(latitude), values.number(longitude)
            valid.append(-180 <= east <= 360 and abs(north) <= 90)
    return sum(valid) >= _VALID_IF_SWAPPED * len(valid)


def swap_warning(axes: Axes, evidence: str) -> str:
    """The sentence on latitude and longitude that seem to have changed places."""
    first, second = (repr(shorten(name)) for name in axes.names)
    return (
        f"Latitude and longitude look swapped: {evidence}. {first} was taken as the latitude and "
        f"{second} as the longitude; if that is wrong, exchange them in the file or, where their "
        "names do not say which is which, in --coords."
    )


def about_places(survey: Survey, axes: Axes, beyond_poles: int) -> Iterator[str]:
    """Swapped axes, degrees measured in a plane, and 0,0 for a missing place.

    `beyond_poles` rows were rejected for their latitude.
    """
    if (indices := axes.on_earth) is None:
        return
    latitudes, longitudes = (survey.sample[:, index] for index in indices)
    if axes.metric == "haversine":
        if evidence := _swap_evidence(survey, axes, beyond_poles):
            yield swap_warning(axes, evidence)
    elif axes.metric != "angular" and max(abs(latitudes).max(), abs(longitudes).max()) <= 360:
        yield (
            f"Degrees of latitude and longitude are measured as {axes.metric}, which stretches "
            "east and west away from the equator; --metric haversine on those two measures km."
        )
    away = np.hypot(latitudes, longitudes)
    if survey.at_origin and away.any() and away[away > 0].min() > _NEAR_ORIGIN:
        count = "1 point is" if survey.at_origin == 1 else f"{survey.at_origin:,} points are"
        yield (
            f"{count} at exactly 0,0, in the open sea, which often stands for a missing place; "
            "to skip such rows, leave their coordinates empty."
        )


def about_scales(sample: Floats, axes: Axes) -> Iterator[str]:
    """One column that decides all distances, among points that are not standardized."""
    has_one_scale = axes.metric in ("haversine", "angular", *BIT_METRICS)
    if has_one_scale or (axes.on_earth and len(axes.names) == 2):
        return
    spreads = np.where(np.ptp(sample, axis=0) > 0, sample.std(axis=0), 0)
    if np.count_nonzero(spreads) < 2:
        return
    second, first = np.argsort(spreads)[-2:]
    if spreads[first] >= _DOMINANT_SPREAD * spreads[second]:
        yield (
            f"The scale of {shorten(axes.names[first])!r} swamps the other columns: its standard "
            f"deviation is {spreads[first]:.3g}, and the next is {spreads[second]:.3g}. Unless "
            "they share a unit, --standardize gives each the same say."
        )


def about_groups(
    groups: set[str] | None, question: Question, messages: Sequence[str]
) -> Iterator[str]:
    """The nearest name for each unknown group, unless `messages` offers one already."""
    if not groups or len(groups) > _MOST_GROUPS:
        return
    asked = {**(question.quotas or {}), **(question.at_least or {})}
    for name in [name for name in asked if name != OTHERS and name not in groups][:_NAMED_GROUPS]:
        if not any(repr(name) in text and "did you mean" in text for text in messages):
            # The value of an attribute is easily given without its field.
            fuller = [key for key in groups if key.casefold().endswith(f":{name.casefold()}")]
            advice = f"did you mean {min(fuller)!r}?" if fuller else suggest(name, sorted(groups))
            yield f"No row has the group {shorten(name)!r}; {advice}"


def about_ids(table: str, ids: Sequence[str]) -> Iterator[str]:
    """Ids in a table of distances that look like a sum, or like two spellings of one."""
    if ids[-1].casefold() in _TOTALS:
        yield f"{table} ends with {ids[-1]!r}, which is taken for an id; remove it if it is a sum."
    first: dict[str, str] = {}
    for name in ids:
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (other := first.setdefault(plain, name)) != name:
            yield f"{table} has both {shorten(other)!r} and {shorten(name)!r}, which are two ids."
            return


def _swap_evidence(survey: Survey, axes: Axes, beyond_poles: int) -> str | None:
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
