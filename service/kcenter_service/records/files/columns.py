"""Match what the user named, or left unsaid, to a file's columns."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from kcenter.errors import InputError
from kcenter_service.records import values
from kcenter_service.records.files.source import Source
from kcenter_service.records.layout import DEFAULT_ID, Layout
from kcenter_service.records.names import expand_ranges, is_latitude, is_longitude, plain
from kcenter_service.wording import listing, suggest


def detect_layout(
    source: Source,
    coords: Sequence[str] = (),
    dimensions: int | None = None,
    keep: Sequence[str] = (),
    **parts: Any,
) -> Layout:
    """A layout for this file, from the names of `Layout` that the user gave."""
    coords = _expand(source, coords) or _latitude_and_longitude(source)
    if dimensions is None and len(coords) == 1:
        dimensions = _usual_length(source.sample(_require(source, coords[0])))
    return Layout.of(coords, dimensions, keep=_expand(source, keep), **parts)


def match_columns(source: Source, layout: Layout, optional: Collection[str]) -> dict[str, str]:
    """The file's name for each field of the layout. Those in `optional` may be absent."""
    needed = {*layout.coords, *layout.group, layout.id, layout.cost, layout.weight, layout.eligible}
    matched = {}
    for name in layout.fields:
        column = _find(source, name)
        if column is None and name not in needed:
            if source.may_have_more:
                column = name
            elif name in optional or (name == DEFAULT_ID and name not in layout.keep):
                continue
        matched[name] = column or _require(source, name)
    if len({matched[name] for name in layout.coords}) < len(layout.coords):
        raise InputError(f"coords names a column of {source.name} more than once.")
    return matched


def no_such_column(source: Source, name: str) -> InputError:
    """The error for a name that the file lacks."""
    return InputError(f"{source.name} has no column {name!r}; {suggest(name, source.columns)}")


def _find(source: Source, name: str) -> str | None:
    """The one column that `name` means: itself, or else another spelling of it."""
    found = [name] * source.columns.count(name)
    found = found or [column for column in source.columns if plain(column) == plain(name)]
    for is_named in (is_latitude, is_longitude):
        if not found and is_named(name):
            found = list(filter(is_named, source.columns))
    if len(found) > 1:
        raise InputError(f"{source.name} has more than one column for {name!r}: {listing(found)}.")
    return found[0] if found else None


def _require(source: Source, name: str) -> str:
    if (column := _find(source, name)) is None:
        raise no_such_column(source, name)
    return column


def _expand(source: Source, names: Sequence[str]) -> tuple[str, ...]:
    return tuple(column for name in names for column in _span(source, name))


def _span(source: Source, name: str) -> Sequence[str]:
    """The columns of `first..last`, in the file's order."""
    if ".." not in name or name in source.columns:
        return [name]
    first, last = (source.columns.index(_require(source, end)) for end in name.split("..", 1))
    if source.is_ordered:
        if first > last:
            raise InputError(f"The range {name!r} runs backwards in {source.name}.")
        return source.columns[first : last + 1]
    return expand_ranges([name])


def _latitude_and_longitude(source: Source) -> tuple[str, ...]:
    latitudes = list(filter(is_latitude, source.columns))
    longitudes = list(filter(is_longitude, source.columns))
    if len(latitudes) == len(longitudes) == 1:
        return latitudes[0], longitudes[0]
    if not source.columns:
        raise InputError(f"{source.name} starts with neither a header nor a JSON object.")
    trouble = "several columns" if latitudes and longitudes else "no columns"
    raise InputError(
        f"{source.name} has {trouble} for latitude and longitude, so name the coordinates with "
        f"--coords; its columns are {listing(source.columns)}."
    )


def _usual_length(sample: Sequence[Any]) -> int:
    """The commonest length, so that a bad first row cannot set it."""
    items = [values.unpack(item) for item in sample if not values.is_blank(item)]
    lengths = Counter(len(item) if isinstance(item, list) else 1 for item in items if item != [])
    return lengths.most_common(1)[0][0] if lengths else 1
