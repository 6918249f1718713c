"""CSV and its kin. Every value stays text until the layout gives it a part."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from kcenter.errors import InputError
from kcenter_service.files.dialect import find_dialect
from kcenter_service.files.header import HEAD_ROWS
from kcenter_service.files.hints import Hints
from kcenter_service.files.source import SAMPLE_ROWS, Chunk, rows_per_chunk
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.table import Column, Flaws, Table

_LONGEST_FIELD = 2**24
_HEAD_CHARACTERS = 2**17
_FEWEST_ROWS = 10
_CHUNK_ROWS = 16_384
_CHUNK_VALUES = 2**19

#: A row's first line, and its values or why it has none.
Row = tuple[int, list[str] | Flaw]


class _TextColumn(Column):
    def texts(self) -> Sequence[str]:
        return self._items


class Delimited:
    """A `Source`. The standard library parses it, as Arrow's reader loses count of lines."""

    may_have_more = False
    is_ordered = True
    unit = "line"

    def __init__(self, name: str, lines: Iterator[str], hints: Hints) -> None:
        csv.field_size_limit(_LONGEST_FIELD)
        self.name = name
        start, head = _head(lines, hints)
        if not head and not hints.header_row:
            raise InputError(f"{name} is empty.")
        self.delimiter, header = find_dialect(head, start, hints)
        self.columns = header.names
        self.notes = [f"{name}: {note}" for note in header.notes]
        if hints.header_row and not self.columns:
            raise InputError(f"{name} has no names in line {hints.header_row}, the --header-row.")
        if not self.columns:
            raise InputError(f"{name} has neither a header nor any rows.")
        self._require_utf8(self.columns, [header.first - 1] * len(self.columns))
        self._rows = self._parse(chain(head[header.first - start :], lines), header.first)
        self._head = list(islice(self._rows, SAMPLE_ROWS))

    def sample(self, column: str) -> list[Any]:
        place = self.columns.index(column)
        return [row[place] for _, row in self._head if isinstance(row, list)]

    def chunks(self, columns: Mapping[str, str]) -> Iterator[Chunk]:
        places = {name: self.columns.index(column) for name, column in columns.items()}
        blank = [""] * len(self.columns)
        rows = chain(self._head, self._rows)
        while chunk := list(islice(rows, self._chunk_rows())):
            lines = [line for line, _ in chunk]
            flaws: Flaws = {at: row for at, (_, row) in enumerate(chunk) if isinstance(row, Flaw)}
            cells = [row if isinstance(row, list) else blank for _, row in chunk]
            table = {}
            for name, place in places.items():
                items = [row[place] for row in cells]
                self._require_utf8(items, lines)
                table[name] = _TextColumn(name, items)
            yield Chunk(Table(len(chunk), table, flaws), lines)

    def _chunk_rows(self) -> int:
        widest = max(
            (len("".join(row)) for _, row in self._head if isinstance(row, list)), default=1
        )
        return rows_per_chunk(widest, min(_CHUNK_ROWS, _CHUNK_VALUES // len(self.columns)))

    def _parse(self, lines: Iterator[str], first_line: int) -> Iterator[Row]:
        width = len(self.columns)
        named = max(place + 1 for place, name in enumerate(self.columns) if name)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        while True:
            before = reader.line_num
            row: list[str] | Flaw
            try:
                row = next(reader)
            except StopIteration:
                return
            except csv.Error as error:
                row = Flaw("csv", f"The row is not valid CSV: {error}.")
            else:
                if not (row and row[0].strip()) and not "".join(row).strip():
                    continue
                if len(row) != width:
                    if len(row) < named or "".join(row[width:]).strip():
                        row = Flaw("columns", f"The row has {len(row)} values, not {width}.")
                    else:
                        row += [""] * (width - len(row))
            # Skipping this as one bad row would drop the good ones that it swallowed.
            if isinstance(row, Flaw) and reader.line_num > before + 1:
                raise InputError(
                    f"{self.name}, line {first_line + before}: a quotation mark opens a value that "
                    f"runs on to line {first_line + reader.line_num - 1} and breaks the row."
                )
            yield first_line + before, row

    def _require_utf8(self, items: list[str], lines: list[int]) -> None:
        """Such a byte fits neither the rest of the file nor the code page that was taken."""
        if not _is_utf8("".join(items)):
            line = next(at for at, item in zip(lines, items, strict=True) if not _is_utf8(item))
            raise InputError(
                f"{self.name}, line {line}: the text is not UTF-8; name its code page with "
                "--encoding, or save it as UTF-8."
            )


def _head(lines: Iterator[str], hints: Hints) -> tuple[int, list[str]]:
    """The number of the first line that could be the header, and some lines from there on."""
    head: list[str] = []
    start, size, rows = 1, 0, 0
    for line in lines:
        if not head and (line.isspace() or start < (hints.header_row or 0)):
            start += 1
            continue
        head.append(line)
        size += len(line)
        rows += bool(line.strip(",;| \t\r\n"))
        if rows == HEAD_ROWS or (size > _HEAD_CHARACTERS and rows > _FEWEST_ROWS):
            break
    return start, head


def _is_utf8(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True
