"""One sheet of an xlsx workbook, read row by row. A formula gives the value that was saved."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import datetime, time
from itertools import chain, islice
from typing import Any

import openpyxl

from kcenter.errors import InputError
from kcenter.points.axis_names import has_both_axes
from kcenter_service.files.header import HEAD_ROWS, NumberedRow, find_header
from kcenter_service.files.open_file import CHUNK_ROWS, CHUNK_VALUES, FileChunk, OpenFile
from kcenter_service.files.raw_file import RawFile
from kcenter_service.records.flaws import REASON_CHARACTERS
from kcenter_service.records.table import Column, Table
from kcenter_service.records.values import is_blank
from kcenter_service.wording import listing, shorten, suggest

#: Up to here, a float holds every whole number.
_LARGEST_EXACT = 2**53


class Sheet(OpenFile):
    """One worksheet."""

    can_rename_columns = True

    def __init__(self, raw: RawFile, worksheet: Any) -> None:
        super().__init__(raw)
        name, hints = raw.name, raw.hints
        self.notes = []  # Its own, as only one sheet of the workbook is taken.
        self.title: str = worksheet.title
        self._rows = (row for row in _rows(name, worksheet) if row[0] >= (hints.header_row or 0))
        head = list(islice(self._rows, HEAD_ROWS))
        # A sheet leaves out the empty cells that end a row.
        width = max((len(cells) for _, cells in head), default=0)
        head = [(number, [*cells, *[None] * (width - len(cells))]) for number, cells in head]
        header = find_header(head, hints, self.unit)
        self.columns = header.names
        for note in header.notes:
            self.note(note)
        self.head = [row for row in head if row[0] >= header.first]

    def sample(self, column: str) -> list[Any]:
        return _values(self.head, self.columns.index(column))

    def chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        positions = {name: self.columns.index(column) for name, column in columns.items()}
        rows = chain(self.head, self._rows)
        size = min(CHUNK_ROWS, CHUNK_VALUES // len(self.columns))
        while chunk := list(islice(rows, size)):
            table = {
                name: Column(name, _values(chunk, position)) for name, position in positions.items()
            }
            yield FileChunk(Table(len(chunk), table), [number for number, _ in chunk])


@contextmanager
def open_sheet(raw: RawFile) -> Iterator[Sheet]:
    """The sheet that the user named, or else the first with coordinates, or else with data."""
    name, hints = raw.name, raw.hints
    with _reading(name):
        book = openpyxl.load_workbook(raw.binary, read_only=True, data_only=True, keep_links=False)
    with closing(book):
        worksheets = book.worksheets
        if hints.sheet is not None:
            worksheets = [_named(name, worksheets, hints.sheet)]
        worksheets = sorted(worksheets, key=lambda each: each.sheet_state != "visible")
        sheets = [sheet for each in worksheets if (sheet := Sheet(raw, each)).columns]
        if not sheets:
            where = f"in row {hints.header_row}, the --header-row" if hints.header_row else ""
            which = name if hints.sheet is None else f"The sheet {hints.sheet!r} of {name}"
            raise InputError(f"{which} is empty {where}".rstrip() + ".")
        taken = max(sheets, key=lambda sheet: (bool(sheet.head), has_both_axes(sheet.columns)))
        if others := [sheet.title for sheet in sheets if sheet is not taken]:
            note = (
                f"{name}: Took the sheet {taken.title!r}; --sheet names another: {listing(others)}."
            )
            taken.notes.insert(0, note)
        yield taken


def _named(name: str, worksheets: list[Any], wanted: str) -> Any:
    """The worksheet of that title, or else at that position from 1."""
    by_position = {str(position): each for position, each in enumerate(worksheets, 1)}
    known = by_position | {each.title.strip().casefold(): each for each in worksheets}
    if (found := known.get(wanted.strip().casefold())) is None:
        titles = [each.title for each in worksheets]
        raise InputError(f"{name} has no sheet {wanted!r}; {suggest(wanted, titles)}")
    return found


def _rows(name: str, worksheet: Any) -> Iterator[NumberedRow]:
    """The rows that are not blank."""
    # Some programs declare a wrong size, which would drop rows unseen.
    worksheet.reset_dimensions()
    rows = enumerate(worksheet.iter_rows(values_only=True), 1)
    while True:
        with _reading(name):
            run = list(islice(rows, HEAD_ROWS))
        if not run:
            return
        for number, cells in run:
            if not all(map(is_blank, cells)):
                yield number, list(map(_as_shown, cells))


def _values(rows: list[NumberedRow], position: int) -> list[Any]:
    return [cells[position] if position < len(cells) else None for _, cells in rows]


def _as_shown(cell: Any) -> Any:
    """A sheet stores 7 as 7.0, and a day as its midnight."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) <= _LARGEST_EXACT:
        return int(cell)
    if isinstance(cell, datetime):
        return (cell.date() if cell.time() == time() else cell).isoformat()
    return cell if cell is None or isinstance(cell, str | int | float) else str(cell)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        # Its warnings are about styles and extensions, which do not touch the values.
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # openpyxl lets through whatever the zip and XML parsers raise.
        reason = shorten(str(error).strip("\"'"), REASON_CHARACTERS).rstrip(".")
        raise InputError(
            f"{name} is a zip archive that cannot be read as xlsx: {reason}. "
            "Unpack it, or save it as xlsx or CSV."
        ) from None
