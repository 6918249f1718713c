"""`kcenter solve` and `kcenter diversify`: answers for files, with no Kafka."""

from __future__ import annotations

import kcenter
from kcenter.algorithms.names import (
    ALGORITHMS,
    CORESETS,
    needs_of,
    require_able,
    require_extraction,
)
from kcenter.on_dask import MAPREDUCE
from kcenter.question import DiverseQuestion, Question
from kcenter_service.cli import options

#: Files up to this size are parsed once and kept; larger ones are parsed again for each pass.
KEPT_BYTES = 2**27


def solve(
    files: options.Files,
    data: options.DataFlags,
    hints: options.FileFlags,
    question: Question,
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
    question.require_limits()
    options.require_choice("algorithm", algorithm, ALGORITHMS)
    algorithm = data.algorithm_on(scheduler, algorithm)
    if algorithm:
        require_able(algorithm, needs_of(question))
    require_extraction(algorithm, extraction)

    from kcenter_service.cli.delivery import deliver
    from kcenter_service.cli.destinations import Destinations
    from kcenter_service.cli.previous import in_scale, read_previous
    from kcenter_service.cli.reading import open_files

    earlier = read_previous(previous, tolerance, max_changes)
    destinations = Destinations(output, plot, assign)
    with open_files(files, data, hints, question, destinations, "Solving") as opened:
        # For these, a pipe is kept in memory.
        once = opened.size is None and algorithm != "multi-pass" and earlier is None
        opened.keeps = opened.fits_in(KEPT_BYTES) and not once and algorithm != "one-pass"
        parts = opened.on_dask(scheduler, sample_all=bool(plot)) if algorithm == MAPREDUCE else None
        asked = opened.standardize(question)
        found = kcenter.solve_source(
            parts or opened.one_pass,
            asked,
            metric=opened.metric,
            algorithm=algorithm,
            cells=cells,
            max_k=max_k,
            epsilon=epsilon,
            eta=eta,
            extraction=extraction,
            once=once,
            previous=earlier and in_scale(earlier, opened.scale),
            tolerance=tolerance,
            max_changes=max_changes,
        )
        answer = found.to_dict()
        opened.complete(answer, found.indices, question)
    deliver(answer, opened, question, destinations, as_json=as_json)


def diversify(
    files: options.Files,
    data: options.DataFlags,
    hints: options.FileFlags,
    question: DiverseQuestion,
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
    from kcenter_service.cli.reading import open_files

    destinations = Destinations(output, plot, assign)
    with open_files(files, data, hints, question.limits, destinations, "Choosing") as opened:
        parts = opened.on_dask(scheduler, sample_all=bool(plot)) if algorithm == MAPREDUCE else None
        opened.standardize(question.limits)
        found = kcenter.diversify_source(
            parts or opened.one_pass,
            question,
            metric=opened.metric,
            algorithm=algorithm,
            cells=cells,
            epsilon=epsilon,
        )
        answer = found.to_dict()
        opened.complete(answer, found.indices, question.limits)
    deliver(answer, opened, question.limits, destinations, as_json=as_json)
