"""JSON Lines: one value a line, so that a broken one spoils only its own row."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from kcenter_service.files import geojson
from kcenter_service.files.json_fields import Fields, dig, first_keys
from kcenter_service.files.json_records import records_source
from kcenter_service.files.source import CHUNK_BYTES, Chunk, Source
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.json_outline import is_too_deep
from kcenter_service.records.json_rows import JsonRows, load_object
from kcenter_service.records.table import Column, Table

_FORM_ROWS = 20
_SAMPLE_ROWS = 1000
_CHUNK_ROWS = 16_384
#: A chunk's size is checked after this many lines.
_RUN = 64

#: A line's number and text.
Line = tuple[int, bytes]


def lines_source(name: str, lines: Iterator[str], notes: list[str]) -> Source:
    """Objects, or else features or plain arrays, which are parsed whole."""
    # GeoJSON text sequences (RFC 8142) start each line with a record separator.
    texts = (
        (number, line.lstrip("\x1e").encode("utf-8", "surrogateescape"))
        for number, line in enumerate(lines, 1)
        if not line.isspace()
    )
    head = list(islice(texts, _FORM_ROWS))
    firsts = [_load(text) for _, text in head]
    objects = [value for value in firsts if isinstance(value, dict)]
    arrays = [value for value in firsts if isinstance(value, list)]
    if len(arrays) > len(objects) or geojson.are_features(objects):
        records = ((number, _load(text)) for number, text in chain(head, texts))
        return records_source(name, records, "line", notes)
    return JsonLines(name, chain(head, texts), notes)


class JsonLines:
    """A `Source` whose columns are the fields met in its first rows."""

    is_ordered = False
    unit = "line"
    coords: tuple[str, ...] = ()

    def __init__(self, name: str, lines: Iterator[Line], notes: list[str]) -> None:
        self.name = name
        self.notes = notes
        self._lines = lines
        self._head = self._take(_SAMPLE_ROWS)
        objects = []
        for text in self._head.values():
            with suppress(Flaw):
                objects.append(load_object(text))
        self._fields = Fields(objects)
        self.columns = self._fields.columns
        following = self._take(1)
        self.may_have_more = bool(following)
        self._head |= following

    def knows(self, name: str) -> bool:
        return self._fields.knows(name)

    def sample(self, column: str) -> list[Any]:
        return self._fields.sample(column)

    def chunks(self, columns: Mapping[str, str]) -> Iterator[Chunk]:
        keys = (key for path in columns.values() for key in first_keys(path))
        parser = JsonRows(list(dict.fromkeys(keys)))
        texts = self._head
        while texts:
            parsed = parser.parse(list(texts.values()))
            table = {name: Column(name, _at(parsed, path)) for name, path in columns.items()}
            yield Chunk(Table(parsed.rows, table, parsed.flaws), list(texts))
            texts = self._take(_CHUNK_ROWS)

    def _take(self, most: int) -> dict[int, bytes]:
        """The next lines, by number."""
        texts: dict[int, bytes] = {}
        size = 0
        while len(texts) < most and size <= CHUNK_BYTES:
            if not (run := dict(islice(self._lines, min(_RUN, most - len(texts))))):
                break
            texts |= run
            size += sum(map(len, run.values()))
        return texts


def _at(table: Table, path: str) -> list[Any]:
    keys = first_keys(path)
    if len(keys) == 1:
        return list(table[path].to_list())
    rows = zip(*(table[key].to_list() for key in keys), strict=True)
    return [
        dig(dict(zip(keys[1:], rest, strict=True)), path) if own is None else own
        for own, *rest in rows
    ]


def _load(text: bytes) -> Any:
    """A line's array or object, or a `Flaw`."""
    if text.lstrip().startswith(b"[") and not is_too_deep(text):
        with suppress(ValueError):
            return json.loads(text)
    try:
        return load_object(text)
    except Flaw as flaw:
        return flaw
