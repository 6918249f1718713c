"""The layout: which field of a record plays which part in a point.

A stream's settings state its layout, and a file's layout comes from flags and from its columns.
Where the user names no metric, the names of the coordinates choose it.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from kcenter.errors import InputError
from kcenter.metrics.names import BIT_METRICS, canonical
from kcenter.question import Question
from kcenter_service.records import limits
from kcenter_service.records.paths import last_key

#: The field that names a point when the layout names none.
DEFAULT_ID = "id"
_LATITUDE = frozenset({"lat", "latitude"})
_LONGITUDE = frozenset({"lon", "lng", "long", "longitude"})


@dataclass(frozen=True)
class Layout:
    """The name of the field for each part of a point. A lone name in `coords` may hold an array."""

    coords: tuple[str, ...]
    dimensions: int
    metric: str = "euclidean"
    id: str | None = None
    #: Nested groups, the outermost first.
    group: tuple[str, ...] = ()
    tags: str | None = None
    cost: str | None = None
    weight: str | None = None
    eligible: str | None = None
    keep: tuple[str, ...] = ()
    time: str | None = None
    #: The path of a list of points inside each record of a stream.
    records: str | None = None
    #: Whether each key of a stream has one live point.
    latest: bool | None = None
    #: Further fields that quotas count, each independently of the others.
    attributes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        coords: Sequence[str],
        dimensions: int | None = None,
        metric: str | None = None,
        **parts: Any,
    ) -> Layout:
        """A layout from what a user said, with the rest taken from the names in `coords`."""
        coords = tuple(coords)
        on_earth = are_on_earth(list(map(last_key, coords)))
        metric = canonical(metric or ("haversine" if on_earth else "euclidean"))
        if on_earth and metric == "haversine" and is_longitude(last_key(coords[0])):
            coords = coords[::-1]
        return cls(coords, len(coords) if dimensions is None else dimensions, metric, **parts)

    def __post_init__(self) -> None:
        if not self.coords or self.dimensions < 1:
            raise InputError("coords must name at least one field, and dimensions be 1 or more.")
        if self.dimensions > limits.DIMENSIONS:
            raise InputError(
                f"dimensions is {self.dimensions:,}, over the limit of {limits.DIMENSIONS:,}."
            )
        if "" in (*self.fields, self.records):
            raise InputError("A field's name is empty.")
        for part, names in (("coords", self.coords), ("attributes", self.attributes)):
            for name, times in Counter(names).most_common(1):
                if times > 1:
                    raise InputError(f"{part} names {name!r} more than once.")
        if len(self.coords) not in (1, self.dimensions):
            raise InputError(
                f"dimensions is {self.dimensions}, but coords names {len(self.coords)} fields."
            )
        if self.metric == "haversine" and self.dimensions != 2:
            raise InputError(
                f"haversine needs 2 coordinates, latitude and longitude, not {self.dimensions}."
            )

    @property
    def has_bits(self) -> bool:
        """Whether each coordinate is a 0 or a 1."""
        return self.metric in BIT_METRICS

    @property
    def fields(self) -> tuple[str, ...]:
        """Every field that is read, once each."""
        single = (self.id or DEFAULT_ID, self.tags, self.cost, self.weight, self.eligible)
        names = (*self.coords, *self.group, *self.attributes, *single, *self.keep, self.time)
        return tuple(dict.fromkeys(name for name in names if name is not None))

    def check(self, question: Question) -> None:
        """Refuse a question about something that these points do not have."""
        for name, counts in (("quotas", question.quotas), ("at_least", question.at_least)):
            if counts and not (self.group or self.tags or self.attributes):
                raise InputError(
                    f"{name} needs group, tags or attributes, the fields whose values it counts."
                )
        if self.weight is None and not question.has_share and question.outlier_weight % 1:
            raise InputError(
                f"outliers must be a whole number or a share such as 1%, not {question.outliers}, "
                "since there is no weight field and each point counts as 1."
            )
        if question.budget is not None and self.cost is None:
            raise InputError("budget needs cost, the field with each center's price.")
        for place in question.fixed or ():
            if len(place) != self.dimensions:
                raise InputError(
                    f"A fixed center needs {self.dimensions} coordinates, not {len(place)}."
                )


def normalized(name: str) -> str:
    """A name without the differences that people do not mean: case and spacing."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def is_latitude(name: str) -> bool:
    """Whether a field of this name holds latitudes."""
    return normalized(name) in _LATITUDE


def is_longitude(name: str) -> bool:
    """Whether a field of this name holds longitudes."""
    return normalized(name) in _LONGITUDE


def are_on_earth(names: Sequence[str]) -> bool:
    """Whether these are the names of a latitude and a longitude, in either order."""
    return len(names) == 2 and all(any(map(each, names)) for each in (is_latitude, is_longitude))


def expand_ranges(names: Sequence[str]) -> tuple[str, ...]:
    """Expand `p0..p63` into 64 names. `p00..p63` keeps its leading zeros."""
    return tuple(name for given in names for name in _expand_range(given))


def _expand_range(name: str) -> list[str]:
    if ".." not in name:
        return [name]
    match = re.fullmatch(r"(.*?)([0-9]{1,9})\.\.\1([0-9]{1,9})", name)
    if not match or not 0 <= int(match[3]) - int(match[2]) < limits.DIMENSIONS:
        raise InputError(f"{name!r} is not a range of fields such as p0..p63.")
    prefix, first, last = match.groups()
    return [f"{prefix}{number:0{len(first)}}" for number in range(int(first), int(last) + 1)]
