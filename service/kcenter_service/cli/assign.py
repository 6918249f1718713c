"""`--assign`: each row of the input again, with its center.

Each file is read twice in step: once for its points, and once for its cells as they were written.
"""

import csv
import io
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, count, repeat
from pathlib import Path
from typing import Any

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.assignment import ROUNDING
from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.metrics.resolve import resolve
from kcenter.metrics.targets import Targets
from kcenter_service.cli import terminal
from kcenter_service.cli.center_names import center_names
from kcenter_service.cli.destinations import whole_file
from kcenter_service.exports import Json, distinct_names, spreadsheet_cell
from kcenter_service.files.formats import open_file
from kcenter_service.files.hints import Hints
from kcenter_service.files.open_file import OpenFile
from kcenter_service.files.reader import BadRow, Reader, RowCounts, scan
from kcenter_service.files.standardize import Standardization
from kcenter_service.wording import listing

Cells = Sequence[str]
#: Takes the next batch of good rows, and gives the cells that are added to each, by column.
AssignBatch = Callable[[Batch], Iterator[dict[str, str]]]
#: Progress is reported after so many rows.
_ROWS_PER_REPORT = 10_000


class NearestCenters:
    """Finds the nearest of an answer's centers, or of the fixed ones, which are listed last.

    It takes coordinates in the file's units, and measures as the answer did.
    """

    def __init__(self, answer: Json, metric: str, fixed: Sequence[Sequence[float]]) -> None:
        self.names = center_names(answer, len(fixed))
        self.places = [*(center["coords"] for center in answer["centers"]), *fixed]
        stated = answer.get("standardized")
        self.scale = Standardization.from_dict(stated) if stated else None
        #: Points beyond this are outliers.
        self.reach = _reach(answer, metric)
        self._metric = resolve(metric)
        self._centers = self.vectors(np.array(self.places, float)) if self.places else np.empty(0)

    def vectors(self, coords: Floats) -> Floats:
        """The points in the space where they were measured."""
        return self._metric.embed(self.scale.apply(coords) if self.scale else coords)

    def nearest(self, coords: Floats) -> tuple[Ints, Floats]:
        """Each point's index in `names` and its distance: -1 and ∞ if there is no center."""
        return Targets(self._metric, self.vectors(coords)).nearest(self._centers)


class AssignedCells:
    """The cells that are added to the rows. Those must come in order, as outliers go by index."""

    def __init__(self, answer: Json, names: Sequence[str], reach: float) -> None:
        self._names = [*map(spreadsheet_cell, names), ""]
        self._reach = reach
        # A cover lists only some of the points that it leaves out.
        is_listed = "outliers" in answer and "covered" not in answer
        self._listed = {one["index"] for one in answer["outliers"]} if is_listed else None
        self._indices = count()

    def of(self, owners: Ints, distances: Floats, weights: Any = None) -> Iterator[dict[str, str]]:
        """For the next good rows, from each one's place in the names and its distance."""
        needs = repeat(True) if weights is None else (weights > 0).tolist()
        for owner, distance, need in zip(owners.tolist(), distances.tolist(), needs, strict=False):
            index, is_beyond = next(self._indices), distance > self._reach
            is_outlier = is_beyond and need if self._listed is None else index in self._listed
            yield {
                "center": self._names[owner],
                "distance": repr(distance) if owner >= 0 else "",
                "outlier": "true" if is_outlier else "false",
                "covered": "false" if is_beyond else "true",
            }


def _reach(answer: Json, metric: str) -> float:
    """The largest distance that the answer counts as within its radius."""
    if "covered" not in answer:
        return float(answer.get("radius", np.inf) * (1 + ROUNDING))
    from kcenter.set_cover.pipeline import reach_of

    return reach_of(answer["radius"], resolve(metric))


def write_assignments(path: Path, reader: Reader, answer: Json, centers: NearestCenters) -> None:
    """Write every row, in the input's order. A bad one gets a `problem` and no center."""
    own = _own_columns(reader.paths, reader.hints)
    cells = AssignedCells(answer, centers.names, centers.reach)

    def assign(batch: Batch) -> Iterator[dict[str, str]]:
        return cells.of(*centers.nearest(batch.coords), batch.weights)

    def rows() -> Iterator[tuple[Cells, dict[str, str]]]:
        for given in reader.paths:
            yield from _rows(given, reader, own, assign)
        reader.require_unchanged()

    _write(path, own, answer, rows())


def write_table_assignments(
    path: Path,
    demand: Path | None,
    hints: Hints,
    ids: Sequence[str],
    answer: Json,
    added: Iterable[dict[str, str]],
) -> None:
    """The same for a table of distances: the rows of the demand's file, or else just their ids."""
    if demand is None:
        _write(
            path,
            ["id"],
            answer,
            zip(([spreadsheet_cell(each)] for each in ids), added, strict=True),
        )
        return
    own = _own_columns([demand], hints)
    with _opened(demand, hints) as file:
        rows = [cells for _, cells in _cells(file, own)]
    if len(rows) != len(ids):
        raise InputError(f"{demand} changed while it was being read.")
    _write(path, own, answer, zip(rows, added, strict=True))


def _write(
    path: Path, own: Cells, answer: Json, rows: Iterable[tuple[Cells, dict[str, str]]]
) -> None:
    verdict = ["covered"] if "covered" in answer else ["outlier"] * ("radius" in answer)
    added = ["center", "distance", *verdict, *["problem"] * bool(answer["rejected"])]
    header = distinct_names([*own, *added])
    if renamed := [name for name in header[len(own) :] if name not in added]:
        terminal.note(f"The input has columns of their names, so {path} adds {listing(renamed)}.")
    with terminal.working("Assigning") as report, whole_file(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
        writer = csv.writer(text)
        writer.writerow(map(spreadsheet_cell, header))
        for number, (cells, assignment) in enumerate(rows, 1):
            writer.writerow([*cells, *map(assignment.get, added)])
            if number % _ROWS_PER_REPORT == 0:
                report(f"{number:,} rows")
        text.detach()


@contextmanager
def _opened(path: Path, hints: Hints | None) -> Iterator[OpenFile]:
    """A file whose cells are to be copied. A table's columns that share a name are told apart."""
    with open_file(path, hints) as file:
        if file.can_rename_columns:
            file.columns = distinct_names(file.columns)
        yield file


def _own_columns(paths: Sequence[Path], hints: Hints | None) -> list[str]:
    """The columns of all the files, in the order met."""
    columns: dict[str, None] = {}
    for path in paths:
        with _opened(path, hints) as file:
            columns |= dict.fromkeys(file.columns)
            if file.may_have_more:
                terminal.note(f"--assign copies the fields that the first rows of {path} have.")
            if len(set(file.columns)) < len(file.columns):
                terminal.warn(f"Of the columns of {path} with one name, --assign copies the first.")
    return list(columns)


def _rows(
    path: Path, reader: Reader, own: Cells, assign: AssignBatch
) -> Iterator[tuple[Cells, dict[str, str]]]:
    """Each row's own cells, and those that are added to it."""
    bad: deque[BadRow] = deque()
    with open_file(path, reader.hints) as for_points, _opened(path, reader.hints) as for_cells:
        chunks = scan(for_points, reader.layout, RowCounts(), on_bad_row=bad.append)
        assignments = chain.from_iterable(assign(chunk.batch) for chunk in chunks)
        # With the next good row in hand, every bad row before it has been reported.
        upcoming = next(assignments, {})
        for line, cells in _cells(for_cells, own):
            if bad and bad[0].line == line:
                yield cells, {"problem": spreadsheet_cell(str(bad.popleft()))}
            else:
                yield cells, upcoming
                upcoming = next(assignments, {})


def _cells(file: OpenFile, own: Cells) -> Iterator[tuple[int, Any]]:
    present = {name: name for name in file.columns}
    for chunk in file.chunks(present):
        columns = [
            map(spreadsheet_cell, chunk.table[name].to_list()) if name in present else repeat("")
            for name in own
        ]
        yield from zip(chunk.lines, zip(*columns, strict=False), strict=False)
