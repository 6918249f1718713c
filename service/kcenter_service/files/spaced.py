"""Text tables with spaces between their values: point clouds, `np.savetxt` and R's `write.table`.

A space also occurs within values, so it is the delimiter only where no other one is in use.
"""

import re
from collections import Counter
from collections.abc import Sequence

from kcenter.points.axis_names import has_both_axes
from kcenter_service.files.header import UNNAMED, Header, NumberedRow, is_comment, is_numeric
from kcenter_service.files.hints import Hints
from kcenter_service.files.open_file import OpenFile
from kcenter_service.files.vector_columns import are_surely_single_numbers, is_one_number

SPACE = " "
_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*+"')
_NUMBER = re.compile(r"[-+]?((\d+([.,]\d+|\.)?|\.\d+)(e[-+]?\d+)?|nan?|inf)", re.IGNORECASE)
_COMMENT_MARK = re.compile(r"\s*(#+|//|%)\s*")
_WORD = re.compile(r"[^ \t\r\n]+")
#: In these, the columns after x, y and z hold colours, intensities and normals.
_CLOUD_SUFFIXES = (".xyz", ".pts", ".xyzn", ".xyzrgb", ".asc")
_NOT_COORDINATES = {"id", "index", "label", "class", "weight"}


def is_spaced(lines: Sequence[str], hints: Hints) -> bool:
    """Whether spaces separate the values in these first lines of a file."""
    body = [line.strip() for line in lines if line.strip() and not _is_remark(line)]
    if len(body) > 1 and body[0].isdigit() and _is_count(body):
        body = body[1:]
    # The last line may be cut short.
    if not body or are_surely_single_numbers(body[:-1] if len(body) > 2 else body):
        return False
    # Whoever names only this column of lines such as `11 200 300` means the whole line.
    if hints.named == (UNNAMED.format(1),) and all(map(is_one_number, body)):
        return False
    bare = [_QUOTED.sub("q", line) for line in body]
    rows = [_WORD.findall(line) for line in bare]
    lower = rows[len(rows) // 2 :]
    width, count = Counter(map(len, lower)).most_common(1)[0]
    usual = [row for row in lower if len(row) == width]
    if width < 2 or 2 * count < len(lower) or not all(map(_has_number, usual)):
        return False
    # A lone name heads one column, unless the rows have names as well.
    is_lone = len(rows[0]) == 1 or body[0] in hints.named
    if is_lone and not (rows[0] == ["q"] and usual[0][0] == "q"):
        return False
    words = [word for row in usual for word in row]
    if any(re.search(r"[,;|\[({]", word) and not _NUMBER.fullmatch(word) for word in words):
        return False
    if any("," in word for word in words):
        has_two = any(sum("," in word for word in row) > 1 for row in usual)
        has_names = not any(map(_NUMBER.fullmatch, rows[0]))
        if "," in bare[0] if has_names else not has_two:
            return False
    if any("\t" in line for line in bare):
        cells = [cell.strip() for line in bare for cell in line.split("\t")]
        are_numbers = all(_NUMBER.fullmatch(word) for row in rows for word in row)
        return are_numbers and any(SPACE in cell and not is_one_number(cell) for cell in cells)
    return True


def plain_line(line: str) -> str:
    """The line as the CSV parser needs it. A comment becomes an empty line."""
    if _is_remark(line):
        return "\n"
    if '"' in line:
        return line.replace('\\"', '""').rstrip(" \t\r\n") + "\n"
    return line.replace("\t", SPACE).strip(" \r\n") + "\n"


def header_above_numbers(
    rows: Sequence[NumberedRow], lines: Sequence[str], hints: Hints
) -> Header | None:
    """The names of a table that is all numbers below its comments and its count of rows.

    `lines` is the text of `rows`, with the comments.
    """
    filled = [(number, cells) for number, cells in rows if cells]
    if len(filled) > 1 and len(filled[0][1]) == 1 and filled[0][1][0].isdigit():
        filled = filled[1:]
    if hints.header_row is not None or hints.has_header or not filled:
        return None
    first, cells = filled[0]
    if not all(map(_NUMBER.fullmatch, cells)):
        return None
    width = Counter(len(row) for _, row in filled).most_common(1)[0][0]
    has_fractions = any("." in cell for _, row in filled for cell in row)
    if has_fractions and list(cells) == list(map(str, range(len(cells)))):
        return None  # These are the names that pandas gives to the columns of a matrix.
    for at in reversed(range(first - rows[0][0])):
        if _is_remark(lines[at]):
            names = re.sub("[,;]", SPACE, _COMMENT_MARK.sub("", lines[at], count=1)).split()
            if len(set(names)) == len(names) == width and not any(map(is_numeric, names)):
                note = f"Took the comment in line {at + rows[0][0]} as the header."
                return Header(names, first, (note,), is_row=False)
    note = f"Found no header, so the data starts at line {first}; --header-row names one."
    names = [UNNAMED.format(at + 1) for at in range(width)]
    notes = [note]
    if all(is_one_number(SPACE.join(row)) for _, row in filled):
        notes.append(f"Read each line as {width} numbers; with --delimiter comma it is one.")
    return Header(names, first, tuple(notes), is_row=False)


def cloud_coords(file: OpenFile, *, has_header_row: bool) -> tuple[str, ...]:
    """The coordinates of a table that is a point cloud or a matrix, and none for any other."""
    columns = file.columns
    is_cloud = file.name.lower().removesuffix(".gz").endswith(_CLOUD_SUFFIXES)
    if not (is_cloud or file.delimiter == SPACE) or has_both_axes(columns):
        return ()
    lower = {name.casefold(): name for name in columns}
    if {"x", "y"} <= set(lower):
        return tuple(lower[name] for name in "xyz" if name in lower)
    if has_header_row or _NOT_COORDINATES & set(lower):
        return ()
    samples = [file.sample(name) for name in columns[:3]]
    if not all(2 * sum(map(is_numeric, sample)) > len(sample) for sample in samples):
        return ()
    if is_cloud:
        return tuple(columns[:3])
    counts = any(samples[0] == [str(at + n) for at in range(len(samples[0]))] for n in (0, 1))
    # A first column that counts the rows may be an id.
    return () if counts and len(samples[0]) > 2 else tuple(columns)


def _is_remark(line: str) -> bool:
    text = line.strip()
    return text == "#" or text.startswith("% ") or is_comment([text])


def _is_count(body: Sequence[str]) -> bool:
    """Whether a first whole number tells how many rows follow, and is not one of a column."""
    return all(len(_WORD.findall(line)) > 1 for line in body[1:])


def _has_number(words: Sequence[str]) -> bool:
    return any(map(_NUMBER.fullmatch, words))
