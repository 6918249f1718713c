"""CSV and its kin. Every value stays text until the layout gives it a part.

The delimiter is found by reading the first lines with each candidate, and taking the one that gives
the most convincing header and the most rows of that header's width.
"""

import csv
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from kcenter.errors import InputError
from kcenter.points.axis_names import has_both_axes, may_hold_both
from kcenter_service.files import spaced, spelling
from kcenter_service.files.encodings import lines_of
from kcenter_service.files.header import HEAD_ROWS, Header, NumberedRow, find_header, is_numeric
from kcenter_service.files.hints import Hints
from kcenter_service.files.open_file import (
    CHUNK_ROWS,
    CHUNK_VALUES,
    SAMPLE_ROWS,
    FileChunk,
    OpenFile,
    Row,
    chunk_of_rows,
    rows_per_chunk,
)
from kcenter_service.files.pipe import numbered, put_back, take
from kcenter_service.files.raw_file import RawFile
from kcenter_service.files.row_names import short_header
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.table import Column

#: Where they fit equally well the earlier wins, as commas also turn up within numbers.
_DELIMITERS = "\t;,|"
#: Excel's first line that names the delimiter.
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
#: In characters. The standard library's own limit is too short for a vector in one cell.
_LONGEST_FIELD = 2**24
#: The lines that show the dialect end at this size, once they hold more than `_FEWEST_ROWS`.
_HEAD_CHARACTERS = 2**17
_FEWEST_ROWS = 10
#: So many lines are parsed at once in `quick_chunks`.
_BLOCK_LINES = 2**16


class _TextColumn(Column):
    """A column that is known to hold only text."""

    def texts(self) -> Sequence[str]:
        return self._items


class DelimitedFile(OpenFile):
    """A text table. The standard library parses it, as Arrow's reader loses count of lines."""

    can_rename_columns = True
    unit = "line"
    delimiter: str

    def __init__(self, raw: RawFile) -> None:
        super().__init__(raw)
        csv.field_size_limit(_LONGEST_FIELD)
        name, hints, lines = raw.name, raw.hints, lines_of(raw)
        start, head = _head(numbered(lines, raw.pipe), hints)
        if not head and not hints.header_row:
            raise InputError(f"{name} is empty.")
        self.delimiter, header = _find_dialect(head, start, hints)
        self.columns = header.names
        if hints.header_row and not self.columns:
            raise InputError(f"{name} has no names in line {hints.header_row}, the --header-row.")
        if not self.columns:
            raise InputError(f"{name} has neither a header nor any rows.")
        self._require_utf8(self.columns, [header.first - 1] * len(self.columns))
        self._lines: Iterator[str] = chain(head[header.first - start :], lines)
        if self.delimiter == spaced.SPACE:
            self._lines = map(spaced.plain_line, self._lines)
        self._pipe = raw.pipe
        #: Gives the number of the first line that has not been parsed.
        self._next_line: Callable[[], int]
        self._rows = self._parse(self._lines, header.first)
        self._head = take(self._rows, SAMPLE_ROWS)
        for note in header.notes:
            self.note(note)
        self.coords = spaced.cloud_coords(self, has_header_row=header.is_row)
        self.is_cartesian = bool(self.coords)

    def sample(self, column: str) -> list[Any]:
        position = self.columns.index(column)
        return [row[position] for _, row in self._head if isinstance(row, list)]

    def chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        return self._chunks_of(
            put_back(self._head, SAMPLE_ROWS, self._rows), self._positions(columns)
        )

    def quick_chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        if self.delimiter == spaced.SPACE:  # Arrow takes a run of spaces for empty values.
            yield from self.chunks(columns)
            return
        positions = self._positions(columns)
        # A whole chunk comes first, as that settles how the numbers are written.
        first_rows = chain(self._head, self._rows)
        yield from self._chunks_of(islice(first_rows, self._chunk_rows() + SAMPLE_ROWS), positions)
        line = self._next_line()
        while lines := list(islice(self._lines, _BLOCK_LINES)):
            from kcenter_service.files.delimited_blocks import parse_block

            if table := parse_block(lines, self.delimiter, len(self.columns), positions):
                yield FileChunk(table, range(line, line + len(lines)))
            elif '"' in "".join(lines):
                # A value in quotation marks may run on into the next block.
                yield from self._chunks_of(self._parse(chain(lines, self._lines), line), positions)
            else:
                yield from self._chunks_of(self._parse(iter(lines), line), positions)
            line += len(lines)

    def _positions(self, columns: Mapping[str, str]) -> dict[str, int]:
        first = {name: at for at, name in reversed(list(enumerate(self.columns)))}
        return {name: first[column] for name, column in columns.items()}

    def _chunks_of(
        self, rows: Iterator[Row | None], positions: Mapping[str, int]
    ) -> Iterator[FileChunk]:
        size = self._chunk_rows()
        while some := take(rows, size):
            chunk = chunk_of_rows(some, positions, [""] * len(self.columns), _TextColumn)
            for column in chunk.table.columns.values():
                self._require_utf8(column.to_list(), chunk.lines)
            yield chunk

    def _chunk_rows(self) -> int:
        sizes = (len("".join(row)) for _, row in self._head if isinstance(row, list))
        most = min(CHUNK_ROWS, CHUNK_VALUES // len(self.columns))
        return rows_per_chunk(max(sizes, default=1), most)

    def _parse(self, lines: Iterator[str], first_line: int) -> Iterator[Row | None]:
        """The rows, and `None` where a pipe pauses."""
        width, pipe = len(self.columns), self._pipe
        named = max(position + 1 for position, name in enumerate(self.columns) if name)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        self._next_line = lambda: first_line + reader.line_num
        while True:
            before = reader.line_num
            if pipe and pipe.pauses_before(first_line + before):
                yield None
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

    def _require_utf8(self, items: Sequence[str], lines: Sequence[int]) -> None:
        """Refuse a byte that fits neither UTF-8 nor the code page that was detected."""
        if not _is_utf8("".join(items)):
            line = next(at for at, item in zip(lines, items, strict=True) if not _is_utf8(item))
            raise InputError(
                f"{self.name}, line {line}: the text is not UTF-8; name its code page with "
                "--encoding, or save it as UTF-8."
            )


def _head(lines: Iterator[tuple[int, str] | None], hints: Hints) -> tuple[int, list[str]]:
    """The number of the first line that could be the header, and some lines from there on."""
    head: list[str] = []
    start, size, rows = 1, 0, 0
    for each in lines:
        if each is None:
            if _has_header_and_row(head, start, hints):
                break
            continue
        line = each[1]
        if not head and (line.isspace() or start < (hints.header_row or 0)):
            start += 1
            continue
        head.append(line)
        size += len(line)
        rows += bool(line.strip(",;| \t\r\n"))
        if rows == HEAD_ROWS or (size > _HEAD_CHARACTERS and rows > _FEWEST_ROWS):
            break
    return start, head


def _has_header_and_row(lines: Sequence[str], first_line: int, hints: Hints) -> bool:
    """Whether the first lines of a slow pipe are more than its titles and its header."""
    filled = [at for at, line in enumerate(lines) if line.strip()]
    if not filled or not any(map(str.isdigit, lines[filled[-1]])):
        return False
    header = _find_dialect(lines, first_line, hints)[1]
    has_names = header.is_row or set(hints.named) <= set(header.names) or len(filled) > _FEWEST_ROWS
    is_wide = len(header.names) > 1 or len(hints.named) < 2 or may_hold_both("".join(header.names))
    return has_names and is_wide and header.first <= first_line + filled[-1]


def _is_utf8(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True


def _find_dialect(lines: Sequence[str], first_line: int, hints: Hints) -> tuple[str, Header]:
    """The delimiter and the header of the table that has these lines from `first_line` on."""
    delimiters = _DELIMITERS
    if lines and (declared := _DECLARATION.fullmatch(lines[0])):
        delimiters, lines, first_line = declared[1], lines[1:], first_line + 1
    if hints.delimiter is not None:
        delimiters = hints.delimiter
    elif len(delimiters) > 1 and _is_one_column(lines):
        delimiters = ";"
    elif len(delimiters) > 1 and spaced.is_spaced(lines, hints):
        delimiters = spaced.SPACE
    elif len(delimiters) > 1:
        delimiters = "".join(each for each in delimiters if each == "," or each in "".join(lines))
    readings = []
    for delimiter in delimiters:
        rows = _rows(lines, first_line, delimiter)
        header = _header_of(rows, lines, delimiter, hints)
        readings.append((_score(rows, header, delimiter), delimiter, header))
    _, delimiter, header = max(readings, key=lambda reading: reading[0])
    # A name in quotation marks may run over several lines.
    later = (line for line, _ in _rows(lines, first_line, delimiter) if line >= header.first)
    return delimiter, replace(header, first=next(later, first_line + len(lines)))


def _header_of(
    rows: Sequence[NumberedRow], lines: Sequence[str], delimiter: str, hints: Hints
) -> Header:
    if delimiter == spaced.SPACE and (found := spaced.header_above_numbers(rows, lines, hints)):
        return found
    at_the_top = hints.header_row is None or (bool(rows) and hints.header_row == rows[0][0])
    return (at_the_top and short_header(rows, lines, delimiter)) or find_header(rows, hints)


def _is_one_column(lines: Sequence[str]) -> bool:
    """Whether a lone name heads values whose commas are their own, as in `1,5`."""
    name, *rest = [line.strip() for line in lines if line.strip()] or [""]
    if not rest or set(name) & set(_DELIMITERS) or not any("," in line for line in rest):
        return False
    if may_hold_both(name):
        return all(";" not in line and spelling.split_place(line) for line in rest)
    return all(spelling.parse_number(line, ",") is not None for line in rest)


def _rows(lines: Sequence[str], first_line: int, delimiter: str) -> list[NumberedRow]:
    if delimiter == spaced.SPACE:
        lines = list(map(spaced.plain_line, lines))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[NumberedRow] = []
    line = first_line
    with suppress(csv.Error):
        for cells in reader:
            rows.append((line, cells))
            line = first_line + reader.line_num
    return rows


def _score(rows: Sequence[NumberedRow], header: Header, delimiter: str) -> tuple[int, ...]:
    """A score that is greater the better a delimiter explains the lines. Earlier items lead."""
    width = len(header.names)
    fitting = sum(len(cells) == width for line, cells in rows if line >= header.first)
    at_the_top = not header.notes
    most_fit = 2 * fitting >= len(rows) - 1
    if width < 2:
        # Numbers with another delimiter between them are no name.
        is_name = not any(map(is_numeric, re.split(r"[\t;|]", "".join(header.names))))
        return False, at_the_top and most_fit and is_name and delimiter == ",", 0, 0, 0
    return (
        has_both_axes(header.names),
        at_the_top and most_fit,
        fitting,
        at_the_top,
        width if at_the_top else 0,
    )
