"""`--assign`: each row of the input again, with its center."""

from __future__ import annotations

import csv
import io
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, count, repeat
from pathlib import Path
from typing import Any

from kcenter.batch import Batch
from kcenter_service.cli import terminal
from kcenter_service.cli.destinations import whole_file
from kcenter_service.cli.serving import Serving
from kcenter_service.exports import Json, distinct, spreadsheet_cell
from kcenter_service.files.delimited import Delimited
from kcenter_service.files.opening import open_source
from kcenter_service.files.reader import Reader
from kcenter_service.files.scan import BadRow, Tally, scan
from kcenter_service.files.source import Source
from kcenter_service.files.unnamed import name_columns
from kcenter_service.files.xlsx import Sheet
from kcenter_service.wording import listing

Cells = Sequence[str]
_ROWS_PER_REPORT = 10_000


def write_assignments(path: Path, reader: Reader, answer: Json, serving: Serving) -> None:
    """In the input's order. A bad row keeps its place, with its `problem` and no center."""
    own = _own_columns(reader)
    added = ["center", "distance", *["outlier"] * ("radius" in answer)]
    added += ["problem"] * bool(answer["rejected"])
    header = distinct([*own, *added])
    if renamed := [name for name in header[len(own) :] if name not in added]:
        terminal.note(f"The input has columns of their names, so {path} adds {listing(renamed)}.")
    judge = _judge(answer, serving)
    with terminal.working("Assigning") as report, whole_file(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
        writer = csv.writer(text)
        writer.writerow(map(spreadsheet_cell, header))
        rows = chain.from_iterable(_rows(given, reader, own, judge) for given in reader.paths)
        for number, (cells, verdict) in enumerate(rows, 1):
            writer.writerow([*cells, *map(verdict.get, added)])
            if number % _ROWS_PER_REPORT == 0:
                report(f"{number:,} rows")
        text.detach()
        reader.require_unchanged()


@contextmanager
def _opened(path: Path, reader: Reader) -> Iterator[Source]:
    """A file whose cells are to be copied. A table's columns that share a name are told apart."""
    with open_source(path, hints=reader.hints) as source:
        if isinstance(source, Delimited | Sheet):
            source.columns = distinct(source.columns)
        yield source


def _own_columns(reader: Reader) -> list[str]:
    """Those of all the files, in the order met."""
    columns: dict[str, None] = {}
    for path in reader.paths:
        with _opened(path, reader) as source:
            columns |= dict.fromkeys(source.columns)
            if source.may_have_more:
                terminal.note(f"--assign copies the fields that the first rows of {path} have.")
            if len(set(source.columns)) < len(source.columns):
                terminal.warn(f"Of the columns of {path} with one name, --assign copies the first.")
    return list(columns)


Judge = Callable[[Batch], Iterator[dict[str, str]]]


def _judge(answer: Json, serving: Serving) -> Judge:
    """What is added to each good row. It must be given the batches in order."""
    names = [*map(spreadsheet_cell, serving.names), ""]
    listed = {one["index"] for one in answer["outliers"]} if "outliers" in answer else None
    indices = count()

    def judge(batch: Batch) -> Iterator[dict[str, str]]:
        owners, distances = serving.nearest(batch.coords)
        for owner, distance, index in zip(
            owners.tolist(), distances.tolist(), indices, strict=False
        ):
            is_outlier = distance > serving.reach if listed is None else index in listed
            yield {
                "center": names[owner],
                "distance": repr(distance) if owner >= 0 else "",
                "outlier": "true" if is_outlier else "false",
            }

    return judge


def _rows(
    path: Path, reader: Reader, own: Cells, judge: Judge
) -> Iterator[tuple[Cells, dict[str, str]]]:
    """The file is read twice in step: once for its points, and once for its cells as they are."""
    bad: deque[BadRow] = deque()
    with open_source(path, hints=reader.hints) as one, _opened(path, reader) as two:
        name_columns(one, reader.layout)
        parts = scan(one, reader.layout, Tally(), on_bad_row=bad.append, hints=reader.hints)
        verdicts = chain.from_iterable(judge(part.batch) for part in parts)
        # With the next good row in hand, every bad row before it has been reported.
        upcoming = next(verdicts, {})
        for line, cells in _cells(two, own):
            if bad and bad[0].line == line:
                yield cells, {"problem": spreadsheet_cell(str(bad.popleft()))}
            else:
                yield cells, upcoming
                upcoming = next(verdicts, {})


def _cells(source: Source, own: Cells) -> Iterator[tuple[int, Any]]:
    present = {name: name for name in source.columns}
    for chunk in source.chunks(present):
        columns = [
            map(spreadsheet_cell, chunk.table[name].to_list()) if name in present else repeat("")
            for name in own
        ]
        yield from zip(chunk.lines, zip(*columns, strict=False), strict=False)
