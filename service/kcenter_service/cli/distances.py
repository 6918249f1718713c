"""`--distances`: a question about a table of distances, from the flags to the answer's way out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from kcenter.answer import Answer, CoverAnswer
from kcenter.errors import InfeasibleError, InputError
from kcenter.question import Question
from kcenter_service.cli import options, terminal
from kcenter_service.cli.assign import AssignedCells, write_table_assignments
from kcenter_service.cli.destinations import Backdrop, Destinations
from kcenter_service.cli.output import show_answer
from kcenter_service.cli.reading import not_for_pipes
from kcenter_service.files.distances import read_distances
from kcenter_service.files.raw_file import size_and_time
from kcenter_service.files.table_dataset import TableDataset

#: The most points in a picture.
_MOST_DRAWN = 20_000


def answer_on_table(
    ask: Callable[..., Answer | CoverAnswer],
    files: list[Path],
    data: options.DataFlags,
    siting: options.SiteFlags,
    hints: options.FileFlags,
    limits: Question,
    fixed: Sequence[str],
    destinations: Destinations,
    *,
    as_json: bool,
) -> None:
    """`ask` takes the data and `fixed`, as `kcenter.solve` does. `limits` is the rest."""
    assert siting.distances is not None
    if len(files) > 1:
        raise InputError("--distances takes one file of demand at most.")
    if data.standardize:
        raise InputError("--standardize scales coordinates, so it excludes --distances.")
    demand = files[0] if files else None
    if demand and destinations.assign and size_and_time(demand) is None:
        raise not_for_pipes("--assign")
    destinations.require_apart([*files, *siting.paths, *map(Path, fixed)])
    names = data.layout_names()
    names["metric"] = None if data.metric == "precomputed" else data.metric
    given = hints.hints(names["coords"])
    with terminal.working("Solving") as report:
        table = read_distances(
            siting.distances,
            siting.long_columns(),
            id=data.id,
            weight=None if demand else data.weight,
            hints=given,
            on_note=terminal.note,
            on_progress=lambda rows: report(f"{rows:,} rows of distances"),
        )
        dataset = TableDataset(table, demand, siting.sites, names, given, terminal.note)
        del table  # It may have been copied into another order.
        terminal.note(dataset.description)
        dataset.layout.check(replace(limits, fixed=None))
        destinations.require_places(dataset.axes)
        columns = dataset.columns_named(fixed)
        try:
            found = ask(**dataset.arguments(), fixed=columns or None)
        except InfeasibleError as error:
            more = [*dataset.warnings, *dataset.unknown_groups(limits, [str(error)])]
            raise InfeasibleError(" ".join([str(error), *more])) from None
    answer = found.to_dict()
    dataset.complete(answer, found.indices, limits)
    try:
        owners, distances = dataset.table.nearest([*found.indices, *columns])
        places = dataset.site_places
        drawn = dataset.demand_places if dataset.shares_axes else None
        rows = np.random.default_rng(0).permutation(len(owners))[:_MOST_DRAWN]
        backdrop = Backdrop(
            None if drawn is None else drawn[rows],
            places,
            (owners[rows], distances[rows]),
            [dataset.table.sites[column] for column in columns],
        )
        standing = None if places is None else places[columns].tolist()
        destinations.write(answer, dataset.axes, standing, backdrop)
        if destinations.assign:
            ids = [dataset.table.sites[column] for column in [*found.indices, *columns]]
            cells = AssignedCells(answer, ids, found.radius).of(owners, distances)
            write_table_assignments(
                destinations.assign, demand, given, dataset.table.demand, answer, cells
            )
    finally:
        show_answer(answer, as_json=as_json)
