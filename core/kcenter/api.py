"""Answers for an array, or for any source of batches."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from kcenter import on_dask
from kcenter.algorithms.run import run
from kcenter.algorithms.steps.job import Job, effort_for
from kcenter.algorithms.steps.recertify import recertified
from kcenter.answer import Answer, Certified, CoverAnswer, DiverseAnswer, as_asked
from kcenter.batch import Batch, Source
from kcenter.constraints.matroid import IndependenceTest, Matroid, as_matroid
from kcenter.errors import InputError
from kcenter.inputs import JobInput, is_for_dask, open_input
from kcenter.metrics.custom import Distance
from kcenter.metrics.resolve import resolve
from kcenter.metrics.table import SquareTable
from kcenter.points.frames import as_places, warnings_about
from kcenter.previous import Previous
from kcenter.progress import Progress, as_progress
from kcenter.question import CoverQuestion, DiverseQuestion, Question
from kcenter.sites import CandidateSites
from kcenter.solver.effort import Effort


def solve(
    X: Any,
    k: int | None = None,
    *,
    outliers: float | str | None = None,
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
    attributes: Any = None,
    sites: Any = None,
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
    progress: Progress | bool | None = None,
) -> Answer:
    """Choose rows of `X` as centers, so that the farthest point is as near to one as can be.

    Give at least one of `k`, `quotas`, `budget` and `matroid`. `Question` has the details of the
    parameters from `k` to `effort`, and `Batch` of those from `ids` to `attributes`.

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
            `"haversine"` for latitude and longitude (in that order, or by a frame's names),
            `"jaccard"` (or `"tanimoto"`) or `"hamming"` for rows of bits, or a function of two
            rows.
            With `"precomputed"`, `X` is a dense or sparse table with a row for each point and a
            column for each site, and `fixed` and `indices` are columns. It need be no metric, and
            NaN, infinity or a missing pair means that a site cannot be reached.
        ids: Each point's name.
        groups: Each point's group, which `quotas` and `at_least` count.
        tags: Each point's list of labels, of which it counts as one.
        costs: Each point's price as a center.
        weights: How many points each row stands for.
        eligible: Whether each point may be a center.
        fields: A dict for each point, which comes back with it if it is chosen.
        attributes: Further columns that quotas count, by name, as in `{"kind": [...]}`.
        sites: The only places that may be centers, which need no center themselves. `groups`,
            `tags`, `attributes`, `costs`, `eligible` and `fields` are then their columns, as are
            `ids` if there is one for each site. A `Batch` may bring those columns itself.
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
        progress: `True` to count the centers on standard error as farthest-first finds them, or a
            function that is called with their number so far and in all.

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
    fixed = as_places(metric, fixed)
    question = Question(k, outliers, quotas, at_least, budget, fixed, time_limit, effort)
    batch = Batch(X, ids, groups, tags, costs, weights, eligible, fields, attributes)
    algorithm = _algorithm_for(X, algorithm, scheduler)
    job_for = partial(
        Job,
        effort=effort_for(question, algorithm, report=as_progress(progress)),
        matroid=as_matroid(matroid),
        algorithm=algorithm,
        cells=cells,
        max_k=max_k,
        epsilon=epsilon,
        eta=eta,
        extraction=extraction,
        previous=Previous.of(previous, tolerance, max_changes),
    )
    where: dict[str, Any] = {"algorithm": algorithm, "scheduler": scheduler}
    with open_input(
        batch, metric, question, sites=sites, has_matroid=matroid is not None, **where
    ) as given:
        on_points = partial(job_for, read=given.read, metric=given.metric, sites=given.sites)
        if given.table is None or given.metric.obeys_triangle:
            answer = run(on_points(question=question))
        else:
            answer = _solve_without_metric(given, question, on_points, algorithm, cells)
    return _finished(answer, metric, question.fixed, X)


def _solve_without_metric(
    given: JobInput,
    question: Question,
    job_for: Callable[..., Job],
    algorithm: str | None,
    cells: int | None,
) -> Answer:
    table = given.table
    assert table is not None
    on_table = partial(
        job_for,
        read=table.read,
        question=replace(question, fixed=table.fixed),
        metric=table.metric,
        sites=table.sites,
        cells=None,
    )
    is_symmetric = isinstance(given.metric, SquareTable) and given.metric.table.is_symmetric
    if algorithm not in (None, "exact") and not is_symmetric:
        raise InputError(
            f"{algorithm} needs a metric for its factor, and these distances are not even "
            "symmetric between the same points; name no algorithm."
        )
    if is_symmetric and algorithm != "exact" and (algorithm or cells):
        answer = run(job_for(question=question))
        plain = on_table(algorithm=None, extraction=None, previous=None)
        return table.as_given(recertified(answer, algorithm, plain))
    job = on_table()
    table.require_reachable(question)
    table.require_finite(answer := run(job))
    return table.as_given(answer)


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
    sites: Any = None,
    previous: Any = None,
    tolerance: float | None = None,
    max_changes: int | None = None,
    progress: Progress | bool | None = None,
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
        sites: The only places that may be centers, as coordinates or as a `Batch`.
        previous: As for `solve`. The points must be readable more than once.
        tolerance: As for `solve`.
        max_changes: As for `solve`.
        progress: As for `solve`.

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
    measure = resolve(metric)
    job = Job(
        read=read,
        question=question,
        effort=effort_for(question, algorithm, once=once, report=as_progress(progress)),
        metric=measure,
        sites=CandidateSites.of(sites, measure),
        algorithm=algorithm,
        cells=cells,
        max_k=max_k,
        epsilon=epsilon,
        eta=eta,
        extraction=extraction,
        once=once,
        previous=Previous.of(previous, tolerance, max_changes),
    )
    return as_asked(run(job), measure.name, question.fixed)


def cover(
    X: Any,
    radius: float,
    k: int | None = None,
    *,
    outliers: float | str | None = None,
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
    attributes: Any = None,
    sites: Any = None,
    cells: int | None = None,
) -> CoverAnswer:
    """Choose centers for a given radius: the fewest that cover, or those that cover the most.

    With `k` or `budget`, the centers cover as much weight as they can. With neither, they are as
    few as can cover all points but the outliers. `CoverQuestion` has the details.

    Args:
        X: The points, one a row, or a table of distances, as for `solve`.
        radius: A point is covered if a center is this near, or nearer.
        k: The most centers.
        outliers: For the fewest centers: how many points may stay uncovered, or their share.
        quotas: The most centers from each group or tag.
        at_least: The fewest centers from each group or tag.
        budget: The most that the centers may cost together.
        fixed: The coordinates of centers that exist already.
        time_limit: Seconds from the start of the call, after which to give the best answer so far.
        effort: How long to search: `"quick"`, `"normal"` (the default) or `"thorough"`.
        matroid: A further limit, as for `solve`.
        metric: The name of a metric, a function of two rows, or `"precomputed"`, as for `solve`.
        ids: Each point's name.
        groups: Each point's group, which `quotas` and `at_least` count.
        tags: Each point's list of labels, of which it counts as one.
        costs: Each point's price as a center.
        weights: How many points each row stands for.
        eligible: Whether each point may be a center.
        fields: A dict for each point, which comes back with it if it is chosen.
        attributes: Further columns that quotas count, by name, as in `{"kind": [...]}`.
        sites: The only places that may be centers, as for `solve`.
        cells: A limit on how many points, or groups of near points, are held in memory. A table is
            in memory already, and is searched whole.

    Returns:
        The centers, their number or the weight that they cover, and a bound on the optimum.

    Raises:
        InputError: A point or a parameter cannot be used.
        InfeasibleError: No centers within the limits cover enough. It names the points that no
            site reaches, if there are such.

    Examples:
        >>> homes, shops = [[0], [2], [10], [12], [13]], [[1], [11], [100]]
        >>> kcenter.cover(homes, radius=2, sites=shops).indices
        [0, 1]
        >>> kcenter.cover(homes, radius=2, k=1, sites=shops)
        1 centers of 5 points: 3 of 5 within 2, the most is at most 3, certified ratio 1.
        id  coords  size
        2   11      3
    """
    from kcenter.algorithms.cover import CoverJob

    fixed = as_places(metric, fixed)
    question = CoverQuestion(
        radius, k, outliers, quotas, at_least, budget, fixed, time_limit, effort
    )
    batch = Batch(X, ids, groups, tags, costs, weights, eligible, fields, attributes)
    allowed, limit = Effort.for_points(question.time_limit, effort), as_matroid(matroid)
    with open_input(batch, metric, question.limits, sites=sites, has_matroid=bool(limit)) as given:
        if (table := given.table) is None:
            job = CoverJob(given.read, question, given.metric, allowed, limit, given.sites, cells)
        else:
            asked = replace(question, fixed=table.fixed)
            job = CoverJob(table.read, asked, table.metric, allowed, limit, table.sites)
        answer = job.run()
    return _finished(table.as_given(answer) if table else answer, metric, question.fixed, X)


def cover_source(
    read: Source,
    question: CoverQuestion,
    *,
    metric: str | Distance = "euclidean",
    sites: Any = None,
    cells: int | None = None,
    once: bool = False,
) -> CoverAnswer:
    """Do what `cover` does, for points that need not fit in memory.

    Args:
        read: A function that starts a pass over the points, and gives them as `Batch`es. It is
            called a second time only if they are too many to hold.
        question: The radius, and the limits on the centers.
        metric: The name of a metric, or a function of two rows.
        sites: The only places that may be centers, as coordinates or as a `Batch`.
        cells: A limit on how many points, or groups of near points, are held in memory.
        once: Call `read` only once. The covered weight may then be a bound.

    Returns:
        The centers with their certificate. `indices` count across the batches.

    Examples:
        >>> batches = [kcenter.Batch([[0], [1], [2]]), kcenter.Batch([[9], [10], [11]])]
        >>> kcenter.cover_source(lambda: batches, kcenter.CoverQuestion(radius=1)).indices
        [1, 4]
    """
    from kcenter.algorithms.cover import CoverJob

    effort, measure = Effort.for_points(question.time_limit, question.effort), resolve(metric)
    checked = CandidateSites.of(sites, measure)
    answer = CoverJob(read, question, measure, effort, None, checked, cells, once).run()
    return as_asked(answer, measure.name, question.fixed)


def diversify(
    X: Any,
    k: int | None = None,
    *,
    objective: str = "sum",
    quotas: Mapping[Any, int] | None = None,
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
    attributes: Any = None,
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
        fixed: The coordinates of points that were chosen before, to keep away from. Only for
            `"min"` and `"sum"`, which then count the distances from the chosen points to these.
        time_limit: Seconds from the start of the call, after which to give the best answer so far.
        effort: How long to search: `"quick"`, `"normal"` (the default) or `"thorough"`.
        matroid: In place of quotas: a `LinearMatroid`, or a function that says whether a list of
            row numbers may be chosen together.
        metric: The name of a metric, a function of two rows, or `"precomputed"`, as for `solve`.
        ids: Each point's name.
        groups: Each point's group, which `quotas` count.
        tags: Each point's list of labels, of which it counts as one.
        costs: Each point's price, which only comes back with it.
        weights: How many points each row stands for, which only counts in a center's `size`.
        eligible: Whether each point may be chosen.
        fields: A dict for each point, which comes back with it if it is chosen.
        attributes: Further columns that quotas count, by name, as in `{"kind": [...]}`.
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

    fixed = as_places(metric, fixed)
    question = DiverseQuestion(k, quotas, objective, time_limit, effort, fixed)
    batch = Batch(X, ids, groups, tags, costs, weights, eligible, fields, attributes)
    algorithm = _algorithm_for(X, algorithm, scheduler)
    allowed = Effort.for_summary(question.time_limit, effort)
    where: dict[str, Any] = {"algorithm": algorithm, "scheduler": scheduler}
    with open_input(
        batch, metric, question.limits, has_matroid=matroid is not None, **where
    ) as given:
        if given.table and not (
            isinstance(given.metric, SquareTable) and given.metric.table.is_symmetric
        ):
            raise InputError(
                "Diversity needs a distance for each pair of the same points, and the same both "
                "ways: a table must be square, whole and symmetric, with 0 on its diagonal."
            )
        job = DiverseJob(
            given.read,
            question,
            given.metric,
            allowed,
            matroid=as_matroid(matroid),
            cells=cells,
            epsilon=epsilon,
        )
        answer = job.run(algorithm)
        answer.warnings.extend(given.table.warnings if given.table else ())
        return _finished(answer, metric, question.fixed, X)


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
    return as_asked(job.run(algorithm), job.metric.name, question.fixed)


def _finished(answer: Certified, metric: str | Distance, fixed: Any, X: Any) -> Certified:
    """The answer as it was asked for, with any warnings about a frame's columns."""
    if isinstance(metric, str) and metric == "precomputed":
        return as_asked(answer, metric, fixed)
    name = resolve(metric).name
    warnings = [] if on_dask.is_collection(X) else warnings_about(name, X)
    answer.warnings.extend(warnings)
    return as_asked(answer, name, fixed)


def _algorithm_for(X: Any, named: str | None, scheduler: str | None) -> str | None:
    on_dask.require_mapreduce(named, scheduler)
    return on_dask.MAPREDUCE if named is None and is_for_dask(X, scheduler) else named
