"""CSV, with commas, semicolons or tabs. Every value stays text until the layout gives it a part."""

import csv
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from typing import Any

from kcenter.errors import InputError
from kcenter_service.records.files.source import Chunk
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.table import Column, Flaws, Table

_DELIMITERS = ",;\t"
_LONGEST_FIELD = 2**24
_SAMPLE_ROWS = 100
_CHUNK_ROWS = 16_384
_CHUNK_VALUES = 2**19
_CHUNK_CHARACTERS = 2**23

#: A row's first line, and its values or why it has none.
Row = tuple[int, list[str] | Flaw]


class Delimited:
    """A `Source`. The standard library parses it, as Arrow's reader loses count of lines."""

    may_have_more = False
    is_ordered = True
    unit = "line"

    def __init__(self, name: str, lines: Iterator[str], first_line: int) -> None:
        csv.field_size_limit(_LONGEST_FIELD)
        self.name = name
        self.columns: list[str] = []
        header = next(lines)
        delimiter = max(_DELIMITERS, key=lambda mark: _count_marks(header, mark))
        self._rows = self._parse(chain([header], lines), delimiter, first_line)
        line, names = next(self._rows, (first_line, []))
        if isinstance(names, Flaw):
            raise InputError(f"{name}, line {line}: {names.message}")
        self.columns = [column.strip() for column in names]
        self._head = list(islice(self._rows, _SAMPLE_ROWS))
        self._require_utf8(self.columns, [line] * len(names))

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
                table[name] = Column(name, items)
            yield Chunk(Table(len(chunk), table, flaws), lines)

    def _chunk_rows(self) -> int:
        """Fewer rows at a time where they are wide, so that memory stays level."""
        widest = max(
            (len("".join(row)) for _, row in self._head if isinstance(row, list)), default=1
        )
        fitting = min(_CHUNK_VALUES // len(self.columns), _CHUNK_CHARACTERS // widest)
        return max(1, min(_CHUNK_ROWS, fitting))

    def _parse(self, lines: Iterator[str], delimiter: str, first_line: int) -> Iterator[Row]:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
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
                width = len(self.columns) or len(row)
                if len(row) != width and (len(row) < width or "".join(row[width:]).strip()):
                    row = Flaw("columns", f"The row has {len(row)} values, not {width}.")
            # Skipping this as one bad row would drop the good ones that it swallowed.
            if isinstance(row, Flaw) and reader.line_num > before + 1:
                raise InputError(
                    f"{self.name}, line {first_line + before}: a quotation mark opens a value that "
                    f"runs on to line {first_line + reader.line_num - 1} and breaks the row."
                )
            yield first_line + before, row

    def _require_utf8(self, items: list[str], lines: list[int]) -> None:
        """One such byte means a file in some code page, and guessing which could change names."""
        if not _is_utf8("".join(items)):
            line = next(at for at, item in zip(lines, items, strict=True) if not _is_utf8(item))
            raise InputError(f"{self.name}, line {line}: the text is not UTF-8; save it as UTF-8.")


def _count_marks(header: str, delimiter: str) -> int:
    outside_quotes = header.split('"')[::2]
    return sum(part.count(delimiter) for part in outside_quotes)


def _is_utf8(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True
