"""How a text table is laid out: its delimiter and its header, told from its first lines."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from kcenter_service.files import angles, numerals
from kcenter_service.files.header import Header, NumberedRow, find_header
from kcenter_service.files.hints import Hints
from kcenter_service.files.place_names import has_both_axes, may_hold_both

#: Where they fit equally well the earlier wins, as commas also turn up within numbers.
_DELIMITERS = "\t;,|"
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)


def find_dialect(lines: Sequence[str], first_line: int, hints: Hints) -> tuple[str, Header]:
    """The delimiter and the header of the table that has these lines from `first_line` on."""
    delimiters = _DELIMITERS
    if lines and (declared := _DECLARATION.fullmatch(lines[0])):
        delimiters, lines, first_line = declared[1], lines[1:], first_line + 1
    if hints.delimiter is not None:
        delimiters = hints.delimiter
    elif len(delimiters) > 1 and _is_one_column(lines):
        delimiters = ";"
    elif len(delimiters) > 1:
        delimiters = "".join(each for each in delimiters if each == "," or each in "".join(lines))
    readings = []
    for delimiter in delimiters:
        rows = _rows(lines, first_line, delimiter)
        header = find_header(rows, hints)
        readings.append((_fit(rows, header, delimiter), delimiter, header))
    _, delimiter, header = max(readings, key=lambda reading: reading[0])
    # A name in quotation marks may run over several lines.
    later = (line for line, _ in _rows(lines, first_line, delimiter) if line >= header.first)
    return delimiter, replace(header, first=next(later, first_line + len(lines)))


def _is_one_column(lines: Sequence[str]) -> bool:
    """Whether a lone name heads values whose commas are their own, as in `1,5`."""
    name, *rest = [line.strip() for line in lines if line.strip()] or [""]
    if not rest or set(name) & set(_DELIMITERS) or not any("," in line for line in rest):
        return False
    if may_hold_both(name):
        return all(";" not in line and angles.split(line) for line in rest)
    return all(numerals.parse(line, ",") is not None for line in rest)


def _rows(lines: Sequence[str], first_line: int, delimiter: str) -> list[NumberedRow]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[NumberedRow] = []
    line = first_line
    with suppress(csv.Error):
        for cells in reader:
            rows.append((line, cells))
            line = first_line + reader.line_num
    return rows


def _fit(rows: Sequence[NumberedRow], header: Header, delimiter: str) -> tuple[int, ...]:
    """The better a delimiter explains the lines, the greater."""
    width = len(header.names)
    fitting = sum(len(cells) == width for line, cells in rows if line >= header.first)
    at_the_top = not header.notes
    if width < 2:
        return False, at_the_top and delimiter == "," and 2 * fitting >= len(rows) - 1, 0, 0, 0
    most_fit = 2 * fitting >= len(rows) - 1
    return (
        has_both_axes(header.names),
        at_the_top and most_fit,
        fitting,
        at_the_top,
        width if at_the_top else 0,
    )
