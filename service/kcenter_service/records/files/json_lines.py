"""JSON Lines: one object a line."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from kcenter_service.records.files.source import Chunk
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.json_rows import JsonRows, load_object
from kcenter_service.records.table import Column, Table

_SAMPLE_ROWS = 1000
_CHUNK_ROWS = 16_384
_CHUNK_BYTES = 2**23


class JsonLines:
    """A `Source` whose columns are the keys met in its first rows."""

    is_ordered = False
    unit = "line"

    def __init__(self, name: str, lines: Iterator[str], first_line: int) -> None:
        self.name = name
        self._lines = enumerate(lines, first_line)
        self._head = self._take(_SAMPLE_ROWS)
        self._objects = []
        for text in self._head.values():
            with suppress(Flaw):
                self._objects.append(load_object(text))
        self.columns = list(dict.fromkeys(key for found in self._objects for key in found))
        following = self._take(1)
        self.may_have_more = bool(following)
        self._head |= following

    def sample(self, column: str) -> list[Any]:
        return [found.get(column) for found in self._objects]

    def chunks(self, columns: Mapping[str, str]) -> Iterator[Chunk]:
        parser = JsonRows(list(dict.fromkeys(columns.values())))
        texts = self._head
        while texts:
            parsed = parser.parse(list(texts.values()))
            renamed = {name: Column(name, parsed[key].to_list()) for name, key in columns.items()}
            yield Chunk(Table(parsed.rows, renamed, parsed.flaws), list(texts))
            texts = self._take(_CHUNK_ROWS)

    def _take(self, most: int) -> dict[int, bytes]:
        """The next lines that are not blank, by number."""
        texts, size = {}, 0
        for number, line in self._lines:
            if not line.isspace():
                texts[number] = line.encode(errors="surrogateescape")
                size += len(line)
                if len(texts) == most or size > _CHUNK_BYTES:
                    break
        return texts
