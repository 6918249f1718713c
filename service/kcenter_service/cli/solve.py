"""`kcenter solve`: centers for files, with no Kafka."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import kcenter
from kcenter.algorithms.names import ALGORITHMS
from kcenter_service.cli import options, reading, terminal
from kcenter_service.cli.output import show_answer

if TYPE_CHECKING:
    from kcenter_service.records.files.reader import Reader

ONE_PASS = "one-pass"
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
    as_json: options.AsJson = False,
) -> None:
    """Choose centers for the points in files."""
    question = asked.question()
    question.require_limits()
    options.require_choice("algorithm", algorithm, ALGORITHMS)
    with reading.open_files(files, data, question) as reader, terminal.working("Solving"):
        if algorithm is None and reader.size is None:
            algorithm = ONE_PASS
        answer = kcenter.solve_source(
            _passes(reader, algorithm),
            question,
            metric=reader.layout.metric,
            algorithm=algorithm,
            cells=cells,
            max_k=max_k,
            epsilon=epsilon,
            eta=eta,
        )
    answer = replace(answer, rejected=reader.rejected)
    show_answer(answer.to_dict(), as_json=as_json, metric=reader.layout.metric)


def _passes(reader: Reader, algorithm: str | None) -> Callable[[], Iterable[kcenter.Batch]]:
    """A function that gives the points afresh for each pass."""
    if algorithm == ONE_PASS or (reader.size or 0) > KEPT_BYTES:
        return lambda: reading.one_pass(reader)
    return cache(lambda: list(reading.one_pass(reader)))
