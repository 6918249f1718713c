"""Parsed JSON values as rows: objects, GeoJSON features (RFC 7946), or plain arrays.

The first records decide which of the three a file holds, and what its columns are. A nested field
is named by a dotted path, such as `place.lat` or `at[0]`.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import chain, islice
from typing import Any

from kcenter.errors import InputError
from kcenter_service.files.open_file import (
    CHUNK_ROWS,
    FileChunk,
    OpenFile,
    UnnamedColumns,
    chunk_of_rows,
)
from kcenter_service.files.raw_file import RawFile
from kcenter_service.records.documents import reader_of
from kcenter_service.records.envelopes import is_envelope
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.geojson import is_feature, position_of
from kcenter_service.records.layout import DEFAULT_ID, Layout, is_latitude, is_longitude
from kcenter_service.records.paths import value_at
from kcenter_service.records.table import Column, Table
from kcenter_service.wording import shorten

#: So many first records are searched for fields, since objects may leave some out.
SAMPLE_RECORDS = 1000
#: So many first records show the kind and the size of them all.
TYPICAL_RECORDS = 20
#: About how much text a chunk may have had. Parsed, it takes many times as much.
_CHUNK_CHARACTERS = 2**21
#: Fields that are nested deeper can be named, but are not listed as columns.
_LISTED_DEPTH = 8
#: WGS 84, and the national systems in degrees that are in common use.
_DEGREES = re.compile(
    r"(CRS:?8[34]h?|\b(4326|4979|4258|4269|4267|4283|7844|4167|4171|4490|4612|6668|4617|4674))$",
    re.IGNORECASE,
)

#: A row's number, and its value or why it has none.
Numbered = tuple[int, Any]
#: All the records, as many at a time as a chunk holds.
Runs = Iterator[list[Numbered]]
Objects = Sequence[dict[str, Any]]


def open_records(raw: RawFile, records: Iterator[Numbered], unit: str, crs: Any = None) -> OpenFile:
    """The rows of these values. `crs` is the member of that name in a GeoJSON document."""
    head = list(islice(records, SAMPLE_RECORDS + 1))
    if (stream := raw.hints.stream) and are_wrapped([value for _, value in head], stream):
        records = _unwrapped(chain(head, records), stream)
        head = list(islice(records, SAMPLE_RECORDS + 1))
    if not head:
        raise InputError(f"{raw.name} has no records.")
    firsts = [value for _, value in head]
    objects = [value for value in firsts if isinstance(value, dict)]
    arrays = [value for value in firsts if isinstance(value, list)]
    # Fewer rows at a time where they are wide, so that memory stays level.
    typical = firsts[:TYPICAL_RECORDS]
    size = max(1, min(CHUNK_ROWS, _CHUNK_CHARACTERS * len(typical) // len(str(typical))))
    rows = chain(head, records)
    runs = iter(lambda: list(islice(rows, size)), [])
    file: _ParsedObjects | _ParsedArrays
    if len(arrays) > len(objects) or not objects:
        file = _ParsedArrays(raw, firsts, runs)
        if arrays and _is_header(firsts[0], firsts[1:]):
            file.take_header(firsts.pop(0))
            next(rows)
    elif are_features(objects):
        if system := _projected_crs(crs):
            raw.notes.append(
                f"{raw.name} has the crs {system}, so its positions are x and y in a plane. "
                "If they are degrees, give --coords y,x --metric haversine."
            )
        file = _Features(raw, objects, runs, in_degrees=not system)
    else:
        file = _ParsedObjects(raw, objects, runs)
    file.may_have_more = isinstance(file, _ParsedObjects) and len(head) > SAMPLE_RECORDS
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


def _unwrapped(records: Iterator[Numbered], stream: Layout) -> Iterator[Numbered]:
    """Each point as a flat object, under the number of its record."""
    for number, record in records:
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


def _projected_crs(crs: Any) -> str | None:
    """The name in a `crs` member, unless it is absent or known to mean degrees."""
    name = str(value_at(crs, "properties.name") or value_at(crs, "properties.code") or crs)
    return None if not crs or _DEGREES.search(name) else shorten(name)


class _Features(_ParsedObjects):
    """GeoJSON features: a position (longitude first), an id, and properties by name."""

    def __init__(self, raw: RawFile, objects: Objects, runs: Runs, *, in_degrees: bool) -> None:
        super().__init__(raw, objects, runs)
        self._in_degrees = in_degrees
        self.coords = ("latitude", "longitude") if in_degrees else ("x", "y")
        own = [*self.coords, *([DEFAULT_ID] if any(DEFAULT_ID in each for each in objects) else [])]
        properties = [found.get("properties") for found in objects]
        names = leaf_paths([each for each in properties if isinstance(each, dict)])
        taken = {name for name in names if name in own or _axis(name, in_degrees) is not None}
        self.columns = [*own, *(f"properties.{name}" if name in taken else name for name in names)]

    def can_read(self, name: str) -> bool:
        # As one array, a position would be measured with its longitude for the latitude.
        return name != "geometry.coordinates" and super().can_read(name)

    def _get(self, record: dict[str, Any], name: str) -> Any:
        if (axis := _axis(name, self._in_degrees)) is not None:
            return None if self._flaw(record) else record["geometry"]["coordinates"][axis]
        if name == DEFAULT_ID and record.get(name) is not None:
            return record[name]
        value = value_at(record.get("properties"), name)
        # A property called "type" is not the feature's own.
        return value_at(record, name) if value is None and "." in name else value

    def _flaw(self, record: Any) -> Flaw | None:
        if flaw := super()._flaw(record):
            return flaw
        position = position_of(record.get("geometry"))
        return position if isinstance(position, Flaw) else None


@cache
def _axis(name: str, in_degrees: bool) -> int | None:
    """The index in a position that this name means."""
    if in_degrees:
        return 1 if is_latitude(name) else 0 if is_longitude(name) else None
    return {"x": 0, "y": 1}.get(name)
