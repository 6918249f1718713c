"""A file of candidate sites, read whole."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.points.labels import Labels
from kcenter_service.files.axes import MapAxes
from kcenter_service.files.columns import (
    coordinates_like,
    detect_layout,
    expand_spans,
    find_column,
    has_places,
)
from kcenter_service.files.crs import WGS84
from kcenter_service.files.hints import Hints
from kcenter_service.files.open_file import OpenFile
from kcenter_service.files.reader import BadRow, Reader
from kcenter_service.files.shared_plane import SharedPlane
from kcenter_service.records.layout import Layout

#: The parts of a layout that say something of a center only.
SITE_PARTS = ("group", "tags", "attributes", "cost", "eligible", "keep")


def read_sites(
    path: Path,
    layout: Layout,
    *,
    hints: Hints | None = None,
    strict: bool = False,
    on_bad_row: Callable[[BadRow], None] = lambda row: None,
    on_note: Callable[[str], None] = lambda note: None,
    required: Collection[str] = (),
    plane: SharedPlane | None = None,
) -> Batch:
    """Every good row, in one batch that can be pickled.

    `layout` has the demand's coordinates, metric and id, and the sites' other columns. The file may
    have its own names for latitude and longitude, and may lack the columns for `id` and `eligible`
    unless their names are `required`. Its places are converted to the demand's `plane`.
    """
    plane = plane or SharedPlane()

    def layout_of(file: OpenFile) -> Layout:
        own = layout
        if plane.axes and layout.dimensions == 2 and has_places(file):
            # Without a CRS to convert to, only x and y like the demand's are of use.
            with suppress(InputError):
                found = detect_layout(file)
                if plane.is_stated or found.metric != "haversine":
                    own = replace(layout, coords=found.coords, metric=found.metric)
        return _layout_of(file, own, required)

    with Reader(
        [path],
        layout_of,
        strict=strict,
        on_bad_row=on_bad_row,
        hints=hints,
        on_note=on_note,
    ) as reader:
        batches = list(reader.batches())
    if not batches:
        raise InputError(f"{path} has no rows.")
    sites, axes = joined(batches), reader.on_map
    if reader.layout.metric == "haversine" != layout.metric:
        axes = MapAxes(WGS84, east=1, north=0)
    return replace(sites, coords=plane.admit(str(path), sites.coords, axes, on_note))


def _layout_of(file: OpenFile, layout: Layout, required: Collection[str]) -> Layout:
    own = replace(coordinates_like(file, layout), weight=None, time=None, records=None, latest=None)
    own = replace(own, keep=expand_spans(file, own.keep))
    if own.id and own.id not in required and not find_column(file, own.id):
        file.note(f"There is no column {own.id!r}, so sites are named by `id` or by their rows.")
        own = replace(own, id=None)
    if own.eligible and own.eligible not in required and not find_column(file, own.eligible):
        file.note(f"There is no column {own.eligible!r}, so every site may be a center.")
        own = replace(own, eligible=None)
    return own


def joined(batches: Sequence[Batch]) -> Batch:
    """A file's batches as one, which no longer refers to the tables that they came from."""
    return Batch(
        **{name: _joined([vars(each)[name] for each in batches]) for name in vars(Batch(()))}
    )


def _joined(parts: Sequence[Any]) -> Any:
    first = parts[0]
    if first is None:
        return None
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)
    if isinstance(first, Labels):
        return Labels.concatenate(parts)
    if isinstance(first, dict):
        return {name: _joined([part[name] for part in parts]) for name in first}
    return [part[row] for part in parts for row in range(len(part))]
