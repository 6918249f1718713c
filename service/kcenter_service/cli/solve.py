"""`kcenter solve`: centers for files, with no Kafka."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING

import kcenter
from kcenter.errors import InputError
from kcenter_service.cli import options, terminal
from kcenter_service.cli.bad_rows import BadRows
from kcenter_service.cli.output import show_answer
from kcenter_service.wording import listing, suggest

if TYPE_CHECKING:
    from kcenter_service.records.files.reader import Reader

ONE_PASS = "one-pass"
#: Files up to this size are parsed once and kept; larger ones are parsed again for each pass.
KEPT_BYTES = 2**27


def solve(
    files: options.Files,
    coords: options.Coords = None,
    dimensions: options.Dimensions = None,
    id_field: options.Id = None,
    metric: options.Metric = None,
    group: options.Group = None,
    tags: options.Tags = None,
    cost: options.Cost = None,
    weight: options.Weight = None,
    eligible: options.Eligible = None,
    keep: options.Keep = None,
    cells: options.Cells = None,
    max_k: options.MaxK = None,
    epsilon: options.Epsilon = None,
    k: options.K = None,
    outliers: options.Outliers = None,
    quota: options.Quota = None,
    at_least: options.AtLeast = None,
    budget: options.Budget = None,
    fixed: options.Fixed = None,
    time_limit: options.TimeLimit = None,
    algorithm: options.Algorithm = None,
    eta: options.Eta = None,
    strict: options.Strict = False,
    as_json: options.AsJson = False,
) -> None:
    """Choose centers for the points in files."""
    question = options.question(k, outliers, quota, at_least, budget, fixed, time_limit)
    question.require_limits()

    from kcenter.algorithms.names import ALGORITHMS
    from kcenter_service.records.files.columns import detect_layout
    from kcenter_service.records.files.reader import Reader

    if algorithm is not None and algorithm not in ALGORITHMS:
        raise InputError(f"There is no algorithm {algorithm!r}; {suggest(algorithm, ALGORITHMS)}")
    layout_of = partial(
        detect_layout,
        coords=options.names(coords),
        dimensions=dimensions,
        id=id_field,
        metric=metric,
        group=options.names(group),
        tags=tags,
        cost=cost,
        weight=weight,
        eligible=eligible,
        keep=options.names(keep),
    )
    bad_rows = BadRows()
    with Reader(files, layout_of, strict=strict, on_bad_row=bad_rows) as reader:
        layout = reader.layout
        layout.check(question)
        terminal.note(f"Coordinates: {listing(layout.coords, 6)}. Metric: {layout.metric}.")
        if algorithm is None and reader.size is None:
            algorithm = ONE_PASS
        with terminal.working("Solving"):
            answer = kcenter.solve_source(
                _passes(reader, algorithm),
                question,
                metric=layout.metric,
                algorithm=algorithm,
                cells=cells,
                max_k=max_k,
                epsilon=epsilon,
                eta=eta,
            )
    bad_rows.finish()
    answer = replace(answer, rejected=reader.rejected)
    show_answer(answer.to_dict(), as_json=as_json, metric=layout.metric)


def _passes(reader: Reader, algorithm: str | None) -> Callable[[], Iterable[kcenter.Batch]]:
    """A function that gives the points afresh for each pass."""

    def read() -> Iterator[kcenter.Batch]:
        yield from reader.batches()
        if not reader.points:
            raise InputError("There are no rows to choose centers from.")

    if algorithm == ONE_PASS or (reader.size or 0) > KEPT_BYTES:
        return read
    return cache(lambda: list(read()))
