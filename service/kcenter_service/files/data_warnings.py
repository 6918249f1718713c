"""Signs that a file's groups, ids or CRS are not what the user thinks.

The warnings about the points themselves are in `kcenter.points.data_warnings`.
"""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from typing import Any

import numpy as np

from kcenter.arrays import Floats
from kcenter.batch import Batch
from kcenter.points.data_warnings import PointSurvey
from kcenter.points.labels import keys_of, pair_key
from kcenter.question import OTHERS, Question
from kcenter_service.files.axes import Axes
from kcenter_service.files.columns import map_axes
from kcenter_service.files.crs import could_be_degrees, worst_scale
from kcenter_service.files.open_file import SAMPLE_ROWS, OpenFile
from kcenter_service.records import values
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.layout import Layout
from kcenter_service.wording import shorten, suggest

#: Beyond so many groups, no nearest name is suggested.
_MOST_GROUPS = 10_000
#: The most unknown groups that are named.
_NAMED_GROUPS = 5
#: A swap is possible if this share of the first rows would be valid with it.
_VALID_IF_SWAPPED = 0.9
#: A projection that changes lengths by more than this share gets a warning.
_SCALE_ERROR = 0.01
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")


class Survey(PointSurvey):
    """What the first pass over some files shows of their points, with the names of the groups."""

    def __init__(self, dimensions: int) -> None:
        super().__init__(dimensions)
        self._groups: set[str] = set()

    @property
    def groups(self) -> set[str] | None:
        """Every name that a quota can count, unless there were too many to keep."""
        return self._groups if len(self._groups) <= _MOST_GROUPS else None

    def add(self, batch: Batch) -> None:
        """Take more points into account."""
        self.see(batch.coords)
        if self.groups is not None:
            self._groups |= quota_keys(batch)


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


def are_small(file: OpenFile, layout: Layout, columns: Mapping[str, str]) -> bool | None:
    """Whether the first points in a plane could be degrees; `None` if that is not known."""
    if layout.metric == "haversine" or len(layout.coords) != 2:
        return None
    samples = (file.sample(columns[name])[:SAMPLE_ROWS] for name in layout.coords)
    rows = []
    for cells in zip(*samples, strict=False):
        with suppress(Flaw):
            rows.append(list(map(values.number, cells)))
    if rows:
        return could_be_degrees(np.array(rows))
    axes = map_axes(file, layout, columns)
    return axes.crs.is_geographic if axes else None


def about_projection(sample: Floats, axes: Axes) -> Iterator[str]:
    """A CRS whose lengths are far from the true ones where the points are."""
    if axes.on_map and axes.is_projected and len(sample):
        crs = axes.on_map.crs
        scale = worst_scale(sample[:, [axes.on_map.east, axes.on_map.north]], crs)
        if abs(scale - 1) > _SCALE_ERROR:
            yield (
                f"Among these points, a length in {crs.name} is up to {scale:.3g} times the true "
                "one; for true km, give --metric haversine and no --coords."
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
