"""Answers for an array, or for any source of batches."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from kcenter import on_dask
from kcenter.algorithms.diverse import DiverseJob
from kcenter.algorithms.run import run
from kcenter.algorithms.steps.job import Job, effort_for
from kcenter.answer import Answer
from kcenter.arrays import Array
from kcenter.batch import Batch, Source
from kcenter.constraints.matroid import IndependenceTest, Matroid, as_matroid
from kcenter.diverse import DiverseAnswer, DiverseQuestion
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.metrics.custom import Distance, FunctionMetric, TableMetric
from kcenter.metrics.resolve import resolve
from kcenter.points.coordinates import read_coordinates
from kcenter.question import Question
from kcenter.solver.effort import Effort
from kcenter.solver.pipeline import fixed_vectors

#: Up to this many points, a distance function is called once for each pair and never again.
_MOST_TABULATED = 2000


def solve(
    X: Any,
    k: int | None = None,
    *,
    outliers: int | str | None = None,
    quotas: Mapping[Any, int] | None = None,
    at_least: Mapping[Any, int] | None = None,
    budget: float | None = None,
    fixed: Any = None,
    time_limit: float | None = None,
    effort: str | None = None,
    matroid: Matroid | IndependenceTest | None = None,
    metric: str | Distance = "euclidean",
    ids: Any = None,
    groups: Any = None,
    tags: Any = None,
    costs: Any = None,
    weights: Any = None,
    eligible: Any = None,
    fields: Any = None,
    algorithm: str | None = None,
    cells: int | None = None,
    max_k: int | None = None,
    epsilon: float | None = None,
    eta: float | None = None,
    extraction: str | None = None,
    scheduler: str | None = None,
) -> Answer:
    """Choose rows of `X` as centers that cover all but `outliers` of it with a small radius.

    `outliers` is a weight, or a share of the total weight such as "1%". `effort` is "quick",
    "normal" or "thorough", and `time_limit` is in seconds from the start of the call.

    `metric` is a name, a function of two rows, or "precomputed", where `X` is the matrix of
    distances and `fixed` lists row numbers. `matroid` is a `LinearMatroid`, or a function that
    says whether a list of row numbers is independent. `X` may be a Dask array or data frame, and
    `scheduler` the address of a Dask scheduler; the algorithm is then `mapreduce` by default.

    >>> answer = solve([[0.0], [1.0], [2.0], [10.0], [11.0], [12.0], [99.0]], k=2, outliers=1)
    >>> answer.indices, answer.radius, answer.ratio
    ([1, 4], 1.0, 1.0)
    """
    question = Question(k, outliers, quotas, at_least, budget, fixed, time_limit, effort)
    batch = Batch(X, ids, groups, tags, costs, weights, eligible, fields)
    algorithm = _algorithm(X, algorithm, scheduler)
    settings = cells, max_k, epsilon, eta, extraction, False, algorithm
    allowed = effort_for(question, algorithm)
    with _opened(batch, metric, matroid, question, algorithm, scheduler) as (read, measure):
        return run(Job(read, question, measure, allowed, as_matroid(matroid), *settings))


def solve_source(
    read: Source,
    question: Question,
    *,
    metric: str | Distance = "euclidean",
    algorithm: str | None = None,
    cells: int | None = None,
    max_k: int | None = None,
    epsilon: float | None = None,
    eta: float | None = None,
    extraction: str | None = None,
    once: bool = False,
) -> Answer:
    """`solve`, for points that need not fit in memory.

    Each call of `read` starts a pass, and must give the same points in the same order. With
    `once`, it is called only once, and the radius may be a bound.
    """
    settings = cells, max_k, epsilon, eta, extraction, once, algorithm
    effort = effort_for(question, algorithm, once)
    return run(Job(read, question, resolve(metric), effort, None, *settings))


def diversify(
    X: Any,
    k: int | None = None,
    *,
    objective: str = "sum",
    quotas: Mapping[Any, int] | None = None,
    time_limit: float | None = None,
    effort: str | None = None,
    matroid: Matroid | IndependenceTest | None = None,
    metric: str | Distance = "euclidean",
    ids: Any = None,
    groups: Any = None,
    tags: Any = None,
    costs: Any = None,
    weights: Any = None,
    eligible: Any = None,
    fields: Any = None,
    algorithm: str | None = None,
    cells: int | None = None,
    epsilon: float | None = None,
    scheduler: str | None = None,
) -> DiverseAnswer:
    """Choose exactly `k` rows of `X` that differ most, by the `objective`.

    The other names mean what they mean for `solve`.

    >>> answer = diversify([[0.0], [1.0], [5.0], [9.0], [10.0]], k=3, objective="min")
    >>> answer.indices, answer.value, answer.upper_bound
    ([0, 2, 4], 5.0, 5.0)
    """
    question = DiverseQuestion(k, quotas, objective, time_limit, effort)
    batch = Batch(X, ids, groups, tags, costs, weights, eligible, fields)
    algorithm = _algorithm(X, algorithm, scheduler)
    allowed = Effort.for_summary(question.time_limit, effort)
    with _opened(batch, metric, matroid, question.limits, algorithm, scheduler) as (read, measure):
        job = DiverseJob(read, question, measure, allowed, as_matroid(matroid), cells, epsilon)
        return job.run(algorithm)


def diversify_source(
    read: Source,
    question: DiverseQuestion,
    *,
    metric: str | Distance = "euclidean",
    algorithm: str | None = None,
    cells: int | None = None,
    epsilon: float | None = None,
) -> DiverseAnswer:
    """`diversify`, for points that need not fit in memory. It calls `read` once."""
    effort = Effort.for_summary(question.time_limit, question.effort)
    return DiverseJob(read, question, resolve(metric), effort, None, cells, epsilon).run(algorithm)


def _is_for_dask(X: Any, scheduler: str | None) -> bool:
    return scheduler is not None or on_dask.is_collection(X)


def _algorithm(X: Any, named: str | None, scheduler: str | None) -> str | None:
    on_dask.require_mapreduce(named, scheduler)
    return on_dask.MAPREDUCE if named is None and _is_for_dask(X, scheduler) else named


@contextmanager
def _opened(
    batch: Batch,
    metric: str | Distance,
    matroid: object,
    question: Question,
    algorithm: str | None,
    scheduler: str | None,
) -> Iterator[tuple[Source, Metric]]:
    """The caller's points as a source, and their metric."""
    if not _is_for_dask(batch.coords, scheduler):
        coords, measure = _measured(batch.coords, metric, question)
        yield (lambda: [replace(batch, coords=coords)]), measure
        return
    if matroid is not None:
        raise InputError(
            "A matroid of your own cannot be used on Dask, whose parts do not know their row "
            "numbers; use quotas, or an array in memory with no scheduler."
        )
    if isinstance(metric, str) and metric == "precomputed":
        raise InputError("Precomputed distances cannot be used on Dask; give an array in memory.")
    measure = resolve(metric)
    on_dask.require_installed()

    from kcenter.on_dask.collection import open_parts

    with open_parts(batch, scheduler, parallel=algorithm == on_dask.MAPREDUCE) as parts:
        yield parts, measure


def _measured(X: Any, metric: str | Distance, question: Question) -> tuple[Array, Metric]:
    coords = read_coordinates(X)
    if isinstance(metric, str) and metric == "precomputed":
        return np.arange(len(coords))[:, None], TableMetric.precomputed(coords)
    measure = resolve(metric)
    if isinstance(measure, FunctionMetric) and 0 < len(coords) <= _MOST_TABULATED:
        places = np.vstack([coords, fixed_vectors(question, measure, coords.shape[1])])
        if np.isfinite(places).all():
            return coords, measure.tabulated(places)
    return coords, measure
