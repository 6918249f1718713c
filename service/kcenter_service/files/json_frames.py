"""The JSON that pandas writes for a data frame, in the orients `columns`, `index` and `split`.

A row is spread over the whole document in the first of them, so these are held in memory.
"""

from collections.abc import Collection
from typing import Any

from kcenter.points.axis_names import has_both_axes
from kcenter_service.files.hints import Hints
from kcenter_service.files.listed_rows import ListedRows
from kcenter_service.files.open_file import OpenFile
from kcenter_service.files.raw_file import RawFile
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.layout import normalized


def is_frame(document: Any, hints: Hints) -> bool:
    """Whether this is an object of objects that all have the same keys."""
    if not isinstance(document, dict) or not document:
        return False
    first, *others = document.values()
    if not isinstance(first, dict) or not first or not (others or _are_numbers(first)):
        return False
    # With `--coords start.x,start.y`, it is one point with nested fields.
    if any(name not in document and name.partition(".")[0] in document for name in hints.named):
        return False
    return all(isinstance(each, dict) and each.keys() == first.keys() for each in others)


def is_split(names: Collection[str]) -> bool:
    """Whether an object with these members has its column names apart from its rows."""
    return {"columns", "data"} <= set(names) <= {"columns", "data", "index"}


def open_frame(raw: RawFile, document: dict[str, Any]) -> OpenFile | None:
    """The frame's rows, with its index as an unnamed first column; `None` if it is no frame."""
    if is_frame(document, raw.hints):
        outer, inner = list(document), list(next(iter(document.values())))
        if _likeness_to_columns(inner, raw.hints) > _likeness_to_columns(outer, raw.hints):
            names, index = inner, outer
            rows = [[document[row][name] for name in names] for row in index]
        else:
            names, index = outer, inner
            rows = [[document[name][row] for name in names] for row in index]
    elif is_split(document) and all(isinstance(each, list) for each in document.values()):
        names, index, rows = document["columns"], document.get("index", []), document["data"]
        if not names or not all(isinstance(name, str | int) for name in names):
            return None
        if not all(isinstance(row, list) for row in rows):
            return None
        names = list(map(str, names))
    else:
        return None
    columns = names
    if len(index) == len(rows):
        columns, rows = ["", *names], [[at, *row] for at, row in zip(index, rows, strict=True)]
    flaw = Flaw("columns", f"The row does not have {len(names)} values.")
    checked = (row if len(row) == len(columns) else flaw for row in rows)
    file = ListedRows(raw, columns, enumerate(checked, 1), "row")
    if _are_numbers(names):
        file.coords, file.is_cartesian = tuple(names), True
    file.note(f"Read as a pandas frame of {len(rows):,} rows and {len(names):,} columns.")
    return file


def _likeness_to_columns(keys: list[str], hints: Hints) -> tuple[bool, bool, bool]:
    are_numbers = _are_numbers(keys)
    are_named = bool(hints.named) and set(map(normalized, hints.named)) <= set(
        map(normalized, keys)
    )
    return are_named, not are_numbers and has_both_axes(keys), not are_numbers


def _are_numbers(keys: Collection[str]) -> bool:
    return all(map(str.isdigit, keys))
