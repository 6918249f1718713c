"""A file of distances from demand to sites: a wide matrix, or long with a row for each pair."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from kcenter.arrays import Floats, Ints, top_of_each
from kcenter.errors import InputError
from kcenter_service.files import spelling
from kcenter_service.files.columns import find_column, require_column
from kcenter_service.files.distance_cells import (
    BadCellError,
    IdNumbers,
    NumberCells,
    id_text,
    require_no_flaws,
)
from kcenter_service.files.formats import open_file
from kcenter_service.files.hints import Hints
from kcenter_service.files.open_file import FileChunk, OpenFile, UnnamedColumns
from kcenter_service.records import values
from kcenter_service.records.layout import DEFAULT_ID
from kcenter_service.wording import listing, shorten

#: What pandas calls an index with no name, in Parquet and Arrow.
_PANDAS_INDEX = "__index_level_0__"
#: A table with more columns than this is not likely to be a long one.
_MOST_LONG_COLUMNS = 12
#: Takes the number of rows that have been read.
Progress = Callable[[int], None]


@dataclass(frozen=True)
class DistanceTable:
    """A row for each point of demand, and a column for each site."""

    name: str
    demand: list[str]
    sites: list[str]
    #: Dense with NaN or infinity for the pairs that cannot be reached, or sparse without them.
    distances: Any
    #: Each point's weight, if the table has such a column.
    weights: Floats | None = None
    #: The names of the columns that hold the ids of the demand and of the sites.
    id_columns: tuple[str, str] = ("", "")
    is_long: bool = False
    #: Whether the file has no ids, so that they are the numbers of its rows and columns.
    is_bare: bool = False

    def arranged(self, demand: list[str], sites: list[str]) -> DistanceTable:
        """With its ids in this order. Only a long table takes further ids, which reach nothing."""
        if (demand, sites) == (self.demand, self.sites):
            return self
        rows, columns = _places_in(demand, self.demand), _places_in(sites, self.sites)
        if self.is_long:
            pairs = self.distances.tocoo()
            places = rows[pairs.row], columns[pairs.col]
            distances = csr_array((pairs.data, places), (len(demand), len(sites)))
        else:
            distances = self.distances[np.ix_(np.argsort(rows), np.argsort(columns))]
        weights = None if self.weights is None else self.weights[np.argsort(rows)]
        return replace(self, demand=demand, sites=sites, distances=distances, weights=weights)

    def for_solver(self) -> Any:
        """The distances. A long table that has every pair is smaller as a matrix."""
        is_whole = self.is_long and self.distances.nnz == len(self.demand) * len(self.sites)
        return self.distances.toarray() if is_whole else self.distances

    def nearest(self, columns: Sequence[int]) -> tuple[Ints, Floats]:
        """For each row, the place in `columns` of the nearest and its distance, or -1 and ∞."""
        owners, least = np.full(len(self.demand), -1), np.full(len(self.demand), np.inf)
        if self.is_long and columns:
            pairs = self.distances[:, list(columns)].tocoo()
            best = top_of_each(-pairs.data, pairs.row)
            owners[pairs.row[best]], least[pairs.row[best]] = pairs.col[best], pairs.data[best]
        for place, column in enumerate(() if self.is_long else columns):
            nearer = self.distances[:, column] < least
            owners[nearer], least[nearer] = place, self.distances[nearer, column]
        return owners, np.maximum(least, 0)

    def without_own_pair(self) -> list[str]:
        """The points that cannot reach themselves, if the sites seem to be the points."""
        column_of = {name: column for column, name in enumerate(self.sites)}
        shared = {row: column_of[name] for row, name in enumerate(self.demand) if name in column_of}
        if 2 * len(shared) <= max(len(self.demand), len(self.sites)):
            return []
        pairs = list(shared), list(shared.values())
        if self.is_long:
            listed = self.distances.copy()
            listed.data[:] = 1
            is_reached = listed[pairs] > 0
        else:
            is_reached = self.distances[pairs] < np.inf
        return [self.demand[row] for row in np.array(pairs[0])[~is_reached].tolist()]


def _places_in(order: Sequence[str], ids: Sequence[str]) -> Ints:
    place_of = {name: place for place, name in enumerate(order)}
    return np.array([place_of[name] for name in ids], np.int64)


def read_distances(
    path: Path,
    columns: Sequence[str] = (),
    *,
    id: str | None = None,
    weight: str | None = None,
    hints: Hints | None = None,
    on_note: Callable[[str], None] = lambda note: None,
    on_progress: Progress = lambda rows: None,
) -> DistanceTable:
    """A wide table, or with `columns` a long one. They hold the demand, the site and the value.

    `id` may name the column of a wide table's ids, and `weight` names one of the demand's weights.
    """
    hints = replace(hints or Hints(), named=tuple(columns), has_header=not columns)
    with noting(path, hints, on_note) as file:
        if columns:
            return _read_long(file, columns, weight, on_progress)
        return _read_wide(file, id, weight, on_progress)


@contextmanager
def noting(path: Path, hints: Hints | None, on_note: Callable[[str], None]) -> Iterator[OpenFile]:
    """An open file. What was detected in it is told at the end, as it may explain an error too."""
    with open_file(path, hints) as file:
        try:
            yield file
        finally:
            for note in file.notes:
                on_note(note)


def _checked(
    file: OpenFile, chunks: Iterator[FileChunk], on_progress: Progress
) -> Iterator[FileChunk]:
    rows = 0
    for chunk in chunks:
        require_no_flaws(file, chunk.lines, chunk.table.flaws)
        on_progress(rows := rows + chunk.table.rows)
        yield chunk
    if not rows:
        raise InputError(f"{file.name} has no rows of distances.")


def _read_long(
    file: OpenFile, names: Sequence[str], weight: str | None, on_progress: Progress
) -> DistanceTable:
    demand, site, value = named = [require_column(file, name) for name in names]
    if len(set(named)) < len(named):
        raise InputError(f"--distance-columns names a column of {file.name} more than once.")
    numeric = [value, *([require_column(file, weight)] if weight else [])]
    points, sites = IdNumbers(file), IdNumbers(file)
    readers = [NumberCells(file, [name]) for name in numeric]
    chunks = file.quick_chunks({name: name for name in (demand, site, *numeric)})
    parts = [
        (
            points.read(chunk, demand),
            sites.read(chunk, site),
            np.fromiter(chunk.lines, np.int64),
            *(reader.read(chunk)[:, 0] for reader in readers),
        )
        for chunk in _checked(file, chunks, on_progress)
    ]
    rows, columns, lines, distances, *weights = map(np.concatenate, zip(*parts, strict=True))
    del parts
    demand_ids, site_ids = points.ids, sites.ids

    def only_values(keys: Ints, numbers: Floats, what: Callable[[int], str]) -> Ints:
        """The first row of each key, whose other rows must agree with it."""
        order = np.argsort(keys, kind="stable")
        keys, ordered = keys[order], numbers[order]
        repeats = keys[1:] == keys[:-1]
        for at in np.flatnonzero(repeats & (ordered[1:] != ordered[:-1]))[:1].tolist():
            one, other = (
                f"{numbers[row]:.15g} in {file.unit} {lines[row]}" for row in order[at : at + 2]
            )
            raise InputError(f"{file.name} has two {what(order[at])}: {one}, and {other}.")
        return np.compress(np.append(True, ~repeats), order)

    def point(row: int) -> str:
        return repr(shorten(demand_ids[rows[row]]))

    distances[np.isnan(distances)] = np.inf
    kept = only_values(
        rows * len(site_ids) + columns,
        distances,
        lambda row: f"distances from {point(row)} to {shorten(site_ids[columns[row]])!r}",
    )
    kept = kept[distances[kept] < np.inf]
    shape = len(demand_ids), len(site_ids)
    matrix = coo_array((distances[kept], (rows[kept], columns[kept])), shape).tocsr()
    own = None
    if weights:
        _require_weights(file, numeric[1], weights[0], lines)
        own = weights[0][only_values(rows, weights[0], lambda row: f"weights for {point(row)}")]
    return DistanceTable(file.name, demand_ids, site_ids, matrix, own, (demand, site), is_long=True)


def _require_weights(file: OpenFile, name: str, weights: Floats, lines: Any) -> None:
    for row in np.flatnonzero(~np.isfinite(weights))[:1].tolist():
        raise InputError(f"{file.name}, {file.unit} {lines[row]}: {name!r} has no finite weight.")


def _read_wide(
    file: OpenFile, id: str | None, weight: str | None, on_progress: Progress
) -> DistanceTable:
    is_bare = file.hints.header_row == 0 or (isinstance(file, UnnamedColumns) and bool(file.coords))
    advice = _advice_if_long(file)
    unnamed = _name_the_unnamed(file)
    own = None if is_bare else _id_column(file, id, unnamed)
    weighs = require_column(file, weight) if weight else None
    sites = [name for name in file.columns if name not in {own, weighs, *unnamed}]
    if not sites:
        raise InputError(f"{file.name} has no column for a site, beside the ids of the demand.")
    if twice := [
        name
        for name, times in Counter(map(id_text, filter(str.strip, file.columns))).items()
        if times > 1
    ]:
        raise InputError(f"{file.name} has more than one column for {shorten(twice[0])!r}.")
    # Before the ids, a column with no name holds the numbers of the rows.
    spare = [
        name for name in file.columns[file.columns.index(own or sites[0]) + 1 :] if name in unnamed
    ]
    points, cells = IdNumbers(file), NumberCells(file, sites)
    weight_cells = NumberCells(file, [weighs or ""]) if weighs else None
    parts, weights, lines = [], [], list[int]()
    for chunk in _checked(file, file.chunks({name: name for name in file.columns}), on_progress):
        first = len(lines)
        lines += chunk.lines
        try:
            numbers = np.arange(first, len(lines)) if own is None else points.read(chunk, own)
        except InputError as error:
            raise InputError(
                f"{error} If the ids are in another column, name it with --id."
            ) from None
        for row in np.flatnonzero(numbers != np.arange(first, len(lines)))[:1].tolist():
            name, earlier = shorten(points.ids[numbers[row]]), lines[numbers[row]]
            raise InputError(
                f"{file.name} has the id {name!r} in both {file.unit} {earlier} and "
                f"{file.unit} {chunk.lines[row]}.{advice}"
            )
        for name in spare:
            if not all(map(values.is_blank, chunk.table[name].to_list())):
                raise InputError(f"{file.name} has values in {name}, but no site's id above them.")
        try:
            parts.append(cells.read(chunk))
        except BadCellError as error:
            raise InputError(f"{error}{advice}") from None
        if weight_cells:
            weights.append(weight_cells.read(chunk)[:, 0])
            _require_weights(file, weighs or "", weights[-1], chunk.lines)
    if is_bare:
        file.note("There are no ids, so the points and the sites are numbered from 1.")
    return DistanceTable(
        file.name,
        _numbered(len(lines)) if is_bare else points.ids,
        _numbered(len(sites)) if is_bare else list(map(id_text, sites)),
        np.concatenate(parts, out=np.empty((len(lines), len(sites)))),
        np.concatenate(weights) if weights else None,
        (own or "", ""),
        is_bare=is_bare,
    )


def _numbered(count: int) -> list[str]:
    return list(map(str, range(1, count + 1)))


def _advice_if_long(file: OpenFile) -> str:
    if not 3 <= len(file.columns) <= _MOST_LONG_COLUMNS:
        return ""
    return (
        " If it has a row for each pair, give --distance-columns DEMAND,SITE,VALUE; its columns "
        f"are {listing(filter(None, file.columns))}."
    )


def _name_the_unnamed(file: OpenFile) -> set[str]:
    """Columns are read by name, so each needs its own. Gives the new names."""
    names = {at: f"column {at + 1}" for at, name in enumerate(file.columns) if not name}
    if not file.can_rename_columns:
        return {""} if names else set()
    file.columns = [names.get(at, name) for at, name in enumerate(file.columns)]
    return set(names.values())


def _id_column(file: OpenFile, id: str | None, unnamed: set[str]) -> str:
    """The first column with anything in it, unless another is plainly that of the ids."""

    def filled(name: str) -> list[Any]:
        return [cell for cell in file.sample(name) if not values.is_blank(cell)]

    first = next((name for name in file.columns if name not in unnamed or filled(name)), "")
    named = [find_column(file, name) for name in (id, DEFAULT_ID, _PANDAS_INDEX) if name]
    # Formats with types keep no order, or put pandas' index last.
    if not file.can_rename_columns and first and str not in map(type, filled(first)):
        named.append(file.columns[-1] if str in map(type, filled(file.columns[-1])) else None)
    own = next(filter(None, named), first)
    if own != first:
        file.note(f"Took {own!r} for the ids of the demand.")
    elif not file.hints.header_row and any(
        spelling.parse_number(own, mark) is not None for mark in ".,"
    ):
        raise InputError(
            f"{file.name} starts with a number, and not with a header of sites' ids. If it is only "
            f"distances, with no ids at all, give --header-row 0.{_advice_if_long(file)}"
        )
    return own
