"""`kcenter solve`, `cover` and `diversify`: answers for files, with no Kafka."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import kcenter
from kcenter.algorithms.names import (
    ALGORITHMS,
    CORESETS,
    needs_of,
    require_able,
    require_extraction,
)
from kcenter.errors import InputError
from kcenter.on_dask import MAPREDUCE
from kcenter.question import CoverQuestion, DiverseQuestion, Question
from kcenter_service.cli import options

#: Files up to this size are parsed once and kept; larger ones are parsed again for each pass.
KEPT_BYTES = 2**27


def solve(
    *,
    files: options.DemandFiles = None,
    data: options.DataFlags,
    siting: options.SiteFlags,
    hints: options.FileFlags,
    question: Question,
    fixed: options.Fixed = None,
    previous: options.Previous = None,
    tolerance: options.Tolerance = None,
    max_changes: options.MaxChanges = None,
    cells: options.Cells = None,
    max_k: options.MaxK = None,
    epsilon: options.Epsilon = None,
    algorithm: options.Algorithm = None,
    eta: options.Eta = None,
    extraction: options.Extraction = None,
    scheduler: options.Scheduler = None,
    output: options.Output = None,
    assign: options.Assign = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """Choose centers for the points in files."""
    files = siting.require_input(files, data)
    question.require_limits()
    if siting.distances and scheduler is not None:
        raise InputError(
            "A table of distances is solved in one process, so it excludes --scheduler."
        )
    options.require_choice("algorithm", algorithm, ALGORITHMS)
    algorithm = data.algorithm_on(scheduler, algorithm)
    if algorithm:
        require_able(algorithm, needs_of(question))
    require_extraction(algorithm, extraction)

    from kcenter_service.cli.delivery import deliver
    from kcenter_service.cli.destinations import Destinations
    from kcenter_service.cli.fixed import FixedPlaces
    from kcenter_service.cli.previous import in_scale, read_previous
    from kcenter_service.cli.reading import open_files

    earlier = read_previous(previous, tolerance, max_changes)
    destinations = Destinations(output, plot, assign)
    settings: dict[str, Any] = {
        "algorithm": algorithm,
        "cells": cells,
        "max_k": max_k,
        "epsilon": epsilon,
        "eta": eta,
        "extraction": extraction,
        "tolerance": tolerance,
        "max_changes": max_changes,
    }
    if siting.distances:
        from kcenter_service.cli.distances import answer_on_table

        # The solver knows a table's sites by their ids alone.
        by_id = earlier and [replace(center, coords=[]) for center in earlier]
        ask = partial(kcenter.solve, **question.to_dict(), **settings, previous=by_id)
        answer_on_table(
            ask, files, data, siting, hints, question, fixed or (), destinations, as_json=as_json
        )
        return
    places = FixedPlaces(fixed)
    with open_files(
        files, data, hints, question, places, destinations, "Solving", siting.sites
    ) as opened:
        # For these, a pipe is kept in memory.
        once = opened.size is None and algorithm != "multi-pass" and earlier is None
        opened.keeps = opened.fits_in(KEPT_BYTES) and not once and algorithm != "one-pass"
        parts = opened.on_dask(scheduler, sample_all=bool(plot)) if algorithm == MAPREDUCE else None
        asked = replace(question, fixed=opened.measured_fixed())
        found = kcenter.solve_source(
            parts or opened.one_pass,
            asked,
            metric=opened.metric,
            sites=opened.measured_sites,
            once=once,
            progress=opened.report_centers,
            previous=earlier and in_scale(earlier, opened.scale),
            **settings,
        )
        answer = found.to_dict()
        opened.complete(answer, found.indices, question)
    deliver(answer, opened, destinations, as_json=as_json)


def cover(
    *,
    files: options.DemandFiles = None,
    data: options.DataFlags,
    siting: options.SiteFlags,
    hints: options.FileFlags,
    question: CoverQuestion,
    fixed: options.Fixed = None,
    cells: options.CoresetCells = None,
    output: options.Output = None,
    assign: options.Assign = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """Cover the points in files within a radius: with the fewest centers, or the most with k."""
    files = siting.require_input(files, data)

    from kcenter_service.cli.delivery import deliver
    from kcenter_service.cli.destinations import Destinations
    from kcenter_service.cli.fixed import FixedPlaces
    from kcenter_service.cli.reading import open_files

    limits, destinations = question.limits, Destinations(output, plot, assign)
    if siting.distances:
        from kcenter_service.cli.distances import answer_on_table

        ask = partial(kcenter.cover, **question.to_dict(), cells=cells)
        answer_on_table(
            ask, files, data, siting, hints, limits, fixed or (), destinations, as_json=as_json
        )
        return
    places = FixedPlaces(fixed)
    with open_files(
        files, data, hints, limits, places, destinations, "Covering", siting.sites
    ) as opened:
        once = opened.size is None
        opened.keeps = opened.fits_in(KEPT_BYTES) and not once
        asked = replace(question, fixed=opened.measured_fixed())
        found = kcenter.cover_source(
            opened.one_pass,
            asked,
            metric=opened.metric,
            sites=opened.measured_sites,
            cells=cells,
            once=once,
        )
        answer = found.to_dict()
        opened.complete(answer, found.indices, limits)
    deliver(answer, opened, destinations, as_json=as_json)


def diversify(
    files: options.Files,
    data: options.DataFlags,
    hints: options.FileFlags,
    question: DiverseQuestion,
    fixed: options.Fixed = None,
    cells: options.CoresetCells = None,
    epsilon: options.CoresetEpsilon = None,
    algorithm: options.Coreset = None,
    scheduler: options.Scheduler = None,
    output: options.Output = None,
    assign: options.Assign = None,
    plot: options.Plot = None,
    as_json: options.AsJson = False,
) -> None:
    """Choose the k most different points in files."""
    question.size()  # Refuses an open number of points before any file is read.
    options.require_choice("algorithm", algorithm, CORESETS)
    algorithm = data.algorithm_on(scheduler, algorithm)

    from kcenter_service.cli.delivery import deliver
    from kcenter_service.cli.destinations import Destinations
    from kcenter_service.cli.fixed import FixedPlaces
    from kcenter_service.cli.reading import open_files

    destinations = Destinations(output, plot, assign)
    places = FixedPlaces(fixed)
    with open_files(
        files, data, hints, question.limits, places, destinations, "Choosing"
    ) as opened:
        parts = opened.on_dask(scheduler, sample_all=bool(plot)) if algorithm == MAPREDUCE else None
        asked = replace(question, fixed=opened.measured_fixed())
        found = kcenter.diversify_source(
            parts or opened.one_pass,
            asked,
            metric=opened.metric,
            algorithm=algorithm,
            cells=cells,
            epsilon=epsilon,
        )
        answer = found.to_dict()
        opened.complete(answer, found.indices, question.limits)
    deliver(answer, opened, destinations, as_json=as_json)
