"""Answers for an array, or for any source of batches."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from kcenter import on_dask
from kcenter.algorithms.run import run
from kcenter.algorithms.steps.job import Job, effort_for
from kcenter.answer import Answer, DiverseAnswer
from kcenter.arrays import Array
from kcenter.batch import Batch, Source
from kcenter.constraints.matroid import IndependenceTest, Matroid, as_matroid
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.metrics.custom import Distance, FunctionMetric, TableMetric
from kcenter.metrics.resolve import resolve
from kcenter.points.columns import read_coordinates
from kcenter.previous import Previous
from kcenter.question import DiverseQuestion, Question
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
    previous: Any = None,
    tolerance: float | None = None,
    max_changes: int | None = None,
) -> Answer:
    """Choose rows of `X` as centers, so that the farthest point is as near to one as can be.

    Give at least one of `k`, `quotas`, `budget` and `matroid`. `Question` has the details of the
    parameters from `k` to `effort`, and `Batch` of those from `ids` to `fields`.

    Args:
        X: The points, one a row: a list, a NumPy array, or a pandas, Polars or Dask table. It is
            never changed.
        k: The most centers.
        outliers: How many points may stay uncovered, or their share, such as `"1%"`.
        quotas: The most centers from each group or tag.
        at_least: The fewest centers from each group or tag.
        budget: The most that the centers may cost together.
        fixed: The coordinates of centers that exist already.
        time_limit: Seconds from the start of the call, after which to give the best answer so far.
        effort: How long to search: `"quick"`, `"normal"` (the default) or `"thorough"`.
        matroid: A further limit: a `LinearMatroid`, or a function that says whether a list of row
            numbers may be centers together.
        metric: `"euclidean"`, `"manhattan"`, `"chebyshev"`, `"angular"` (or `"cosine"`),
            `"haversine"` for latitude and longitude in that order, or a function of two rows.
            With `"precomputed"`, `X` is the matrix of distances and `fixed` lists row numbers.
            The certificate relies on the triangle inequality, which is not checked.
        ids: Each point's name.
        groups: Each point's group, which `quotas` and `at_least` count.
        tags: Each point's list of labels, in place of one group.
        costs: Each point's price as a center.
        weights: How many points each row stands for.
        eligible: Whether each point may be a center.
        fields: A dict for each point, which comes back with it if it is chosen.
        algorithm: The name of an algorithm. The default gives the best answers, and on Dask it is
            `"mapreduce"`.
        cells: A limit on how many points, or groups of near points, are held in memory.
        max_k: The most centers that a summary of the points must be able to give.
        epsilon: The ε in the algorithm's proved factor, such as 3 + ε.
        eta: For `"multi-pass"`: grow its coresets by n to this power, for fewer passes.
        extraction: For `"kale-one-pass"`: `"efficient"` or `"brute-force"`.
        scheduler: The address of a Dask scheduler to run on.
        previous: An earlier `Answer`, its JSON as a dict, or a list of its centers or their ids.
            The answer keeps as many of them as it can, and lists what it `added` and `removed`.
        tolerance: With `previous`, the share by which the radius may exceed the best one found,
            for the sake of keeping centers. By default it is 0.03.
        max_changes: With `previous`, the most centers that it did not have. `lower_bound` stays a
            bound for the question without this limit.

    Returns:
        The centers, their radius, and a lower bound on the best possible radius.

    Raises:
        InputError: A point or a parameter cannot be used.
        InfeasibleError: No centers meet the limits.

    Examples:
        >>> X = [[0.0], [1.0], [2.0], [10.0], [11.0], [12.0], [99.0]]
        >>> answer = kcenter.solve(X, k=2, outliers=1)
        >>> answer.indices, answer.radius, answer.ratio
        ([1, 4], 1.0, 1.0)
    """
    question = Question(k, outliers, quotas, at_least, budget, fixed, time_limit, effort)
    batch = Batch(X, ids, groups, tags, costs, weights, eligible, fields)
    algorithm = _algorithm_for(X, algorithm, scheduler)
    allowed = effort_for(question, algorithm)
    with _open_source(batch, metric, matroid, question, algorithm, scheduler) as (read, measure):
        job = Job(
            read=read,
            question=question,
            metric=measure,
            effort=allowed,
            matroid=as_matroid(matroid),
            algorithm=algorithm,
            cells=cells,
            max_k=max_k,
            epsilon=epsilon,
            eta=eta,
            extraction=extraction,
            previous=Previous.of(previous, tolerance, max_changes),
        )
        return run(job)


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
    previous: Any = None,
    tolerance: float | None = None,
    max_changes: int | None = None,
) -> Answer:
    """Do what `solve` does, for points that need not fit in memory.

    Args:
        read: A function that starts a pass over the points, and gives them as `Batch`es. Each
            pass must give the same points in the same order.
        question: The limits on the centers.
        metric: The name of a metric, or a function of two rows.
        algorithm: The name of an algorithm, in place of the default.
        cells: A limit on how many points, or groups of near points, are held in memory.
        max_k: The most centers that a summary of the points must be able to give.
        epsilon: The ε in the algorithm's proved factor, such as 3 + ε.
        eta: For `"multi-pass"`: grow its coresets by n to this power, for fewer passes.
        extraction: For `"kale-one-pass"`: `"efficient"` or `"brute-force"`.
        once: Call `read` only once. The radius may then be a bound.
        previous: As for `solve`. The points must be readable more than once.
        tolerance: As for `solve`.
        max_changes: As for `solve`.

    Returns:
        The centers with their certificate. `indices` count across the batches.

    Raises:
        InputError: A point or a parameter cannot be used, or a later pass gave other points.
        InfeasibleError: No centers meet the limits.

    Examples:
        >>> def read():
        ...     yield kcenter.Batch([[0], [1], [2]])
        ...     yield kcenter.Batch([[10], [11], [12]])
        >>> kcenter.solve_source(read, kcenter.Question(k=2)).indices
        [1, 4]
    """
    job = Job(
        read=read,
        question=question,
        effort=effort_for(question, algorithm, once=once),
        metric=resolve(metric),
        algorithm=algorithm,
        cells=cells,
        max_k=max_k,
        epsilon=epsilon,
        eta=eta,
        extraction=extraction,
        once=once,
        previous=Previous.of(previous, tolerance, max_changes),
    )
    return run(job)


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
    """Choose exactly `k` rows of `X` that differ most from each other.

    Args:
        X: The points, one a row, as for `solve`.
        k: How many points to choose. Without it, as many are chosen as the quotas allow.
        objective: What to make largest. `"sum"` adds the distances of all pairs, and `"min"` is
            the smallest of them. The others are `"star"`, `"tree"`, `"cycle"` and `"bipartition"`.
        quotas: The most points from each group or tag.
        time_limit: Seconds from the start of the call, after which to give the best answer so far.
        effort: How long to search: `"quick"`, `"normal"` (the default) or `"thorough"`.
        matroid: In place of quotas: a `LinearMatroid`, or a function that says whether a list of
            row numbers may be chosen together.
        metric: The name of a metric, a function of two rows, or `"precomputed"`, as for `solve`.
        ids: Each point's name.
        groups: Each point's group, which `quotas` count.
        tags: Each point's list of labels, in place of one group.
        costs: Each point's price, which only comes back with it.
        weights: How many points each row stands for, which only counts in a center's `size`.
        eligible: Whether each point may be chosen.
        fields: A dict for each point, which comes back with it if it is chosen.
        algorithm: How to reduce a large input to a coreset: `"sequential"`, `"one-pass"` or
            `"mapreduce"`. By default a small input is searched whole, and a large one in one pass.
        cells: The most cells in that coreset.
        epsilon: Size the coreset so that it keeps 1 − ε of the best value.
        scheduler: The address of a Dask scheduler to run on.

    Returns:
        The points, their value, and an upper bound on the best possible value.

    Raises:
        InputError: A point or a parameter cannot be used.
        InfeasibleError: The points or the quotas allow fewer than `k`.

    Examples:
        >>> answer = kcenter.diversify([[0.0], [1.0], [5.0], [9.0], [10.0]], k=3, objective="min")
        >>> answer.indices, answer.value, answer.upper_bound
        ([0, 2, 4], 5.0, 5.0)
    """
    # Imported here, so that `solve` starts without the code for diversity.
    from kcenter.algorithms.diversity_coresets import DiverseJob

    question = DiverseQuestion(k, quotas, objective, time_limit, effort)
    batch = Batch(X, ids, groups, tags, costs, weights, eligible, fields)
    algorithm = _algorithm_for(X, algorithm, scheduler)
    allowed = Effort.for_summary(question.time_limit, effort)
    with _open_source(batch, metric, matroid, question.limits, algorithm, scheduler) as (
        read,
        measure,
    ):
        job = DiverseJob(
            read,
            question,
            measure,
            allowed,
            matroid=as_matroid(matroid),
            cells=cells,
            epsilon=epsilon,
        )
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
    """Do what `diversify` does, for points that need not fit in memory.

    Args:
        read: A function that gives the points as `Batch`es. It is called once.
        question: How many points to choose, and by which objective.
        metric: The name of a metric, or a function of two rows.
        algorithm: How to make the coreset: `"sequential"`, `"one-pass"` or `"mapreduce"`.
        cells: The most cells in that coreset.
        epsilon: Size the coreset so that it keeps 1 − ε of the best value.

    Returns:
        The points with their certificate. `indices` count across the batches.

    Examples:
        >>> batches = [kcenter.Batch([[0], [1]]), kcenter.Batch([[9], [10]])]
        >>> kcenter.diversify_source(lambda: batches, kcenter.DiverseQuestion(k=2)).indices
        [0, 3]
    """
    from kcenter.algorithms.diversity_coresets import DiverseJob

    effort = Effort.for_summary(question.time_limit, question.effort)
    job = DiverseJob(read, question, resolve(metric), effort, cells=cells, epsilon=epsilon)
    return job.run(algorithm)


def _is_for_dask(X: Any, scheduler: str | None) -> bool:
    return scheduler is not None or on_dask.is_collection(X)


def _algorithm_for(X: Any, named: str | None, scheduler: str | None) -> str | None:
    on_dask.require_mapreduce(named, scheduler)
    return on_dask.MAPREDUCE if named is None and _is_for_dask(X, scheduler) else named


@contextmanager
def _open_source(
    batch: Batch,
    metric: str | Distance,
    matroid: object,
    question: Question,
    algorithm: str | None,
    scheduler: str | None,
) -> Iterator[tuple[Source, Metric]]:
    """The caller's points as a source, and their metric."""
    if not _is_for_dask(batch.coords, scheduler):
        coords, measure = _coordinates_and_metric(batch.coords, metric, question)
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


def _coordinates_and_metric(
    X: Any, metric: str | Distance, question: Question
) -> tuple[Array, Metric]:
    """Coordinates and their metric, which looks distances up in a table where that is quicker."""
    coords = read_coordinates(X)
    if isinstance(metric, str) and metric == "precomputed":
        return np.arange(len(coords))[:, None], TableMetric.precomputed(coords)
    measure = resolve(metric)
    if isinstance(measure, FunctionMetric) and 0 < len(coords) <= _MOST_TABULATED:
        places = np.vstack([coords, fixed_vectors(question, measure, coords.shape[1])])
        if np.isfinite(places).all():
            return coords, measure.tabulated(places)
    return coords, measure
