"""Match what the user named, or left unsaid, to a file's columns."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from kcenter.errors import InputError
from kcenter_service.files import places
from kcenter_service.files.place_names import (
    axis_of,
    first_axis,
    is_bare,
    may_hold_both,
    pairs,
    words,
)
from kcenter_service.files.source import Source, Structured
from kcenter_service.records import values
from kcenter_service.records.layout import DEFAULT_ID, Layout
from kcenter_service.records.names import expand_ranges, is_latitude, is_longitude, plain
from kcenter_service.wording import listing, suggest

#: What the two coordinates are called when one column holds both.
_HALVES = ("latitude", "longitude")


def detect_layout(
    source: Source,
    coords: Sequence[str] = (),
    dimensions: int | None = None,
    keep: Sequence[str] = (),
    metric: str | None = None,
    **parts: Any,
) -> Layout:
    """A layout for this file, from the names of `Layout` that the user gave."""
    settled = source.coords if isinstance(source, Structured) else ()
    coords = _expand(source, coords) or settled or _latitude_and_longitude(source)
    if len(coords) == 1:
        column = _require(source, coords[0])
        length = _usual_length(source.sample(column))
        if length == 1 and dimensions in (None, 2) and places.holds_pairs(source, column):
            on_earth = metric == "haversine" or (metric is None and _is_place(source, column))
            coords = tuple(f"{column}[{half}]" for half in (("lat", "lon") if on_earth else "01"))
        elif dimensions is None:
            dimensions = length
    if len(coords) == 2 and metric in (None, "haversine") and (pair := pairs(coords)):
        coords, metric = pair[0], "haversine"
    return Layout.of(coords, dimensions, metric, keep=_expand(source, keep), **parts)


def match_columns(source: Source, layout: Layout, optional: Collection[str]) -> dict[str, str]:
    """The file's name for each field of the layout. Those in `optional` may be absent."""
    needed = {*layout.coords, *layout.group, layout.id, layout.cost, layout.weight, layout.eligible}
    matched = {}
    for name in layout.fields:
        column = _find(source, name)
        if column is None and name in layout.coords:
            column = _find_coordinate(source, name, layout)
        if column is None and name not in needed:
            if source.may_have_more:
                column = name
            elif name in optional or (name == DEFAULT_ID and name not in layout.keep):
                continue
        matched[name] = column or _require(source, name)
    taken = {(matched[name], half_of(name, matched[name])) for name in layout.coords}
    if len(taken) < len(layout.coords):
        raise InputError(f"coords names a column of {source.name} more than once.")
    return matched


def half_of(name: str, column: str) -> str | None:
    """Which half of `column` the coordinate `name` is, if it is not the whole."""
    if name == column or _letters(name) == _letters(column):
        return None
    if named := places.half_named(name):
        return named[1]
    return None if axis_of(column) else axis_of(name)


def no_such_column(source: Source, name: str) -> InputError:
    """The error for a name that the file lacks."""
    message = f"{source.name} has no column {name!r}; {suggest(name, _named(source))}"
    if source.is_ordered and any(name in source.sample(each)[:10] for each in source.columns[:20]):
        message += " A later row has that name; if it is the header, say so with --header-row."
    return InputError(message)


def _letters(name: str) -> str:
    return "".join(words(name))


def _named(source: Source) -> list[str]:
    return list(filter(None, source.columns))


def _find(source: Source, name: str) -> str | None:
    """The one column that `name` means: itself, or else another spelling of it."""
    found = [name] * source.columns.count(name)
    if not found and isinstance(source, Structured) and source.knows(name):
        return name
    found = found or [column for column in source.columns if plain(column) == plain(name)]
    for is_named in (is_latitude, is_longitude):
        if not found and is_named(name):
            found = list(filter(is_named, source.columns))
    # A column such as "# ID" is not taken for the id unasked.
    if not found and name != DEFAULT_ID and (letters := _letters(name)):
        found = [column for column in source.columns if _letters(column) == letters]
    if len(found) > 1:
        raise InputError(f"{source.name} has more than one column for {name!r}: {listing(found)}.")
    return found[0] if found else None


def _find_coordinate(source: Source, name: str, layout: Layout) -> str | None:
    """A column with this latitude or longitude under another name, or with both."""
    if (named := places.half_named(name)) and (column := _find(source, named[0])):
        if not named[1].isdigit():
            _note_order(source, column)
        return column
    if not (is_bare(name) and pairs(layout.coords) and _candidates(source)):
        return None
    found = _only_candidate(source)
    if len(found) == 1:
        _note_order(source, found[0])
        return found[0]
    _note(source, f"Took {found[0]!r} for latitude and {found[1]!r} for longitude.")
    return found[axis_of(name) == "lon"]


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
    if not source.columns:
        raise InputError(f"{source.name} starts with neither a header nor a JSON object.")
    found = _only_candidate(source)
    return found if len(found) == 2 else _HALVES


def _candidates(source: Source) -> Sequence[tuple[str, ...]]:
    """Pairs of columns for latitude and longitude, or else single columns with both."""
    return pairs(source.columns) or [(column,) for column in places.place_columns(source)]


def _only_candidate(source: Source) -> tuple[str, ...]:
    found = _candidates(source)
    latitudes = list(filter(is_latitude, source.columns))
    longitudes = list(filter(is_longitude, source.columns))
    if len(latitudes) == len(longitudes) == 1:
        plainest = (latitudes[0], longitudes[0])
        if others := [",".join(pair) for pair in found if not set(pair) & set(plainest)]:
            _note(source, f"Took {','.join(plainest)}, not {others[0]}; --coords names others.")
        return plainest
    if len(found) == 1:
        return found[0]
    if found:
        choices = " or ".join(f"--coords {','.join(each)!r}" for each in found[:4])
        raise InputError(
            f"{source.name} has several columns for latitude and longitude; choose with {choices}."
        )
    raise InputError(
        f"{source.name} has no columns for latitude and longitude, so name the coordinates with "
        f"--coords; its columns are {listing(_named(source))}."
    )


def _is_place(source: Source, column: str) -> bool:
    return may_hold_both(column) or places.stated_order(source, column) is not None


def _note_order(source: Source, column: str) -> None:
    stated = places.stated_order(source, column)
    is_usual = (stated or places.order_of(column)) == "lat"
    order = "latitude, then longitude" if is_usual else "longitude, then latitude"
    other = f"{column}[{int(is_usual)}],{column}[{int(not is_usual)}]"
    is_array = any(isinstance(item, list) for item in source.sample(column))
    if is_array and is_usual and not first_axis(column):
        raise InputError(
            f"{source.name}: arrays such as those of {column!r} come in either order. Use --metric "
            f"haversine, with --coords {column!r} if latitude is first, or else --coords {other!r}."
        )
    remedy = "" if stated else f"; for the reverse, use --coords {other!r} --metric haversine"
    _note(source, f"Took {column!r} to hold {order}{remedy}.")


def _note(source: Source, sentence: str) -> None:
    if (note := f"{source.name}: {sentence}") not in source.notes:
        source.notes.append(note)


def _usual_length(sample: Sequence[Any]) -> int:
    """The commonest length, so that a bad first row cannot set it."""
    items = [values.unpack(item) for item in sample if not values.is_blank(item)]
    lengths = Counter(len(item) if isinstance(item, list) else 1 for item in items if item != [])
    return lengths.most_common(1)[0][0] if lengths else 1
