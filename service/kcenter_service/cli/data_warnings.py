"""Signs that the points, or the question, are not what the user thinks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from kcenter.arrays import Floats
from kcenter.question import OTHERS, Question
from kcenter_service.cli.survey import Survey
from kcenter_service.exports import Axes
from kcenter_service.records import values
from kcenter_service.records.flaws import Flaw
from kcenter_service.wording import shorten, suggest

#: A column this many times as spread as any other makes 99% of a squared distance to it.
_SWAMPING = 10
#: Hardly anyone lives outside these latitudes.
_SOUTH, _NORTH = -60, 72
_NAMED = 5


def could_be_swapped(latitudes: Sequence[Any], longitudes: Sequence[Any]) -> bool:
    """Whether a file's first values leave it possible. Metres on a map's grid do not."""
    verdicts = []
    for latitude, longitude in zip(latitudes, longitudes, strict=False):
        with suppress(Flaw):
            east, north = values.number(latitude), values.number(longitude)
            verdicts.append(-180 <= east <= 360 and abs(north) <= 90)
    return sum(verdicts) >= 0.9 * len(verdicts)


def swapped(axes: Axes, evidence: str) -> str:
    """The sentence on latitude and longitude that seem to have changed places."""
    first, second = (repr(shorten(name)) for name in axes.names)
    return (
        f"Latitude and longitude look swapped: {evidence}. {first} was taken as the latitude and "
        f"{second} as the longitude; if that is wrong, exchange them in the file or, where their "
        "names do not say which is which, in --coords."
    )


def about_places(survey: Survey, axes: Axes, beyond_poles: int) -> Iterator[str]:
    """`beyond_poles` rows were rejected for their latitude."""
    if (places := axes.on_earth) is None:
        return
    latitudes, longitudes = (survey.sample[:, place] for place in places)
    if axes.metric == "haversine":
        if evidence := _swap_evidence(survey, axes, beyond_poles):
            yield swapped(axes, evidence)
    elif axes.metric != "angular" and max(abs(latitudes).max(), abs(longitudes).max()) <= 360:
        yield (
            f"Degrees of latitude and longitude are measured as {axes.metric}, which stretches "
            "east and west away from the equator; --metric haversine on those two measures km."
        )
    # The nearest land is five degrees from there.
    away = np.hypot(latitudes, longitudes)
    if survey.at_origin and away.any() and away[away > 0].min() > 2:
        count = "1 point is" if survey.at_origin == 1 else f"{survey.at_origin:,} points are"
        yield (
            f"{count} at exactly 0,0, in the open sea, which often stands for a missing place; "
            "to skip such rows, leave their coordinates empty."
        )


def about_scales(sample: Floats, axes: Axes) -> Iterator[str]:
    """For points that are not standardized."""
    if axes.metric in ("haversine", "angular") or (axes.on_earth and len(axes.names) == 2):
        return
    spreads = np.where(np.ptp(sample, axis=0) > 0, sample.std(axis=0), 0)
    if np.count_nonzero(spreads) < 2:
        return
    second, first = np.argsort(spreads)[-2:]
    if spreads[first] >= _SWAMPING * spreads[second]:
        yield (
            f"The scale of {shorten(axes.names[first])!r} swamps the other columns: its standard "
            f"deviation is {spreads[first]:.3g}, and the next is {spreads[second]:.3g}. Unless "
            "they share a unit, --standardize gives each the same say."
        )


def about_groups(survey: Survey, question: Question, said: Sequence[str]) -> Iterator[str]:
    """The nearest name for each unknown group, unless `said` offers one already."""
    if not (groups := survey.groups):
        return
    asked = {**(question.quotas or {}), **(question.at_least or {})}
    for name in [name for name in asked if name != OTHERS and name not in groups][:_NAMED]:
        if not any(repr(name) in text and "did you mean" in text for text in said):
            yield f"No row has the group {shorten(name)!r}; {suggest(name, sorted(groups))}"


def _swap_evidence(survey: Survey, axes: Axes, beyond_poles: int) -> str | None:
    latitudes, longitudes = survey.sample.T
    if abs(longitudes).max() > 90:
        return None
    # One slip among many rows is no pattern.
    if beyond_poles >= survey.points * (0.01 if beyond_poles > 1 else 0.1):
        return f"the latitude is beyond ±90 in {beyond_poles:,} of the rows, and no longitude is"
    if np.mean(_is_polar(latitudes) & ~_is_polar(longitudes)) > 0.5:
        return "most points are in the Antarctic or the high Arctic"
    if [name.casefold() for name in axes.names] == ["x", "y"]:
        return "x is usually the longitude"
    return None


def _is_polar(latitudes: Floats) -> Any:
    return (latitudes < _SOUTH) | (latitudes > _NORTH)
