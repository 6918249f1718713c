"""Find a table's header among its first rows: below titles and comments, or nowhere.

The lower half of those rows shows how wide the data is. The first row that is about so wide and has
a number in it is taken for data, and the header is the likeliest row above it. A row that names a
latitude and a longitude is preferred. Any header but a plain first row gets a note.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low
from typing import Any

from kcenter.points.axis_names import has_both_axes
from kcenter_service.files.hints import Hints
from kcenter_service.records.values import is_blank

#: So many rows are enough to tell the header from what lies above it.
HEAD_ROWS = 100
#: The name of a column in a table with no header, by its position from 1.
UNNAMED = "column{}"
#: In a table no wider than this, a line such as "Year,2024" above the header looks like data.
_NARROW_COLUMNS = 3
#: The most such lines that are looked past.
_MOST_LABEL_ROWS = 10
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,'’ \u00a0\u202f]*([eE][-+]?\d+)?")

#: A row's line or number in its file, and its cells.
NumberedRow = tuple[int, Sequence[Any]]


@dataclass(frozen=True)
class Header:
    """A table's names, and what to tell the user about them."""

    names: list[str]
    #: Data starts at this line or row.
    first: int
    notes: tuple[str, ...] = ()
    #: Whether the names are a row of the table, and not made up or taken from a comment.
    is_row: bool = True


def find_header(rows: Sequence[NumberedRow], hints: Hints, unit: str = "line") -> Header:
    """The header among a table's first rows. It has no names if there is no such row."""
    rows = [(number, cells) for number, cells in rows if _filled(cells)]
    if hints.header_row:
        return Header(_names(dict(rows).get(hints.header_row, ())), hints.header_row + 1)
    if not rows:
        return Header([], 1)
    number, top = rows[0][0], _names(rows[0][1])
    if hints.header_row is None and hints.named and set(hints.named) <= set(top):
        return Header(top, number + 1)
    body = [cells for _, cells in rows if not is_comment(cells)] or [rows[0][1]]
    body = body[len(body) // 2 :]
    usual = median_low(map(_filled, body))
    data = next((at for at, (_, row) in enumerate(rows) if _is_data(row, usual)), len(rows))
    index = None if hints.header_row == 0 else _index_of_header(rows, data, usual, body)
    is_assumed = index is None and hints.has_header and hints.header_row is None
    if is_assumed:
        index = min(data, len(rows) - 1)
    if index is None:
        start = 0 if hints.header_row == 0 else data
        first = next((at for at, cells in rows[start:] if not is_comment(cells)), rows[0][0])
        names = [UNNAMED.format(at + 1) for at in range(median_low(map(len, body)))]
        note = f"Found no header, so the data starts at {unit} {first}; --header-row names one."
        return Header(names, first, () if hints.header_row == 0 else (note,), is_row=False)
    number, cells = rows[index]
    note = f"Took {unit} {number} as the header; --header-row names another, or 0 for none."
    is_uncertain = (
        is_assumed or index > 0 or all(is_blank(cell) or is_numeric(cell) for cell in cells)
    )
    return Header(_names(cells), number + 1, (note,) if is_uncertain else ())


def _index_of_header(
    rows: Sequence[NumberedRow], data: int, usual: int, body: Sequence[Sequence[Any]]
) -> int | None:
    """Which of `rows` is the header, if any.

    `data` is the first row that could be data, `body` holds rows that surely are, and `usual` is
    how many cells those fill.
    """
    cells = [row for _, row in rows]
    width = median_low(map(_extent, body))

    def score(at: int) -> tuple[bool, bool, int]:
        row = cells[at]
        # pandas leaves the column of its index unnamed.
        is_index = is_blank(row[0]) and _filled(row) == len(row) - 1
        return len(row) >= width, not is_comment(row), min(_filled(row) + is_index, usual)

    reach = len(rows) if usual <= _NARROW_COLUMNS else data + 1
    named = [at for at, row in enumerate(cells[:reach]) if _names_a_place(row)]
    if named and not _names_numbers(cells[0], body):
        best = max(named, key=score)
        if best <= data or (best <= _MOST_LABEL_ROWS and all(map(_is_label, cells[:best]))):
            return best
    above = max(range(data), key=score, default=None)
    if above is not None and (data == len(rows) or score(above) == (True, True, usual)):
        return above
    if above is not None and len(cells[above]) >= width and _filled(cells[above]) > 1:
        return above
    if data < len(rows) and _names_numbers(cells[data], body):
        return data
    return above if above is not None and len(cells[above]) == width == 2 else None


def _names_a_place(cells: Sequence[Any]) -> bool:
    return not any(map(is_numeric, cells)) and has_both_axes(_names(cells))


def _names_numbers(cells: Sequence[Any], body: Sequence[Sequence[Any]]) -> bool:
    """Whether a row with numbers in it is a header even so, as `0,1,2` and `x,y,2024` are."""
    names = _names(cells)
    numbers = [name for name in names if is_numeric(name)]
    if not numbers or len(cells) < median_low(map(_extent, body)):
        return False
    if len(numbers) > 1 and all(re.fullmatch("[0-9]{1,9}", name) for name in numbers):
        steps = {int(after) - int(before) for before, after in pairwise(numbers)}
        if steps == {1} or (len(steps) == 1 and len(numbers) > 2 and min(steps) > 0):
            return True
    if names == ["0"] or names[0].casefold() in ("id", "name", "label"):
        return True
    return any(
        name[:1].isalpha()
        and name.casefold() not in ("na", "n/a", "nan", "null")
        and 2 * sum(at < len(row) and is_numeric(row[at]) for row in body) > len(body)
        for at, name in enumerate(names)
    )


def _is_data(cells: Sequence[Any], usual: int) -> bool:
    mostly_filled = _filled(cells) >= usual or _filled(cells) > max(2, usual // 2)
    return mostly_filled and not is_comment(cells) and any(map(is_numeric, cells))


def _is_label(cells: Sequence[Any]) -> bool:
    """Whether a row is a title, or a name with its value."""
    return _filled(cells) <= 2 and not is_numeric(cells[0])


def is_comment(cells: Sequence[Any]) -> bool:
    """A lone `#` heads a column of row numbers, and `#12` is an id."""
    return isinstance(cells[0], str) and bool(re.match(r"(#|//)\s*[^\s\d]|#\s+\d", cells[0]))


def is_numeric(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_NUMERIC.fullmatch(cell.strip()))
    return type(cell) in (int, float)


def _filled(cells: Sequence[Any]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def _extent(cells: Sequence[Any]) -> int:
    """The length of a row without the blank cells at its end."""
    return next((at + 1 for at in reversed(range(len(cells))) if not is_blank(cells[at])), 0)


def _names(cells: Sequence[Any]) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in cells]
