"""The column in which pandas or R saved the names of a table's rows."""

import re
from collections.abc import Sequence

from kcenter.points.axis_names import axis_of
from kcenter_service.files.header import Header, NumberedRow, is_comment, is_numeric
from kcenter_service.files.open_file import OpenFile
from kcenter_service.records.values import is_blank

#: What pandas, Arrow, readr and Spark call a first column that had no name.
_FIRST = re.compile(r"|Unnamed: 0(\.\d+)*|\.\.\.1|_c0")
_IN_ARROW = "__index_level_{}__"
#: Names such as x, V1 and PC1, which do not head a column of labels.
_NAME_OF_NUMBERS = re.compile(r"[xyz]|[a-z_.]*\d+", re.IGNORECASE)


def index_column(file: OpenFile) -> str | None:
    """The column with the rows' names, if there is just one. Its own name may be empty."""
    columns = file.columns
    if _IN_ARROW.format(0) in columns:
        return None if _IN_ARROW.format(1) in columns else _IN_ARROW.format(0)
    if len(columns) < 2 or not _FIRST.fullmatch(first := columns[0]):
        return None
    if columns[1] in ("", "Unnamed: 1", "...2", "_c1"):
        return None
    # A blank would get its row's number, which may be another row's name.
    sample = file.sample(first)
    return first if sample and not any(map(is_blank, sample)) else None


def short_header(
    rows: Sequence[NumberedRow], lines: Sequence[str], delimiter: str
) -> Header | None:
    """The header of a table that names all its columns but the first, as R's does.

    `lines` is the text of `rows`. A header may also lack its last name, so the first column must
    look like the names of rows.
    """
    filled = [(number, cells) for number, cells in rows if cells and not is_comment(cells)]
    if len(filled) < 2:
        return None
    (number, names), *body = filled
    data = [cells for _, cells in body if len(cells) == len(names) + 1]
    labels = [cells[0] for cells in data]
    if 10 * len(data) < 9 * len(body) or all(is_blank(cells[-1]) for cells in data):
        return None
    if len(set(labels)) < len(labels) or any(map(is_blank, names)):
        return None
    top, below = (lines[at - rows[0][0]].strip() for at in (number, body[0][0]))
    are_quoted = top.startswith('"') and below.startswith('"')
    if are_quoted and below.count('"') < 2 * len(data[0]):
        are_names = True
    elif len(names) < 2 or any(map(is_numeric, names)):
        are_names = False
    else:
        heads_numbers = bool(axis_of(names[0]) or _NAME_OF_NUMBERS.fullmatch(names[0]))
        counts = any(labels == [str(at + start) for at in range(len(labels))] for start in (0, 1))
        # pandas starts the line with the space that follows the empty name.
        is_indented = delimiter == " " and lines[number - rows[0][0]].startswith(" ")
        are_words = not any(map(is_numeric, labels))
        are_names = (
            (heads_numbers and (are_words or counts))
            or (counts and delimiter in " \t" and not is_numeric(data[0][1]))
            or (is_indented and (are_words or all(map(str.isdigit, labels))))
        )
    note = f"Line {number} is one name short, so the first column is taken to name the rows."
    return Header(["", *map(str.strip, names)], number + 1, (note,)) if are_names else None
