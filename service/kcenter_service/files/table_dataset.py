"""A table of distances that one question is asked of, with the files of its demand and sites."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kcenter.arrays import Floats
from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.question import Question
from kcenter_service.files import data_warnings
from kcenter_service.files.axes import Axes
from kcenter_service.files.columns import find_column, no_such_column
from kcenter_service.files.distances import DistanceTable, noting
from kcenter_service.files.held_file import NOWHERE, HeldFile
from kcenter_service.files.hints import Hints
from kcenter_service.files.joining import TableSide, column_with, columns_of, ids_in, places_of
from kcenter_service.files.sites import SITE_PARTS
from kcenter_service.records.layout import Layout
from kcenter_service.wording import quoted, shorten, suggest

#: Beyond so many sites, no nearest id is suggested.
_MOST_SUGGESTED = 10_000


class TableDataset:
    """A table in the order of the files that are joined to it.

    `names` is what the user said of the layout. With no file of sites, the sites may be among the
    demand, whose file then has their columns too.
    """

    def __init__(
        self,
        table: DistanceTable,
        demand: Path | None,
        sites: Path | None,
        names: Mapping[str, Any],
        hints: Hints,
        on_note: Callable[[str], None],
    ) -> None:
        self._names, self._hints, self._on_note = names, hints, on_note
        self._site_names = {part: names[part] for part in SITE_PARTS if names[part]}
        self._id_columns = [table.id_columns[1]]
        self._files: list[HeldFile] = []
        self.table = table
        self.warnings = [
            warning
            for ids in (table.demand, table.sites)
            for warning in data_warnings.about_ids(table.name, ids)
        ]
        #: The names of the sites' coordinates.
        self.axes = Axes(is_measured=False)
        self.demand_places: Floats | None = None
        self.site_places: Floats | None = None
        self._weights = table.weights
        self._sites = Batch(None)
        self._demand_axes = self.axes
        #: Whether the points are their own sites, as in a square table with the same ids.
        self._is_square = sites is None and set(table.demand) == set(table.sites)
        demand_ids = table.demand
        site_ids = demand_ids if self._is_square else table.sites
        if sites:
            site_ids = self._join_sites(sites)
        if demand:
            demand_ids, site_ids = self._join_demand(demand, site_ids, has_sites_file=bool(sites))
        elif self._site_names and not sites:
            raise self._needs_sites()
        self._require_named()
        self.table = table.arranged(demand_ids, site_ids)
        if apart := self.table.without_own_pair():
            self.warnings.append(
                f"{table.name} has no distance from {quoted(apart)} to the site of the same id, "
                "so that site cannot serve it; if it can, give the pair the distance 0."
            )

    @property
    def layout(self) -> Layout:
        """The columns that a question may ask about."""
        return Layout((NOWHERE,), 1, weight=self._names["weight"], **self._site_names)

    @property
    def description(self) -> str:
        """The table in a line for the user."""
        table = self.table
        reached = (
            table.distances.nnz if table.is_long else np.count_nonzero(table.distances < np.inf)
        )
        lacking = len(table.demand) * len(table.sites) - reached
        rest = f" Unreachable pairs: {lacking:,}." if lacking else ""
        demand, sites = (f" ({shorten(name)})" * table.is_long for name in table.id_columns)
        rows, columns = table.distances.shape
        return f"Distances: {rows:,} points{demand} × {columns:,} sites{sites}.{rest}"

    def arguments(self) -> dict[str, Any]:
        """The data, as `kcenter.solve` and `kcenter.cover` take it."""
        table = self.table
        # The core gives `ids` to the sites if they are as many and have none, so they bring theirs.
        own: dict[str, Any] = {"sites": replace(self._sites, ids=table.sites)}
        if self._is_square:
            own = {name: column for name, column in vars(self._sites).items() if name != "coords"}
        shared = {"metric": "precomputed", "ids": table.demand, "weights": self._weights}
        return {"X": table.for_solver(), **own, **shared}

    def columns_named(self, texts: Sequence[str]) -> list[int]:
        """The sites that some texts name. Each is an id, a file of ids, or ids with commas."""
        column_of = {name: column for column, name in enumerate(self.table.sites)}
        ids: list[str] = []
        for text in texts:
            if (name := unicodedata.normalize("NFC", text.strip())) in column_of:
                ids.append(name)
            else:
                is_file = os.path.exists(text) or text == "-"
                ids += self._ids_in(Path(text)) if is_file else map(str.strip, text.split(","))
        for name in ids:
            if name not in column_of:
                advice = suggest(name, self.table.sites[:_MOST_SUGGESTED])
                raise InputError(
                    "With --distances, --fixed takes the id of a site or a file of such ids, and "
                    f"{shorten(name)!r} is neither; {advice}"
                )
        return [column_of[name] for name in dict.fromkeys(ids)]

    def complete(self, answer: dict[str, Any], indices: list[int], question: Question) -> None:
        """Give an answer the coordinates that the files have, and the warnings about them."""
        for center, column in zip(answer["centers"], indices, strict=True):
            center["coords"] = [] if self.site_places is None else self.site_places[column].tolist()
        for outlier in answer.get("outliers", []):
            places = self.demand_places
            outlier["coords"] = [] if places is None else places[outlier["index"]].tolist()
        answer["warnings"] += [*self.warnings, *self.unknown_groups(question, answer["warnings"])]

    def unknown_groups(self, question: Question, messages: list[str]) -> list[str]:
        """The nearest names of unknown groups."""
        known = data_warnings.quota_keys(self._sites)
        return list(data_warnings.about_groups(known, question, messages))

    @property
    def shares_axes(self) -> bool:
        """Whether the demand can be drawn beside the sites."""
        own, other = self.axes, self._demand_axes
        is_alike = (own.metric, len(own.names)) == (other.metric, len(other.names))
        return is_alike and own.on_map == other.on_map

    @contextmanager
    def _held(self, path: Path) -> Iterator[HeldFile]:
        given = [self._names[part] for part in ("id", "weight", "coords", *SITE_PARTS)]
        named = [name for each in given if each for name in ([each] if type(each) is str else each)]
        with noting(path, self._hints, self._on_note) as file:
            yield HeldFile(file, named)

    def _join(self, file: HeldFile, role: str) -> list[str]:
        """The ids of the file's rows."""
        table, is_sites = self.table, role == "sites"
        ids = table.sites if is_sites else table.demand
        self._files.append(file)
        if table.is_bare:
            if len(file.lines) != len(ids):
                raise InputError(
                    f"{table.name} has no ids, so {file.name} needs a row for each of its "
                    f"{len(ids):,} {'columns' if is_sites else 'rows'}, "
                    f"and has {len(file.lines):,}."
                )
            file.note(f"Joined to the {role} in {table.name} in the order of the rows.")
            return ids
        others = table.demand if is_sites else table.sites
        side = TableSide(role, table.name, ids, table.id_columns[is_sites], table.is_long, others)
        column, own = side.join(file, self._names["id"])
        self._id_columns.insert(0 if is_sites else len(self._id_columns), column)
        if further := side.further(own):
            self.warnings.append(
                f"{table.name} has no row for {len(further):,} of the {role} in {file.name}, so "
                f"they {'reach nothing' if is_sites else 'cannot be reached'}: {quoted(further)}."
            )
        return own

    def _join_sites(self, path: Path) -> list[str]:
        with self._held(path) as file:
            ids = self._join(file, "sites")
            self._sites = columns_of(file, self._site_names)
            self.axes, self.site_places = places_of(file, self._names) or (self.axes, None)
        return ids

    def _join_demand(
        self, path: Path, sites: list[str], *, has_sites_file: bool
    ) -> tuple[list[str], list[str]]:
        with self._held(path) as file:
            ids = self._join(file, "demand")
            self._weights = columns_of(file, {"weight": self._names["weight"]}).weights
            if placed := places_of(file, self._names):
                self._demand_axes, self.demand_places = placed
            if has_sites_file or not (self._is_square or self._site_names):
                return ids, sites
            row_of = {name: row for row, name in enumerate(ids)}
            if not row_of.keys() >= set(sites):
                raise self._needs_sites()
            sites = ids if self._is_square else sites
            rows = [row_of[name] for name in sites]
            if not self._is_square:
                file.note("Took the columns of each site from the row with its id.")
            self._sites = columns_of(file.only(rows), self._site_names)
            if placed:
                self.axes, self.site_places = placed[0], placed[1][rows]
        return ids, sites

    def _needs_sites(self) -> InputError:
        return InputError(
            f"--{next(iter(self._site_names))} names a column of the sites, so give their file "
            "with --sites."
        )

    def _require_named(self) -> None:
        """A name that no file has is a mistake, though each file alone may lack it."""
        id, coords = self._names["id"], self._names["coords"]
        known = [file for file in self._files if id and find_column(file, id)]
        if id and self._files and not known and id not in self.table.id_columns:
            raise no_such_column(self._files[-1], id)
        if coords and self.site_places is None and self.demand_places is None:
            raise InputError(
                "--coords names coordinates that neither the demand nor the sites have."
            )

    def _ids_in(self, path: Path) -> list[str]:
        sites, known = self.table.sites, set(self.table.sites)
        with self._held(path) as file:
            first = file.columns[0] if file.columns else ""
            # A plain list has no header, so its first id was taken for one.
            if len(file.columns) == 1 or first in known:
                ids = [first] * (first in known) + ids_in(file, first)
            elif (
                column := column_with(file, sites, [self._names["id"], *self._id_columns])
            ) is None:
                raise InputError(
                    f"No column of {file.name} has ids of sites, such as {quoted(sites, 3)}."
                )
            else:
                ids = ids_in(file, column)
            if not ids:
                raise InputError(f"{file.name} has no id of a site.")
            if unknown := [name for name in ids if name not in known]:
                raise InputError(f"{file.name} has ids that are no sites: {quoted(unknown)}.")
        return ids
