"""`--assign`: each row of the input again, with its center.

Each file is read twice in step: once for its points, and once for its cells as they were written.
"""

import csv
import io
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, count, repeat
from pathlib import Path
from typing import Any

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.assignment import ROUNDING
from kcenter.batch import Batch
from kcenter.metrics.resolve import resolve
from kcenter.metrics.targets import Targets
from kcenter_service.cli import terminal
from kcenter_service.cli.destinations import whole_file
from kcenter_service.exports import Json, distinct_names, spreadsheet_cell
from kcenter_service.files.formats import open_file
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
        self.names: list[str] = [center["id"] for center in answer["centers"]]
        self.names += [f"fixed {number}" for number in range(1, len(fixed) + 1)]
        self.places = [*(center["coords"] for center in answer["centers"]), *fixed]
        stated = answer.get("standardized")
        self.scale = Standardization.from_dict(stated) if stated else None
        #: Points beyond this are outliers.
        self.reach: float = answer.get("radius", np.inf) * (1 + ROUNDING)
        self._metric = resolve(metric)
        self._centers = self.vectors(np.array(self.places, float)) if self.places else np.empty(0)

    def vectors(self, coords: Floats) -> Floats:
        """The points in the space where they were measured."""
        return self._metric.embed(self.scale.apply(coords) if self.scale else coords)

    def nearest(self, coords: Floats) -> tuple[Ints, Floats]:
        """Each point's index in `names` and its distance: -1 and ∞ if there is no center."""
        return Targets(self._metric, self.vectors(coords)).nearest(self._centers)


def write_assignments(path: Path, reader: Reader, answer: Json, centers: NearestCenters) -> None:
    """Write every row, in the input's order. A bad one gets a `problem` and no center."""
    own = _own_columns(reader)
    added = ["center", "distance", *["outlier"] * ("radius" in answer)]
    added += ["problem"] * bool(answer["rejected"])
    header = distinct_names([*own, *added])
    if renamed := [name for name in header[len(own) :] if name not in added]:
        terminal.note(f"The input has columns of their names, so {path} adds {listing(renamed)}.")
    assign = _assigner(answer, centers)
    with terminal.working("Assigning") as report, whole_file(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
        writer = csv.writer(text)
        writer.writerow(map(spreadsheet_cell, header))
        rows = chain.from_iterable(_rows(given, reader, own, assign) for given in reader.paths)
        for number, (cells, assignment) in enumerate(rows, 1):
            writer.writerow([*cells, *map(assignment.get, added)])
            if number % _ROWS_PER_REPORT == 0:
                report(f"{number:,} rows")
        text.detach()
        reader.require_unchanged()


@contextmanager
def _opened(path: Path, reader: Reader) -> Iterator[OpenFile]:
    """A file whose cells are to be copied. A table's columns that share a name are told apart."""
    with open_file(path, reader.hints) as file:
        if file.can_rename_columns:
            file.columns = distinct_names(file.columns)
        yield file


def _own_columns(reader: Reader) -> list[str]:
    """The columns of all the files, in the order met."""
    columns: dict[str, None] = {}
    for path in reader.paths:
        with _opened(path, reader) as file:
            columns |= dict.fromkeys(file.columns)
            if file.may_have_more:
                terminal.note(f"--assign copies the fields that the first rows of {path} have.")
            if len(set(file.columns)) < len(file.columns):
                terminal.warn(f"Of the columns of {path} with one name, --assign copies the first.")
    return list(columns)


def _assigner(answer: Json, centers: NearestCenters) -> AssignBatch:
    """The result needs the batches in order, since listed outliers are known by their index."""
    names = [*map(spreadsheet_cell, centers.names), ""]
    listed = {one["index"] for one in answer["outliers"]} if "outliers" in answer else None
    indices = count()

    def assign(batch: Batch) -> Iterator[dict[str, str]]:
        owners, distances = centers.nearest(batch.coords)
        for owner, distance in zip(owners.tolist(), distances.tolist(), strict=True):
            index = next(indices)
            is_outlier = distance > centers.reach if listed is None else index in listed
            yield {
                "center": names[owner],
                "distance": repr(distance) if owner >= 0 else "",
                "outlier": "true" if is_outlier else "false",
            }

    return assign


def _rows(
    path: Path, reader: Reader, own: Cells, assign: AssignBatch
) -> Iterator[tuple[Cells, dict[str, str]]]:
    """Each row's own cells, and those that are added to it."""
    bad: deque[BadRow] = deque()
    with open_file(path, reader.hints) as for_points, _opened(path, reader) as for_cells:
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
