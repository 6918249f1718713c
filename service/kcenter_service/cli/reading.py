"""The files of `solve` and `diversify`, read as the data flags say."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from kcenter.batch import Batch, Source
from kcenter.errors import InfeasibleError, InputError
from kcenter.question import Question
from kcenter_service.cli import data_warnings, options, terminal
from kcenter_service.cli.bad_rows import BadRows
from kcenter_service.cli.destinations import Destinations
from kcenter_service.cli.placement import parts_of
from kcenter_service.cli.standardize import Scale, coordinates_at, require_standardizable
from kcenter_service.cli.survey import Survey
from kcenter_service.exports import Axes
from kcenter_service.files import source as formats
from kcenter_service.files.columns import detect_layout, match_columns
from kcenter_service.files.reader import Reader
from kcenter_service.records.layout import DEFAULT_ID, Layout
from kcenter_service.wording import listing, shorten

#: Files that may be compressed, and by about how much.
_PACKED, _PACKING = (".gz", ".xlsx", ".arrow", ".feather"), 8
_NO_ROWS = "There are no rows to choose centers from."


class Input:
    """Open files, as a source for this process or as parts for Dask."""

    def __init__(
        self,
        files: list[Path],
        data: options.DataFlags,
        hints: options.FileFlags,
        stack: ExitStack,
        report: terminal.Report,
    ) -> None:
        self._data = data
        self._stack = stack
        self._report = report
        self.bad_rows = BadRows()
        self.reader = stack.enter_context(
            Reader(
                files,
                self._detect,
                strict=data.strict,
                on_bad_row=self.bad_rows,
                hints=hints.hints(data.layout_names()["coords"]),
                on_note=terminal.note,
            )
        )
        self.metric = self.reader.layout.metric
        #: In bytes; `None` with a pipe.
        self.size = self.reader.size
        #: Known after a pass.
        self.rejected = 0
        self.survey = Survey(self.reader.layout.dimensions)
        self.scale: Scale | None = None
        #: Whether to parse the files only once, and hold their points.
        self.keeps = False
        self._kept: list[Batch] | None = None
        self._passes = 0

    def _detect(self, source: formats.Source) -> Layout:
        layout = detect_layout(source, **self._data.layout_names())
        spelt = match_columns(source, layout, ())
        self.axes = Axes.of(layout, spelt)
        coords = [spelt[name] for name in layout.coords]
        self._could_be_swapped = layout.metric == "haversine" and (
            len(set(coords)) != 2 or data_warnings.could_be_swapped(*map(source.sample, coords))
        )
        named = spelt.get(layout.id or DEFAULT_ID, "")
        ids = shorten(named) if layout.id or named in source.columns else "the row's number"
        self.taken = (
            f"Coordinates: {listing(dict.fromkeys(coords), 6)}. Metric: {layout.metric}. Id: {ids}."
        )
        return layout

    def fits_in(self, most_bytes: int) -> bool:
        """Whether the files are worth keeping, once they are unpacked."""
        packed = any(path.suffix.lower() in _PACKED for path in self.reader.paths)
        size = (self.size or 0) * (_PACKING if packed else 1)
        # Parquet is quick to read again, and may unpack to far more than its size.
        return size <= most_bytes and not self.reader.is_parquet

    def one_pass(self) -> Iterator[Batch]:
        """Every point as it is measured, or an error if there is none."""
        for batch in self._as_read():
            yield replace(batch, coords=self.scale.apply(batch.coords)) if self.scale else batch

    def standardize(self, question: Question) -> Question:
        """If that is asked for, find the scale, and put the fixed centers on it."""
        if not self._data.standardize:
            return question
        self.scale = scale = Scale.of(self._as_read())
        names = zip(self.axes.names, scale.deviations, strict=True)
        if constant := [name for name, deviation in names if not deviation]:
            terminal.note(f"Left out, as they never vary: {listing(constant, 6)}.")
        terminal.note("Standardized: distances are in standard deviations.")
        fixed = scale.apply(question.fixed).tolist() if question.fixed else None
        return replace(question, fixed=fixed)

    def complete(self, answer: dict[str, Any], indices: list[int], question: Question) -> None:
        """Add to an answer what only the reading knows, and give it the file's coordinates."""
        answer["rejected"] = self.rejected
        if self.scale:
            outliers = answer.get("outliers", [])
            places = coordinates_at(self._as_read(), indices + [one["index"] for one in outliers])
            for point, coords in zip(answer["centers"] + outliers, places, strict=True):
                point["coords"] = coords
            answer["standardized"] = self.scale.to_dict()
        answer["warnings"] += [
            *self.misspelt(question, answer["warnings"]),
            *data_warnings.about_places(self.survey, self.axes, self._swapped_rows),
            *(() if self.scale else data_warnings.about_scales(self.survey.sample, self.axes)),
        ]

    def misspelt(self, question: Question, said: list[str]) -> list[str]:
        """The nearest names of unknown groups, once every row has been seen."""
        whole = self.survey.points == self.reader.points
        return list(data_warnings.about_groups(self.survey, question, said)) if whole else []

    @property
    def _swapped_rows(self) -> int:
        return self.bad_rows.beyond_poles if self._could_be_swapped else 0

    def _as_read(self) -> Iterator[Batch]:
        self._passes += 1
        if self.keeps and self._kept is None:
            self._kept = list(self._reported(self._parsed()))
            return iter(self._kept)
        return self._reported(self._parsed() if self._kept is None else self._kept)

    def _reported(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        rows = 0
        for batch in batches:
            rows += len(batch.coords)
            self._report(f"pass {self._passes}, {rows:,} rows")
            yield batch
        self._report(f"after pass {self._passes} over {rows:,} rows")

    def _parsed(self) -> Iterator[Batch]:
        is_first = not self.survey.points
        try:
            for batch in self.reader.batches():
                if is_first:
                    self.survey.see(batch)
                yield batch
        except InputError as error:
            if self._swapped_rows <= self.survey.points:
                raise
            hint = data_warnings.swapped(self.axes, "most latitudes are beyond ±90")
            raise InputError(f"{error} {hint}") from None
        self.rejected = self.reader.rejected
        if not self.reader.points:
            raise InputError(_NO_ROWS)

    def on_dask(self, scheduler: str | None, *, sample_all: bool) -> Source | None:
        """Parts on a cluster, or `None` where MapReduce is better run in place."""
        parts = parts_of(self.reader, scheduler, self._stack, standardize=self._data.standardize)
        if parts is None:
            return None
        self.bad_rows.add(parts.tally)
        self.rejected = parts.tally.rejected
        if not parts.tally.points:
            raise InputError(_NO_ROWS)
        # Reading it all in this process is worth it only for a picture.
        for batch in islice(parts(), None if sample_all else 1):
            self.survey.see(batch)
        return parts


@contextmanager
def open_files(
    files: list[Path],
    data: options.DataFlags,
    hints: options.FileFlags,
    question: Question,
    destinations: Destinations,
    doing: str,
) -> Iterator[Input]:
    """Files whose points can answer `question`. Their layout and bad rows are reported."""
    with terminal.working(doing) as report, ExitStack() as stack:
        opened = Input(files, data, hints, stack, report)
        opened.reader.layout.check(question)
        destinations.require_fit(opened.axes, opened.reader.paths)
        if data.standardize:
            require_standardizable(opened.metric)
        if opened.size is None and (data.standardize or destinations.assign):
            raise InputError(
                f"{'--standardize' if data.standardize else '--assign'} reads the input again, "
                "and a pipe can be read only once; save it to a file first."
            )
        terminal.note(opened.taken)
        try:
            yield opened
        except InfeasibleError as error:
            hints_given = opened.misspelt(question, [str(error)])
            raise InfeasibleError(" ".join([str(error), *hints_given])) from None
    opened.bad_rows.finish()
