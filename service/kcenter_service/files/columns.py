"""Match what the user named, or left unsaid, to a file's columns.

A name matches a column exactly, or else in all but its case and spacing. With no names given, the
coordinates are the columns that `axes` takes for a latitude and a longitude. One column may hold
both, and its halves are then called `where[lat]` and `where[lon]`, or `where[0]` and `where[1]`.
Those of a geometry in a plane are `where[x]` and `where[y]`.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from kcenter.errors import InputError
from kcenter.metrics.names import BIT_METRICS, canonical
from kcenter.points.axis_names import (
    Axis,
    axis_of,
    coordinate_pairs,
    first_axis,
    is_bare,
    may_be_one_axis,
    may_hold_both,
    words,
)
from kcenter_service.files import spelling
from kcenter_service.files.axes import MapAxes
from kcenter_service.files.bit_columns import note_bit_strings, require_no_bit_strings, usual_bits
from kcenter_service.files.geometry_column import GeometryColumn, holds_geometries
from kcenter_service.files.open_file import OpenFile, UnnamedColumns
from kcenter_service.files.row_names import index_column
from kcenter_service.files.vector_columns import printed_length
from kcenter_service.records import values
from kcenter_service.records.layout import (
    DEFAULT_ID,
    Layout,
    expand_ranges,
    is_latitude,
    is_longitude,
    normalized,
)
from kcenter_service.wording import listing, suggest

#: What the two coordinates are called when one column holds both.
_HALVES = ("latitude", "longitude")
_HALF = re.compile(r"(.+)\[(0|1|lat|lon|x|y)\]", re.DOTALL)
_PLANE = ("x", "y")
#: Which of a geometry's x and y each half is.
GEOMETRY_HALVES = {"x": 0, "y": 1, "0": 0, "1": 1, "lon": 0, "lat": 1}
#: Geometries under any name are looked for in so many columns.
_SNIFFED_COLUMNS = 200
#: A name that the header lacks is looked for in so many rows and columns below it.
_SEARCHED_ROWS = 10
_SEARCHED_COLUMNS = 20
#: The most choices of coordinates that an error lists.
_LISTED_CHOICES = 4
#: Among so few coordinates, each is checked for bit strings.
_FEW_COORDS = 8


def detect_layout(
    file: OpenFile,
    coords: Sequence[str] = (),
    dimensions: int | None = None,
    keep: Sequence[str] = (),
    metric: str | None = None,
    **parts: Any,
) -> Layout:
    """A layout for this file, from the names of `Layout` that the user gave."""
    coords = expand_spans(file, coords) or _default_coords(file, metric)
    if len(coords) == 1 and dimensions in (None, 2):
        coords = _fields_of_place(file, coords[0]) or coords
    has_bits = metric and canonical(metric) in BIT_METRICS
    is_one = len(coords) == 1 and dimensions in (None, 2) and not has_bits
    if is_one and holds_geometries(file, column := require_column(file, coords[0])):
        on_globe = GeometryColumn.of(file, column).is_on_globe(metric)
        coords = tuple(f"{column}[{half}]" for half in (("lat", "lon") if on_globe else _PLANE))
    if [name[-5:] for name in coords] == ["[lat]", "[lon]"]:
        metric = metric or "haversine"
    if metric is None and coords == file.coords:
        metric = file.own_metric
    if 1 < len(coords) <= _FEW_COORDS and file.can_rename_columns:
        for name in coords:
            if found := find_column(file, name):
                note_bit_strings(file, found)
    if len(coords) == 1:
        column = require_column(file, coords[0])
        length = _usual_length(file.sample(column))
        if has_bits:
            dimensions = usual_bits(file, column) if dimensions is None else dimensions
        elif (printed := _printed(file, column, dimensions, metric)) > 2:
            dimensions = printed
        elif length == 1 and dimensions in (None, 2) and _holds_pairs(file, column):
            on_earth = metric == "haversine" or (metric is None and _is_place(file, column))
            coords = tuple(f"{column}[{half}]" for half in (("lat", "lon") if on_earth else "01"))
        elif dimensions is None:
            require_no_bit_strings(file, column)
            dimensions = printed or length
    if len(coords) == 2 and metric in (None, "haversine") and (pair := coordinate_pairs(coords)):
        coords, metric = pair[0], "haversine"
    return Layout.of(coords, dimensions, metric, keep=expand_spans(file, keep), **parts)


def match_columns(file: OpenFile, layout: Layout, optional: Collection[str]) -> dict[str, str]:
    """The file's name for each field of the layout. Those in `optional` may be absent."""
    needed = {*layout.coords, *layout.group, *layout.attributes}
    needed |= set(filter(None, (layout.id, layout.cost, layout.weight, layout.eligible)))
    matched = {}
    for name in layout.fields:
        column = find_column(file, name)
        if column is None and name in layout.coords:
            column = _find_coordinate(file, name, layout)
        if column is None and name not in needed:
            # A stream's ids last across files, and the names of one file's rows do not.
            is_open = name == DEFAULT_ID and name not in layout.keep and not file.hints.stream
            if is_open and (index := index_column(file)) is not None:
                matched[name] = index
                continue
            if file.may_have_more:
                column = name
            elif name in optional or (name == DEFAULT_ID and name not in layout.keep):
                continue
        matched[name] = column or require_column(file, name)
    taken = {(matched[name], half_of(name, matched[name])) for name in layout.coords}
    if len(taken) < len(layout.coords):
        raise InputError(f"coords names a column of {file.name} more than once.")
    return matched


def coordinates_like(file: OpenFile, layout: Layout) -> Layout:
    """`layout` for a second file, which may have other columns for latitude and longitude."""
    file.adopt(layout)
    if layout.metric != "haversine" or all(find_column(file, name) for name in layout.coords):
        return layout
    # In a file with no names, nothing says which column is the latitude.
    if not has_places(file):
        return layout
    return replace(layout, coords=detect_layout(file, metric=layout.metric).coords)


def map_axes(file: OpenFile, layout: Layout, columns: Mapping[str, str]) -> MapAxes | None:
    """Which coordinates are a geometry's own x and y, if any. `columns` is `match_columns`."""
    if layout.metric == "haversine":
        return None
    crs, indices = file.crs, {}
    for at, name in enumerate(layout.coords):
        column = columns[name]
        if file.crs and column in _PLANE:
            indices[_PLANE.index(column)] = at
        elif (half := half_of(name, column)) in (*_PLANE, "0", "1") and holds_geometries(
            file, column
        ):
            crs, indices[GEOMETRY_HALVES[half]] = GeometryColumn.of(file, column).crs, at
    return MapAxes(crs, indices[0], indices[1]) if crs and len(indices) == 2 else None


def has_places(file: OpenFile) -> bool:
    """Whether it has geometries, or a latitude and a longitude."""
    is_unsaid = isinstance(file, UnnamedColumns) or file.is_cartesian
    return not is_unsaid and bool(file.coords or _candidates(file))


def half_of(name: str, column: str) -> str | None:
    """Which half of `column` the coordinate `name` is, if it is not the whole."""
    if name == column or _letters(name) == _letters(column):
        return None
    if named := _half_named(name):
        return named[1]
    if name.casefold() in _PLANE:
        return name.casefold()
    return None if may_be_one_axis(column) else axis_of(name)


def no_such_column(file: OpenFile, name: str) -> InputError:
    """The error for a name that the file lacks."""
    message = f"{file.name} has no column {name!r}; {suggest(name, _named(file))}"
    below = (file.sample(each)[:_SEARCHED_ROWS] for each in file.columns[:_SEARCHED_COLUMNS])
    if file.is_ordered and any(name in cells for cells in below):
        message += " A later row has that name; if it is the header, say so with --header-row."
    return InputError(message)


def _letters(name: str) -> str:
    return "".join(words(name))


def _named(file: OpenFile) -> list[str]:
    return list(filter(None, file.columns))


def find_column(file: OpenFile, name: str) -> str | None:
    """The one column that `name` means: itself, or else another spelling of it."""
    found = [name] * file.columns.count(name)
    if not found and (half := _half_named(name)) and half[0] in file.geometries:
        return None
    if not found and file.can_read(name):
        return name
    found = found or [column for column in file.columns if normalized(column) == normalized(name)]
    for is_named in (is_latitude, is_longitude):
        if not found and is_named(name):
            found = list(filter(is_named, file.columns))
    # A column such as "# ID" is not taken for the id unasked.
    if not found and name != DEFAULT_ID and (letters := _letters(name)):
        found = [column for column in file.columns if _letters(column) == letters]
    if len(found) > 1:
        raise InputError(f"{file.name} has more than one column for {name!r}: {listing(found)}.")
    return found[0] if found else None


def _find_coordinate(file: OpenFile, name: str, layout: Layout) -> str | None:
    """A column with this latitude or longitude under another name, or with both."""
    if (named := _half_named(name)) and (column := find_column(file, named[0])):
        if named[1] in _PLANE and not holds_geometries(file, column):
            return None
        if not named[1].isdigit():
            _note_order(file, column, on_globe=named[1] not in _PLANE)
        return column
    if name.casefold() in _PLANE:
        return _geometry_for_x_and_y(file)
    if not (is_bare(name) and coordinate_pairs(layout.coords) and _candidates(file)):
        return None
    found = _only_candidate(file)
    if len(found) == 1:
        _note_order(file, found[0])
        return found[0]
    file.note(f"Took {found[0]!r} for latitude and {found[1]!r} for longitude.")
    return found[axis_of(name) == "lon"]


def _geometry_for_x_and_y(file: OpenFile) -> str | None:
    if any(_letters(column) in _PLANE for column in file.columns):
        return None
    found = list(file.geometries)[:1] or _geometry_columns(file)
    if len(found) != 1:
        return None
    _note_order(file, found[0], on_globe=False)
    return found[0]


def require_column(file: OpenFile, name: str) -> str:
    """As `find_column`, with an error if there is none."""
    if (column := find_column(file, name)) is None:
        raise no_such_column(file, name)
    return column


def expand_spans(file: OpenFile, names: Sequence[str]) -> tuple[str, ...]:
    """The names, with each `first..last` as its columns."""
    return tuple(column for name in names for column in _span(file, name))


def _span(file: OpenFile, name: str) -> Sequence[str]:
    """The columns of `first..last`, in the file's order."""
    if ".." not in name or name in file.columns:
        return [name]
    first, last = (file.columns.index(require_column(file, end)) for end in name.split("..", 1))
    if file.is_ordered:
        if first > last:
            raise InputError(f"The range {name!r} runs backwards in {file.name}.")
        return file.columns[first : last + 1]
    return expand_ranges([name])


def _fields_of_place(file: OpenFile, name: str) -> tuple[str, ...]:
    """The latitude and the longitude inside a struct or an object."""
    pairs = coordinate_pairs([each for each in file.columns if each.startswith(f"{name}.")])
    return pairs[0] if len(pairs) == 1 and name not in file.columns else ()


def _default_coords(file: OpenFile, metric: str | None) -> tuple[str, ...]:
    if file.crs and metric:
        is_on_globe = metric == "haversine" or file.crs.is_geographic
        return _HALVES if is_on_globe else _PLANE
    if file.coords:
        return file.coords
    if not file.columns:
        raise InputError(f"{file.name} starts with neither a header nor a JSON object.")
    if len(found := _only_candidate(file)) == 2:
        return found
    if not holds_geometries(file, found[0]):
        return _HALVES
    # The plain names, unless they would find other columns.
    if GeometryColumn.of(file, found[0]).is_on_globe(metric):
        return found if any(map(is_bare, file.columns)) else _HALVES
    return found if any(_letters(column) in _PLANE for column in file.columns) else _PLANE


def _candidates(file: OpenFile) -> Sequence[tuple[str, ...]]:
    """Pairs of columns for latitude and longitude, or else single columns with both."""
    is_plain = all(any(map(each, file.columns)) for each in (is_latitude, is_longitude))
    if file.geometries and (file.prefers_geometry or not is_plain):
        return [(next(iter(file.geometries)),)]
    return coordinate_pairs(file.columns) or [
        (column,) for column in _place_columns(file) or _geometry_columns(file)
    ]


def _geometry_columns(file: OpenFile) -> list[str]:
    return [name for name in _named(file)[:_SNIFFED_COLUMNS] if holds_geometries(file, name)]


def _only_candidate(file: OpenFile) -> tuple[str, ...]:
    found = _candidates(file)
    if file.prefers_geometry:
        return found[0]
    latitudes = list(filter(is_latitude, file.columns))
    longitudes = list(filter(is_longitude, file.columns))
    if len(latitudes) == len(longitudes) == 1:
        plainest = (latitudes[0], longitudes[0])
        if others := [",".join(pair) for pair in found if not set(pair) & set(plainest)]:
            file.note(f"Took {','.join(plainest)}, not {others[0]}; --coords names others.")
        return plainest
    if len(found) == 1:
        return found[0]
    if found:
        choices = " or ".join(f"--coords {','.join(each)!r}" for each in found[:_LISTED_CHOICES])
        raise InputError(
            f"{file.name} has several columns for latitude and longitude; choose with {choices}."
        )
    raise InputError(
        f"{file.name} has no columns for latitude and longitude, so name the coordinates with "
        f"--coords; its columns are {listing(_named(file))}."
    )


def _is_place(file: OpenFile, column: str) -> bool:
    return may_hold_both(column) or _stated_order(file, column) is not None


def _note_order(file: OpenFile, column: str, *, on_globe: bool = True) -> None:
    if holds_geometries(file, column):
        geometry = GeometryColumn.of(file, column)
        geometry.describe(on_globe=on_globe)
        if on_globe and not geometry.is_stated:
            file.note(f"Took {column!r} to hold longitude, then latitude.")
        return
    stated = _stated_order(file, column)
    is_usual = (stated or _usual_order(column)) == "lat"
    order = "latitude, then longitude" if is_usual else "longitude, then latitude"
    other = f"{column}[{int(is_usual)}],{column}[{int(not is_usual)}]"
    is_array = any(isinstance(item, list) for item in file.sample(column))
    if is_array and is_usual and not first_axis(column):
        raise InputError(
            f"{file.name}: arrays such as those of {column!r} come in either order. Use --metric "
            f"haversine, with --coords {column!r} if latitude is first, or else --coords {other!r}."
        )
    remedy = "" if stated else f"; for the reverse, use --coords {other!r} --metric haversine"
    file.note(f"Took {column!r} to hold {order}{remedy}.")


def _printed(file: OpenFile, column: str, dimensions: int | None, metric: str | None) -> int:
    """The length of the column's vectors if they are text and the user left it open, or else 0."""
    is_open = dimensions is None and not (metric == "haversine" and _holds_pairs(file, column))
    return (is_open and printed_length(file, column)) or 0


def _usual_length(sample: Sequence[Any]) -> int:
    """The commonest length, so that a bad first row cannot set it."""
    items = [values.unpack(item) for item in sample if not values.is_blank(item)]
    lengths = Counter(len(item) if isinstance(item, list) else 1 for item in items if item != [])
    return lengths.most_common(1)[0][0] if lengths else 1


def _half_named(name: str) -> tuple[str, str] | None:
    """The column and the half that `where[lat]` or `where[0]` names."""
    match = _HALF.fullmatch(name)
    return (match[1], match[2]) if match else None


def _holds_pairs(file: OpenFile, column: str) -> bool:
    """Whether most of its first values are two numbers or angles, and not one such as `1,5`."""
    sample = [item for item in file.sample(column) if not values.is_blank(item)]
    pairs = [item for item in sample if spelling.split_place(item) and not _is_one_number(item)]
    # `[1 2 3 4]` is a vector, and not two angles with minutes.
    vectors = map(values.unpack_vector, pairs)
    pairs = [each for each in vectors if not isinstance(each, list) or len(each) == 2]
    return 2 * len(pairs) > len(sample)


def _place_columns(file: OpenFile) -> list[str]:
    """The columns whose names and values both say that they hold places."""
    named = filter(may_hold_both, file.columns)
    return [name for name in named if holds_geometries(file, name) or _holds_pairs(file, name)]


def _usual_order(column: str) -> Axis:
    """What comes first where a value does not say: latitude, but for GeoJSON's own field."""
    return first_axis(column) or ("lon" if column.endswith("geometry.coordinates") else "lat")


def _stated_order(file: OpenFile, column: str) -> Axis | None:
    """What comes first, if the first values say so themselves, as WKT and `48N 2E` do."""
    return next((pair[2] for pair in map(spelling.split_place, file.sample(column)) if pair), None)


def halves_of(items: Sequence[Any], column: str, half: str) -> list[Any]:
    """One half of each value. A value that is no pair becomes one that is no number."""
    usual = _usual_order(column)
    taken = []
    for item in items:
        if pair := spelling.split_place(item):
            taken.append(pair[int(half) if half.isdigit() else half != (pair[2] or usual)])
        else:
            taken.append(item if values.is_blank(item) or isinstance(item, list) else [item])
    return taken


def _is_one_number(item: Any) -> bool:
    return isinstance(item, str) and any(
        spelling.parse_number(spelling.tidy(item), mark) is not None for mark in ".,"
    )
