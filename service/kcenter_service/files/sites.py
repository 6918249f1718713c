"""A file of candidate sites, read whole."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.points.labels import Labels
from kcenter_service.files.columns import coordinates_like, expand_spans, find_column
from kcenter_service.files.hints import Hints
from kcenter_service.files.open_file import OpenFile
from kcenter_service.files.reader import BadRow, Reader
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
) -> Batch:
    """Every good row, in one batch that can be pickled.

    `layout` has the demand's coordinates, metric and id, and the sites' other columns. The file may
    have its own names for latitude and longitude, and may lack the columns for `id` and `eligible`
    unless their names are `required`.
    """
    with Reader(
        [path],
        lambda file: _layout_of(file, layout, required),
        strict=strict,
        on_bad_row=on_bad_row,
        hints=hints,
        on_note=on_note,
    ) as reader:
        batches = list(reader.batches())
    if not batches:
        raise InputError(f"{path} has no rows.")
    return joined(batches)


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
