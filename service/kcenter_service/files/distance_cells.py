"""The cells of a table of distances, as ids and as numbers. A bad cell refuses the whole table."""

import unicodedata
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.errors import InputError
from kcenter.metrics.table import NOISE
from kcenter_service.files.notation import Notation
from kcenter_service.files.open_file import FileChunk, OpenFile
from kcenter_service.records import values
from kcenter_service.records.flaws import Flaws
from kcenter_service.records.layout import Layout
from kcenter_service.records.table import Column, Table

#: How programs write a missing number. NaN and inf are read as numbers.
_MISSING = ("", " ", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "∞", None)
_AS_NAN: dict[Any, str] = dict.fromkeys(_MISSING, "nan")


def require_no_flaws(file: OpenFile, lines: Sequence[int], flaws: Flaws) -> None:
    """Refuse the first bad row. Skipping it would make its pairs look unreachable."""
    if flaws:
        row = min(flaws)
        raise InputError(f"{file.name}, {file.unit} {lines[row]}: {flaws[row].message}")


def id_text(value: Any) -> str:
    """A value as an id. Systems store an accented letter in two ways, which mean the same."""
    return unicodedata.normalize("NFC", values.label(value))


class IdNumbers:
    """Numbers ids from 0, in the order in which they first occur."""

    def __init__(self, file: OpenFile) -> None:
        self._file = file
        self._numbers: dict[str, int] = {}

    @property
    def ids(self) -> list[str]:
        return list(self._numbers)

    def read(self, chunk: FileChunk, name: str) -> Ints:
        """The number of each row's id."""
        flaws = dict(chunk.table.flaws)
        codes, numbers = chunk.table[name].encode(self._number_of, 0, flaws)
        require_no_flaws(self._file, chunk.lines, flaws)
        return np.array(numbers, np.int64)[codes]

    def _number_of(self, value: Any) -> int:
        return self._numbers.setdefault(id_text(value), len(self._numbers))


class NumberCells:
    """Reads some columns of numbers from 0, which share one decimal mark. A missing one is NaN."""

    def __init__(self, file: OpenFile, columns: Sequence[str]) -> None:
        self._file = file
        self._columns = columns
        self._name = name = columns[0] if len(columns) == 1 else "distances"
        self._notation = Notation(file, Layout((name,), 1), {name: name})

    def read(self, chunk: FileChunk) -> Floats:
        """A row of numbers for each row of the chunk."""
        columns = [chunk.table[name] for name in self._columns]
        rows = chunk.table.rows
        flaws: Flaws = {}
        if any(column.texts() for column in columns):
            numbers = self._of_texts(columns, chunk, flaws)
        else:
            numbers = np.empty(len(columns) * rows)
            for at, column in enumerate(columns):
                own: Flaws = {}
                numbers[at * rows : (at + 1) * rows] = column.numbers(own)
                flaws |= {at * rows + row: flaw for row, flaw in own.items()}
        numbers[[cell for cell, flaw in flaws.items() if flaw.cause == "missing"]] = np.nan
        wrong = {cell: flaw.message for cell, flaw in flaws.items() if flaw.cause != "missing"}
        for cell in np.flatnonzero(numbers < -NOISE)[:1].tolist():
            wrong[cell] = f" must be 0 or more, not {numbers[cell]:g}."
        if wrong:
            cell = min(wrong, key=lambda cell: cell % rows)
            name = columns[cell // rows].name
            problem = wrong[cell].removeprefix(repr(name)).removeprefix(repr(self._name))
            where = f"{self._file.name}, {self._file.unit} {chunk.lines[cell % rows]}"
            raise BadCellError(f"{where}: {name!r}{problem}")
        return numbers.reshape(len(columns), rows).T

    def _of_texts(self, columns: Sequence[Column], chunk: FileChunk, flaws: Flaws) -> Floats:
        """All the columns as one, since a wide table has few rows in a chunk."""
        cells = list(chain.from_iterable(column.to_list() for column in columns))
        try:
            cells = list(map(_AS_NAN.get, cells, cells))
        except TypeError:  # A list or an object, which is about to be refused.
            cells = [
                cell if isinstance(cell, list | dict) else _AS_NAN.get(cell, cell) for cell in cells
            ]
        table = Table(len(cells), {self._name: Column(self._name, cells)})
        lines = list(chunk.lines) * len(columns)
        return self._notation.read(FileChunk(table, lines))[self._name].numbers(flaws)


class BadCellError(InputError):
    """A cell holds no number from 0."""
