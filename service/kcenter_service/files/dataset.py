"""The files that one question is asked of.

An algorithm asks for passes over the points. Small files are parsed once and kept, and large ones
are parsed again for each pass. The first pass also surveys the points, for the answer's warnings
and its picture.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.points.data_warnings import about_places, about_scales, swap_warning
from kcenter.question import Question
from kcenter_service.files import data_warnings
from kcenter_service.files.axes import Axes
from kcenter_service.files.columns import detect_layout, find_column, match_columns
from kcenter_service.files.data_warnings import Survey
from kcenter_service.files.hints import Hints
from kcenter_service.files.open_file import OpenFile
from kcenter_service.files.reader import BadRow, Reader
from kcenter_service.files.shared_plane import SharedPlane
from kcenter_service.files.sites import SITE_PARTS, read_sites
from kcenter_service.files.standardize import Standardization, coordinates_at
from kcenter_service.records.layout import DEFAULT_ID, Layout
from kcenter_service.wording import listing, shorten

NO_ROWS = "There are no rows to choose centers from."
#: The most columns that a note lists.
_LISTED_COLUMNS = 6


class Dataset:
    """Files as points that can be read several times, and what their reading shows.

    `names` is what the user said of the layout, as `detect_layout` takes it, and `cleanup` closes
    the files. `on_progress` is called with a few words on how far a pass has come. `sites` is a
    file of candidate sites, which then has the columns that only centers need. The other arguments
    are those of `Reader`.
    """

    def __init__(
        self,
        paths: list[Path],
        names: Mapping[str, Any],
        hints: Hints,
        cleanup: ExitStack,
        *,
        sites: Path | None = None,
        strict: bool,
        on_bad_row: Callable[[BadRow], None],
        on_note: Callable[[str], None],
        on_progress: Callable[[str], None],
    ) -> None:
        self._site_names = {part: names[part] for part in SITE_PARTS} if sites else {}
        self._names = {part: name for part, name in names.items() if part not in self._site_names}
        #: The columns that the sites must have, as the demand lacks them.
        self._required: list[str] = []
        self._on_bad_row = on_bad_row
        self._on_note = on_note
        self._on_progress = on_progress
        self._beyond_poles = 0
        self.axes = Axes()
        self._is_small: bool | None = None
        self.reader = Reader(
            paths,
            self._detect,
            strict=strict,
            on_bad_row=self._report_bad_row,
            hints=hints,
            on_note=on_note,
        )
        cleanup.enter_context(self.reader)
        self.metric = self.reader.layout.metric
        self.axes = replace(self.axes, on_map=self.reader.on_map)
        #: What the places of sites and of fixed centers are converted to.
        self.plane = SharedPlane(self.reader.on_map, self._is_small)
        #: In bytes; `None` with a pipe.
        self.size = self.reader.size
        #: The number of bad rows, once a pass has ended.
        self.rejected = 0
        self.survey = Survey(self.reader.layout.dimensions)
        self.scale: Standardization | None = None
        #: Whether to parse the files only once, and hold their points.
        self.keeps = False
        self._kept: list[Batch] | None = None
        self._passes = 0
        #: The columns of the demand and of the sites together.
        self.layout = replace(self.reader.layout, id=names.get("id"), **self._site_names)
        self._site_warnings: list[str] = []
        #: The candidate sites in the file's units, if they are apart from the demand.
        self.sites = None if sites is None else self._read_sites(sites)

    def _read_sites(self, path: Path) -> Batch:
        bad: list[BadRow] = []

        def report(row: BadRow) -> None:
            bad.append(row)
            self._on_bad_row(row)

        sites = read_sites(
            path,
            self.layout,
            hints=self.reader.hints,
            strict=self.reader.strict,
            on_bad_row=report,
            on_note=self._on_note,
            required=self._required,
            plane=self.plane,
        )
        self.description += f" Sites: {len(sites.coords):,}."
        if bad:
            self._site_warnings.append(
                f"{len(bad):,} of the sites in {bad[0].file} cannot be used, and were left out."
            )
        return sites

    @property
    def measured_sites(self) -> Batch | None:
        """The sites as they are measured."""
        if self.sites is None or self.scale is None:
            return self.sites
        return replace(self.sites, coords=self.scale.apply(self.sites.coords))

    def _detect(self, file: OpenFile) -> Layout:
        if self._site_names:
            either = filter(None, (self._names["id"], self._site_names["eligible"]))
            self._required = [name for name in either if not find_column(file, name)]
            if self._names["id"] in self._required:
                self._names["id"] = None
        layout = detect_layout(file, **self._names)
        spelled = match_columns(file, layout, ())
        self.axes = Axes.of(layout, spelled)
        coords = [spelled[name] for name in layout.coords]
        self._is_small = data_warnings.are_small(file, layout, spelled)
        self._could_be_swapped = layout.metric == "haversine" and (
            len(set(coords)) != 2 or data_warnings.could_be_swapped(*map(file.sample, coords))
        )
        named = spelled.get(layout.id or DEFAULT_ID)
        ids = "the row's number"
        if named is not None and (layout.id or named in file.columns):
            ids = shorten(named) or "the unnamed index"
        listed = listing(dict.fromkeys(coords), _LISTED_COLUMNS)
        #: The layout in a line for the user.
        self.description = f"Coordinates: {listed}. Metric: {layout.metric}. Id: {ids}."
        return layout

    def report_centers(self, done: int, total: int) -> None:
        """Show how far a long traversal has come."""
        self._on_progress(f"{done:,} of {total:,} centers")

    def fits_in(self, most_bytes: int) -> bool:
        """Whether the files are small enough to keep. A pipe is, as it cannot be read again."""
        return self.size is None or self.size * self.reader.expansion <= most_bytes

    def one_pass(self) -> Iterator[Batch]:
        """Every point as it is measured, or an error if there is none."""
        for batch in self._as_read():
            yield replace(batch, coords=self.scale.apply(batch.coords)) if self.scale else batch

    def standardize(self, question: Question) -> Question:
        """Measure in standard deviations from now on, and convert the question's fixed centers."""
        self.scale = scale = Standardization.of(self._as_read())
        names = zip(self.axes.names, scale.deviations, strict=True)
        if constant := [name for name, deviation in names if not deviation]:
            self._on_note(f"Left out, as they never vary: {listing(constant, _LISTED_COLUMNS)}.")
        self._on_note("Standardized: distances are in standard deviations.")
        fixed = scale.apply(question.fixed).tolist() if question.fixed else None
        return replace(question, fixed=fixed)

    def complete(self, answer: dict[str, Any], indices: list[int], question: Question) -> None:
        """Add to an answer what only the reading knows, and give it the file's coordinates."""
        answer["rejected"] = self.rejected
        if self.axes.on_map and self.axes.on_map.crs.urn:
            answer["crs"] = self.axes.on_map.crs.definition
        if self.axes.unit and not self.scale:
            answer["unit"] = self.axes.unit
        if self.scale:
            outliers = answer.get("outliers", [])
            rows = [one["index"] for one in outliers]
            if self.sites is None:
                places = coordinates_at(self._as_read(), indices + rows)
            else:
                places = coordinates_at([self.sites], indices)
                places += coordinates_at(self._as_read(), rows) if rows else []
            for point, coords in zip(answer["centers"] + outliers, places, strict=True):
                point["coords"] = coords
            answer["standardized"] = self.scale.to_dict()
            if question.fixed:
                answer["fixed"] = list(map(list, question.fixed))
        answer["warnings"] += [
            *self._site_warnings,
            *self.unknown_groups(question, answer["warnings"]),
            *data_warnings.about_projection(self.survey.sample, self.axes),
            *about_places(self.survey, self.axes, self._swapped_rows),
            *(() if self.scale else about_scales(self.survey.sample, self.axes)),
        ]

    def unknown_groups(self, question: Question, messages: list[str]) -> list[str]:
        """The nearest names of unknown groups, once every row has been seen."""
        known = self.survey.groups if self.survey.points == self.reader.points else None
        if self.sites is not None:
            known = data_warnings.quota_keys(self.sites)
        return list(data_warnings.about_groups(known, question, messages))

    def _report_bad_row(self, row: BadRow) -> None:
        self._beyond_poles += row.cause == "out_of_range" and "latitude" in row.message
        self._on_bad_row(row)

    @property
    def _swapped_rows(self) -> int:
        return self._beyond_poles if self._could_be_swapped else 0

    def _as_read(self) -> Iterator[Batch]:
        """One pass over the points, in the files' own units."""
        self._passes += 1
        if self.keeps and self._kept is None:
            self._kept = list(self._with_progress(self._parsed()))
            return iter(self._kept)
        return self._with_progress(self._parsed() if self._kept is None else self._kept)

    def _with_progress(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        rows = 0
        for batch in batches:
            rows += len(batch.coords)
            self._on_progress(f"pass {self._passes}, {rows:,} rows")
            yield batch
        self._on_progress(f"after pass {self._passes} over {rows:,} rows")

    def _parsed(self) -> Iterator[Batch]:
        is_first = not self.survey.points
        try:
            for batch in self.reader.batches():
                if is_first:
                    self.survey.add(batch)
                yield batch
        except InputError as error:
            if self._swapped_rows <= self.survey.points:
                raise
            hint = swap_warning(self.axes, "most latitudes are beyond ±90")
            raise InputError(f"{error} {hint}") from None
        self.rejected = self.reader.rejected
        if not self.reader.points:
            raise InputError(NO_ROWS)
