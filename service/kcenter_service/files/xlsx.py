"""One sheet of an xlsx workbook, read row by row. A formula gives the value that was saved."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import datetime, time
from itertools import chain, islice
from typing import IO, Any

from kcenter.errors import InputError
from kcenter_service.files.header import HEAD_ROWS, NumberedRow, find_header
from kcenter_service.files.hints import Hints
from kcenter_service.files.place_names import has_both_axes
from kcenter_service.files.source import Chunk
from kcenter_service.records.table import Column, Table
from kcenter_service.records.values import is_blank
from kcenter_service.wording import listing, shorten, suggest

#: That of any zip archive.
MAGIC = b"PK\x03\x04"
_CHUNK_ROWS = 16_384
_CHUNK_VALUES = 2**19


class Sheet:
    """A `Source`."""

    may_have_more = False
    is_ordered = True
    unit = "row"

    def __init__(self, name: str, worksheet: Any, hints: Hints) -> None:
        self.name = name
        self.title: str = worksheet.title
        self._rows = (row for row in _rows(name, worksheet) if row[0] >= (hints.header_row or 0))
        head = list(islice(self._rows, HEAD_ROWS))
        # A sheet leaves out the empty cells that end a row.
        width = max((len(cells) for _, cells in head), default=0)
        head = [(number, [*cells, *[None] * (width - len(cells))]) for number, cells in head]
        header = find_header(head, hints, self.unit)
        self.columns = header.names
        self.notes = [f"{name}: {note}" for note in header.notes]
        self.head = [row for row in head if row[0] >= header.first]

    def sample(self, column: str) -> list[Any]:
        return _values(self.head, self.columns.index(column))

    def chunks(self, columns: Mapping[str, str]) -> Iterator[Chunk]:
        places = {name: self.columns.index(column) for name, column in columns.items()}
        rows = chain(self.head, self._rows)
        size = min(_CHUNK_ROWS, _CHUNK_VALUES // len(self.columns))
        while chunk := list(islice(rows, size)):
            table = {name: Column(name, _values(chunk, place)) for name, place in places.items()}
            yield Chunk(Table(len(chunk), table), [number for number, _ in chunk])


@contextmanager
def open_sheet(name: str, file: IO[bytes], hints: Hints) -> Iterator[Sheet]:
    """The sheet that the user named, or else the first with places, or else with any data."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"To read {name} as xlsx, pip install 'kcenter[xlsx]'.") from None
    with _reading(name):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with closing(book):
        worksheets = book.worksheets
        if hints.sheet is not None:
            worksheets = [_named(name, worksheets, hints.sheet)]
        worksheets = sorted(worksheets, key=lambda each: each.sheet_state != "visible")
        sheets = [sheet for each in worksheets if (sheet := Sheet(name, each, hints)).columns]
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
    """By its title, or else by its place from 1."""
    by_place = {str(place): each for place, each in enumerate(worksheets, 1)}
    known = by_place | {each.title.strip().casefold(): each for each in worksheets}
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


def _values(rows: list[NumberedRow], place: int) -> list[Any]:
    return [cells[place] if place < len(cells) else None for _, cells in rows]


def _as_shown(cell: Any) -> Any:
    """A sheet stores 7 as 7.0, and a day as its midnight."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) <= 2**53:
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
        reason = shorten(str(error).strip("\"'"), 200).rstrip(".")
        raise InputError(
            f"{name} is a zip archive that cannot be read as xlsx: {reason}. "
            "Unpack it, or save it as xlsx or CSV."
        ) from None
