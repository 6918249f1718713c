"""`kcenter solve`: centers for files, with no Kafka."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import kcenter
from kcenter.algorithms.names import ALGORITHMS, needs_of, require_able
from kcenter.on_dask import MAPREDUCE, require_mapreduce
from kcenter_service.cli import options, terminal
from kcenter_service.cli.output import show_answer
from kcenter_service.extraction import check_extraction

if TYPE_CHECKING:
    from kcenter.batch import Source
    from kcenter_service.cli.reading import Input

#: Files up to this size are parsed once and kept; larger ones are parsed again for each pass.
KEPT_BYTES = 2**27


def solve(
    files: options.Files,
    data: options.DataFlags,
    asked: options.QuestionFlags,
    cells: options.Cells = None,
    max_k: options.MaxK = None,
    epsilon: options.Epsilon = None,
    algorithm: options.Algorithm = None,
    eta: options.Eta = None,
    extraction: options.Extraction = None,
    scheduler: options.Scheduler = None,
    as_json: options.AsJson = False,
) -> None:
    """Choose centers for the points in files."""
    question = asked.question()
    question.require_limits()
    options.require_choice("algorithm", algorithm, ALGORITHMS)
    require_mapreduce(algorithm, scheduler)
    algorithm = algorithm if scheduler is None else MAPREDUCE
    if algorithm:
        require_able(algorithm, needs_of(question))
    check_extraction(algorithm, extraction)

    from kcenter_service.cli.reading import open_files

    with open_files(files, data, question) as opened, terminal.working("Solving"):
        # For multi-pass, a pipe is kept in memory.
        once = opened.size is None and algorithm != "multi-pass"
        parts = opened.on_dask(scheduler) if algorithm == MAPREDUCE else None
        answer = kcenter.solve_source(
            parts or (opened.one_pass if once or algorithm == "one-pass" else _passes(opened)),
            question,
            metric=opened.metric,
            algorithm=algorithm,
            cells=cells,
            max_k=max_k,
            epsilon=epsilon,
            eta=eta,
            extraction=extraction,
            once=once,
        )
    answer = replace(answer, rejected=opened.rejected)
    show_answer(answer.to_dict(), as_json=as_json, metric=opened.metric)


def _passes(opened: Input) -> Source:
    """A function that gives the points afresh for each pass."""
    # Parquet is quick to read again, and may unpack to far more than its size.
    if (opened.size or 0) > KEPT_BYTES or opened.is_parquet:
        return opened.one_pass
    return cache(lambda: list(opened.one_pass()))
