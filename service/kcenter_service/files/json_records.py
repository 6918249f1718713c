"""Parsed JSON values as rows: objects, GeoJSON features, or plain arrays."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from typing import Any

from kcenter.errors import InputError
from kcenter_service.files import geojson
from kcenter_service.files.json_fields import Fields
from kcenter_service.files.source import Chunk, Source
from kcenter_service.files.unnamed import Unnamed
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.table import Column, Flaws, Table

_SAMPLE_ROWS = 1000
_CHUNK_ROWS = 16_384
_CHUNK_CHARACTERS = 2**21

#: A row's number, and its value or why it has none.
Record = tuple[int, Any]


def records_source(
    name: str, records: Iterator[Record], unit: str, notes: list[str], crs: Any = None
) -> Source:
    """The source that suits the first records."""
    head = list(islice(records, _SAMPLE_ROWS + 1))
    if not head:
        raise InputError(f"{name} has no records.")
    firsts = [value for _, value in head]
    objects = [value for value in firsts if isinstance(value, dict)]
    arrays = [value for value in firsts if isinstance(value, list)]
    # Fewer rows at a time where they are wide, so that memory stays level.
    size = max(1, min(_CHUNK_ROWS, _CHUNK_CHARACTERS * len(firsts[:20]) // len(str(firsts[:20]))))
    rows = chain(head, records)
    runs = iter(lambda: list(islice(rows, size)), [])
    source: Objects | Arrays
    if len(arrays) > len(objects) or not objects:
        source = Arrays(name, firsts, runs, unit)
        if arrays and _is_header(firsts[0], firsts[1:]):
            source.take_header(firsts.pop(0))
            next(rows)
    elif geojson.are_features(objects):
        if system := geojson.other_system(crs):
            notes.append(
                f"{name} has the crs {system}, so its positions are x and y in a plane. "
                "If they are degrees, give --coords y,x --metric haversine."
            )
        source = Objects(name, geojson.Features(objects, in_degrees=not system), runs, unit)
    else:
        source = Objects(name, Fields(objects), runs, unit)
    source.may_have_more = isinstance(source, Objects) and len(head) > _SAMPLE_ROWS
    source.notes = notes
    return source


class Objects:
    """A `Source` whose columns are the fields met in its first records."""

    may_have_more = False
    is_ordered = False

    def __init__(self, name: str, fields: Fields, runs: Iterator[list[Record]], unit: str) -> None:
        self.name = name
        self.unit = unit
        self.notes: list[str] = []
        self.columns = fields.columns
        self.coords = fields.coords
        self._fields = fields
        self._runs = runs

    def knows(self, name: str) -> bool:
        return self._fields.knows(name)

    def sample(self, column: str) -> list[Any]:
        return self._fields.sample(column)

    def chunks(self, columns: Mapping[str, str]) -> Iterator[Chunk]:
        get = self._fields.get
        for run in self._runs:
            flaws = {at: flaw for at, (_, value) in enumerate(run) if (flaw := self._flaw(value))}
            objects: list[Any] = [{} if at in flaws else value for at, (_, value) in enumerate(run)]
            table = {
                name: Column(name, [get(found, column) for found in objects])
                for name, column in columns.items()
            }
            yield Chunk(Table(len(run), table, flaws), [number for number, _ in run])

    def _flaw(self, value: Any) -> Flaw | None:
        if isinstance(value, dict):
            return self._fields.flaw(value)
        return value if isinstance(value, Flaw) else Flaw("type", "A point must be a JSON object.")


class Arrays(Unnamed):
    """A `Source` of arrays as long as most of the first ones. A bare value is an array of one."""

    def __init__(
        self, name: str, firsts: list[Any], runs: Iterator[list[Record]], unit: str
    ) -> None:
        lengths = Counter(len(_as_row(value)) or 1 for value in firsts)
        super().__init__(name, lengths.most_common(1)[0][0])
        self.unit = unit
        self._firsts = firsts
        self._runs = runs

    def take_header(self, names: list[str]) -> None:
        self.columns, self.coords = names, ()
        self.places = {name: place for place, name in enumerate(names)}

    def sample(self, column: str) -> list[Any]:
        rows = map(_as_row, self._firsts)
        return [row[self.places[column]] for row in rows if len(row) == len(self.columns)]

    def chunks(self, columns: Mapping[str, str]) -> Iterator[Chunk]:
        width = len(self.columns)
        for run in self._runs:
            rows = [_as_row(value) for _, value in run]
            flaws: Flaws = {}
            for at, (_, value) in enumerate(run):
                if isinstance(value, Flaw) or len(rows[at]) != width:
                    uneven = Flaw("dimensions", f"The row has {len(rows[at])} values, not {width}.")
                    flaws[at] = value if isinstance(value, Flaw) else uneven
                    rows[at] = [None] * width
            table = {
                name: Column(name, [row[self.places[column]] for row in rows])
                for name, column in columns.items()
            }
            yield Chunk(Table(len(run), table, flaws), [number for number, _ in run])


def _as_row(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_header(first: Any, later: list[Any]) -> bool:
    """Whether the first array is all words, and has others after it."""
    if not (first and later and isinstance(first, list)):
        return False
    return all(isinstance(item, str) and any(map(str.isalpha, item)) for item in first)
