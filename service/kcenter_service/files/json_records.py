"""Parsed JSON values as rows: objects, GeoJSON features (RFC 7946), or plain arrays.

The first records decide which of the three a file holds, and what its columns are. A nested field
is named by a dotted path, such as `place.lat` or `at[0]`.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from kcenter.errors import InputError
from kcenter_service.files.crs import crs_of
from kcenter_service.files.geometry_column import GeometryColumn
from kcenter_service.files.open_file import (
    CHUNK_ROWS,
    DeclaredGeometry,
    FileChunk,
    OpenFile,
    UnnamedColumns,
    chunk_of_rows,
)
from kcenter_service.files.pipe import put_back, take
from kcenter_service.files.raw_file import RawFile
from kcenter_service.records.documents import reader_of
from kcenter_service.records.envelopes import is_envelope
from kcenter_service.records.flaws import Flaw, Flaws
from kcenter_service.records.geojson import is_feature
from kcenter_service.records.layout import DEFAULT_ID, Layout, is_latitude, is_longitude
from kcenter_service.records.paths import value_at
from kcenter_service.records.table import Column, Table

#: So many first records are searched for fields, since objects may leave some out.
SAMPLE_RECORDS = 1000
#: So many first records show the kind and the size of them all.
TYPICAL_RECORDS = 20
#: About how much text a chunk may have had. Parsed, it takes many times as much.
_CHUNK_CHARACTERS = 2**21
#: Fields that are nested deeper can be named, but are not listed as columns.
_LISTED_DEPTH = 8
#: Stands for a feature's geometry, and is no property's name.
_GEOMETRY = "\0geometry"

#: A row's number, and its value or why it has none.
Numbered = tuple[int, Any]
#: All the records, as many at a time as a chunk holds.
Runs = Iterator[list[Numbered]]
Objects = Sequence[dict[str, Any]]


def open_records(
    raw: RawFile, records: Iterator[Numbered | None], unit: str, crs: Any = None
) -> OpenFile:
    """The rows of these values. `crs` is the member of that name in a GeoJSON document."""
    head = take(records, SAMPLE_RECORDS + 1)
    if (stream := raw.hints.stream) and are_wrapped([value for _, value in head], stream):
        records = _unwrapped(put_back(head, SAMPLE_RECORDS + 1, records), stream)
        head = take(records, SAMPLE_RECORDS + 1)
    if len(head) == 1 and _is_header(head[0][1], [[]]):  # A slow pipe has sent only its names.
        head += take(records, SAMPLE_RECORDS)
    if not head:
        raise InputError(f"{raw.name} has no records.")
    firsts = [value for _, value in head]
    objects = [value for value in firsts if isinstance(value, dict)]
    arrays = [value for value in firsts if isinstance(value, list)]
    # Fewer rows at a time where they are wide, so that memory stays level.
    typical = firsts[:TYPICAL_RECORDS]
    size = max(1, min(CHUNK_ROWS, _CHUNK_CHARACTERS * len(typical) // len(str(typical))))
    rows = put_back(head, SAMPLE_RECORDS + 1, records)
    runs = iter(lambda: take(rows, size), [])
    file: _ParsedObjects | _ParsedArrays
    if len(arrays) > len(objects) or not objects:
        file = _ParsedArrays(raw, firsts, runs)
        if arrays and _is_header(firsts[0], firsts[1:]):
            file.take_header(firsts.pop(0))
            next(rows)
    elif are_features(objects):
        file = _Features(raw, objects, runs, crs)
    else:
        file = _ParsedObjects(raw, objects, runs)
    is_long = len(head) > SAMPLE_RECORDS or raw.pipe is not None
    file.may_have_more = isinstance(file, _ParsedObjects) and is_long
    file.unit = unit
    return file


class JsonObjects(OpenFile):
    """Objects, whose columns are the fields that the first of them have."""

    is_ordered = False

    def __init__(self, raw: RawFile, objects: Objects) -> None:
        super().__init__(raw)
        self._objects = objects
        self.columns = list(dict.fromkeys(key for found in objects for key in found))
        # A latitude at the top is the point's own, and nested ones must not compete with it.
        if not any(map(is_latitude, self.columns)):
            self.columns = leaf_paths(objects)

    def can_read(self, name: str) -> bool:
        return any(value is not None for value in self.sample(name))

    def sample(self, column: str) -> list[Any]:
        return [self._get(found, column) for found in self._objects]

    def _get(self, record: dict[str, Any], name: str) -> Any:
        return value_at(record, name)


class _ParsedObjects(JsonObjects):
    """Objects that are parsed whole, whichever fields are wanted."""

    def __init__(self, raw: RawFile, objects: Objects, runs: Runs) -> None:
        super().__init__(raw, objects)
        self._runs = runs

    def chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        for run in self._runs:
            flaws = {at: flaw for at, (_, value) in enumerate(run) if (flaw := self._flaw(value))}
            objects: list[Any] = [{} if at in flaws else value for at, (_, value) in enumerate(run)]
            table = {
                name: Column(name, [self._get(found, column) for found in objects])
                for name, column in columns.items()
            }
            yield FileChunk(Table(len(run), table, flaws), [number for number, _ in run])

    def _flaw(self, record: Any) -> Flaw | None:
        """Why this value can give no point, whichever fields are taken."""
        if isinstance(record, dict):
            return None
        return (
            record if isinstance(record, Flaw) else Flaw("type", "A point must be a JSON object.")
        )


class _ParsedArrays(UnnamedColumns):
    """Arrays as long as most of the first ones. A bare value is an array of one."""

    def __init__(self, raw: RawFile, firsts: list[Any], runs: Runs) -> None:
        lengths = Counter(len(_as_row(value)) or 1 for value in firsts)
        super().__init__(raw, lengths.most_common(1)[0][0])
        self._firsts = firsts
        self._runs = runs

    def take_header(self, names: list[str]) -> None:
        self.columns, self.coords = names, ()
        self.positions = {name: at for at, name in enumerate(names)}

    def sample(self, column: str) -> list[Any]:
        rows = map(_as_row, self._firsts)
        return [row[self.positions[column]] for row in rows if len(row) == len(self.columns)]

    def chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        positions = {name: self.positions[column] for name, column in columns.items()}
        for run in self._runs:
            rows = [(number, self._cells(value)) for number, value in run]
            yield chunk_of_rows(rows, positions, [None] * len(self.columns))

    def _cells(self, value: Any) -> list[Any] | Flaw:
        if isinstance(value, Flaw):
            return value
        row, width = _as_row(value), len(self.columns)
        if len(row) != width:
            return Flaw("dimensions", f"The row has {len(row)} values, not {width}.")
        return row


def _as_row(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_header(first: Any, later: list[Any]) -> bool:
    """Whether the first array is all words, and has others after it."""
    if not (first and later and isinstance(first, list)):
        return False
    return all(isinstance(item, str) and any(map(str.isalpha, item)) for item in first)


def leaf_paths(objects: Objects) -> list[str]:
    """The paths of the values that are not objects themselves."""
    return list(dict.fromkeys(path for found in objects for path in _paths(found, _LISTED_DEPTH)))


def _paths(record: dict[str, Any], depth: int) -> Iterator[str]:
    for key, value in record.items():
        if isinstance(value, dict) and value and depth:
            yield from (f"{key}.{path}" for path in _paths(value, depth - 1))
        else:
            yield key


def are_wrapped(records: Sequence[Any], stream: Layout) -> bool:
    """Whether some of the first records are envelopes, or hold the stream's `records`."""
    return any(
        is_envelope(record) or (stream.records and value_at(record, stream.records) is not None)
        for record in records[:TYPICAL_RECORDS]
        if isinstance(record, dict) and record.get(stream.coords[0]) is None
    )


def _unwrapped(records: Iterator[Numbered | None], stream: Layout) -> Iterator[Numbered | None]:
    """Each point as a flat object, under the number of its record."""
    for each in records:
        if each is None:
            yield None
            continue
        number, record = each
        rows = [record] if isinstance(record, Flaw) else reader_of(stream).rows(record)
        for row in rows:
            if isinstance(row, list):
                yield number, dict(zip(stream.fields, row, strict=True))
            elif isinstance(row, Flaw):
                yield number, row
            elif stream.latest:
                yield number, Flaw("type", "A delete cannot be published from a file; POST it.")


def are_features(objects: Objects) -> bool:
    """Whether most of these objects are features."""
    features = sum(map(is_feature, objects))
    return 2 * features > len(objects)


def _stated_crs(crs: Any) -> Any:
    """The name or the code in a `crs` member, in any of the forms that GeoJSON has had."""
    if not crs or not isinstance(crs, dict):
        return crs or None
    named = (value_at(crs, f"properties.{key}") for key in ("name", "code", "urn", "href"))
    return next(filter(None, named), str(crs))


def _own_crs(feature: dict[str, Any]) -> Any:
    geometry = feature.get("geometry")
    return feature.get("crs") or (geometry.get("crs") if isinstance(geometry, dict) else None)


class _Features(_ParsedObjects):
    """GeoJSON features: a geometry, an id, and properties by name."""

    def __init__(self, raw: RawFile, objects: Objects, runs: Runs, crs: Any) -> None:
        super().__init__(raw, objects, runs)
        geometries = [found.get("geometry") for found in objects]
        first = next(filter(is_feature, objects))
        crs = crs or _own_crs(first)
        self._geometry = GeometryColumn(self, geometries, DeclaredGeometry(_stated_crs(crs)))
        self._in_degrees = self._geometry.crs.is_geographic
        self.crs = None if self._in_degrees else self._geometry.crs
        on_globe = self._geometry.is_on_globe(None)
        self.coords = ("latitude", "longitude") if on_globe else ("x", "y")
        own = [*self.coords, *([DEFAULT_ID] if any(DEFAULT_ID in each for each in objects) else [])]
        properties = [found.get("properties") for found in objects]
        names = leaf_paths([each for each in properties if isinstance(each, dict)])
        # Beside projected positions, properties may give the degrees.
        has_degrees = all(any(map(each, names)) for each in (is_latitude, is_longitude))
        self._gives_degrees = on_globe or not has_degrees
        taken = {name for name in names if name in own or self._axis(name)}
        self.columns = [*own, *(f"properties.{name}" if name in taken else name for name in names)]
        if not on_globe:
            self._geometry.describe(on_globe=False)

    def can_read(self, name: str) -> bool:
        # As one array, a position would be measured with its longitude for the latitude.
        return bool(self._axis(name)) or (name != "geometry.coordinates" and super().can_read(name))

    def sample(self, column: str) -> list[Any]:
        if (axis := self._axis(column)) is None:
            return super().sample(column)
        index, on_globe = axis
        x, y, _ = self._positions([each.get("geometry") for each in self._objects], on_globe)
        return y if index else x

    def chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        axes = {name: axis for name, column in columns.items() if (axis := self._axis(column))}
        read = {name: _GEOMETRY if name in axes else column for name, column in columns.items()}
        for chunk in super().chunks(read):
            table, flaws, positions = dict(chunk.table.columns), chunk.table.flaws, {}
            for name, (index, on_globe) in axes.items():
                if on_globe not in positions:
                    positions[on_globe] = self._positions(table[name].to_list(), on_globe)
                x, y, bad = positions[on_globe]
                table[name], flaws = Column(name, y if index else x), bad | flaws
            yield FileChunk(Table(chunk.table.rows, table, flaws), chunk.lines)

    def _flaw(self, record: Any) -> Flaw | None:
        if not isinstance(record, dict) or not (own := _own_crs(record)):
            return super()._flaw(record)
        usual = self._geometry.crs
        if (crs := crs_of(_stated_crs(own)) or usual) == usual:
            return None
        return Flaw("type", f"The feature's CRS is {crs.name}, but the file's is {usual.name}.")

    def _positions(
        self, items: Sequence[Any], on_globe: bool
    ) -> tuple[list[Any], list[Any], Flaws]:
        self._geometry.describe(on_globe=on_globe)
        return self._geometry.read(items, on_globe=on_globe)

    def _axis(self, name: str) -> tuple[int, bool] | None:
        """The index in a position that this name means, and whether it asks for degrees."""
        if self._gives_degrees and (is_latitude(name) or is_longitude(name)):
            return int(is_latitude(name)), True
        return None if self._in_degrees or name not in ("x", "y") else (int(name == "y"), False)

    def _get(self, record: dict[str, Any], name: str) -> Any:
        if name == _GEOMETRY:
            return record.get("geometry")
        if name == DEFAULT_ID and record.get(name) is not None:
            return record[name]
        value = value_at(record.get("properties"), name)
        # A property called "type" is not the feature's own.
        return value_at(record, name) if value is None and "." in name else value
