"""Files that say more about the demand or the sites of a table of distances, joined by id."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from kcenter.arrays import Floats
from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter_service.files.axes import Axes
from kcenter_service.files.columns import (
    detect_layout,
    expand_spans,
    find_column,
    map_axes,
    match_columns,
)
from kcenter_service.files.distance_cells import id_text, require_no_flaws
from kcenter_service.files.held_file import NOWHERE, HeldFile
from kcenter_service.files.reader import BadRow, RowCounts, scan
from kcenter_service.files.sites import joined
from kcenter_service.records.layout import DEFAULT_ID, Layout
from kcenter_service.wording import quoted, shorten


def ids_in(file: HeldFile, column: str) -> list[str]:
    """Each row's value as an id, which is empty if it can be none."""
    ids = []
    for chunk in file.chunks({column: column}):
        require_no_flaws(file, chunk.lines, chunk.table.flaws)
        codes, labels = chunk.table[column].encode(id_text, "", {})
        ids += [labels[code] for code in codes.tolist()]
    return ids


def column_with(file: HeldFile, ids: Collection[str], likely: Sequence[str] = ()) -> str | None:
    """The column that has most of these ids, if any has one. Those named in `likely` go first."""
    known = set(ids)
    for column in filter(None, (find_column(file, name) for name in (*likely, DEFAULT_ID) if name)):
        own = set(ids_in(file, column))
        # A few wrong ids in it are errors to report, and no reason to take another column.
        if 2 * len(known & own) >= min(len(known), len(own)) > 0:
            return column
    columns = {column: ids_in(file, column) for column in file.columns}
    scores = {name: (len(known.intersection(own)), len(set(own))) for name, own in columns.items()}
    most = max(scores.values(), default=(0, 0))
    if not most[0]:
        return None
    best = sorted((name for name in columns if scores[name] == most), key=lambda name: not name)
    if other := next((name for name in best if columns[name] != columns[best[0]]), None):
        raise InputError(
            f"Both {best[0]!r} and {other!r} of {file.name} could hold the ids of the table of "
            "distances; choose with --id."
        )
    return best[0]


@dataclass(frozen=True)
class TableSide:
    """The demand or the sites of a table, as a file of them must match."""

    #: "demand" or "sites".
    role: str
    table: str
    ids: Sequence[str]
    #: The table's own name for these ids.
    column: str
    #: Whether the file may have further ids, as a long table leaves out what reaches nothing.
    is_partial: bool
    #: The ids of the other side.
    others: Sequence[str]

    def join(self, file: HeldFile, id: str | None) -> tuple[str, list[str]]:
        """The file's column with these ids, and its values. `id` names it, if the file has such."""
        named = find_column(file, id) if id else None
        column = named or column_with(file, self.ids, [self.column])
        if column is None:
            hints = (self._hint(self.ids, ids_in(file, each)) for each in file.columns)
            raise InputError(
                f"No column of {file.name} has the ids of the {self.role} in {self.table}, such as "
                f"{quoted(self.ids, 3)}.{next(filter(None, hints), '')}"
            )
        if not named:
            file.note(f"Joined to the {self.role} in {self.table} by the column {column!r}.")
        ids = ids_in(file, column)
        own = set(ids)
        if lacking := [name for name in self.ids if name not in own]:
            raise InputError(
                f"The column {column!r} of {file.name} lacks {len(lacking):,} of the {self.role} "
                f"in {self.table}: {quoted(lacking)}.{self._advice(file, column, lacking, ids)}"
            )
        if "" in own:
            line = file.lines[ids.index("")]
            raise InputError(f"{file.name}, {file.unit} {line}: {column!r} has no id.")
        if len(own) < len(ids):
            name = next(name for name, times in Counter(ids).items() if times > 1)
            first, second, *_ = (
                at for at, each in zip(file.lines, ids, strict=True) if each == name
            )
            raise InputError(
                f"{file.name} has the id {shorten(name)!r} in both {file.unit} {first} and "
                f"{file.unit} {second}."
            )
        if not self.is_partial and (further := self.further(ids)):
            raise InputError(
                f"{self.table} lacks {len(further):,} of the {self.role} in {file.name}: "
                f"{quoted(further)}."
            )
        return column, ids

    def further(self, ids: Sequence[str]) -> list[str]:
        """Those of `ids` that the table lacks."""
        known = set(self.ids)
        return [name for name in ids if name not in known]

    def _advice(self, file: HeldFile, column: str, lacking: list[str], ids: list[str]) -> str:
        if 2 * len(lacking) > len(self.ids):
            for other in file.columns:
                if other != column and set(ids_in(file, other)).issuperset(self.ids):
                    return f" Its column {other!r} has them all."
        return self._hint(lacking, ids)

    def _hint(self, lacking: Sequence[str], ids: Sequence[str]) -> str:
        """Why a column with these `ids` may be the right one even so."""
        if set(ids) == set(self.others) != set(self.ids):
            if self.is_partial:
                return " The order seems reversed: --distance-columns names the demand first."
            return " The table seems turned: its rows must be the demand, and its columns sites."
        # Spreadsheets drop the zeros of an id that looks like a number.
        for other in ids:
            with suppress(ValueError):
                if float(lacking[0]) == float(other):
                    return f" Ids are text, so {shorten(other)!r} is not {shorten(lacking[0])!r}."
        return ""


def columns_of(file: HeldFile, names: Mapping[str, Any]) -> Batch:
    """The columns of every row that `names` asks for, as `Layout` takes them. None may be bad."""

    def refuse(row: BadRow) -> None:
        raise InputError(str(row))

    layout = Layout((NOWHERE,), 1, **{**names, "keep": expand_spans(file, names.get("keep", ()))})
    batch = joined([chunk.batch for chunk in scan(file, layout, RowCounts(), on_bad_row=refuse)])
    return replace(batch, coords=None, ids=None)


def places_of(file: HeldFile, names: Mapping[str, Any]) -> tuple[Axes, Floats] | None:
    """The coordinates of the rows, if all have some. `names` is what the user said of them."""
    for coords in (names["coords"], (), ("x", "y")):
        with suppress(InputError):
            layout = detect_layout(file, coords, names["dimensions"], metric=names["metric"])
            columns = match_columns(file, layout, ())
            axes = replace(Axes.of(layout, columns), on_map=map_axes(file, layout, columns))
            break
    else:
        return None
    counts = RowCounts()
    try:
        places = [chunk.batch.coords for chunk in scan(file, layout, counts)]
        problem = str(counts.named[0]) if counts.named else None
    except InputError as error:
        problem = str(error)
    if problem:
        file.note(f"Its coordinates are left out, because of {problem}")
        return None
    return replace(axes, is_measured=False), joined([Batch(each) for each in places]).coords
