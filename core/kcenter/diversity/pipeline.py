"""From a coreset and a question to a diversity answer."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kcenter.answer import DiverseAnswer
from kcenter.arrays import NO_INDICES, Array, Floats, Ints, distinct, totals
from kcenter.constraints.matroid import Matroid
from kcenter.coreset import Coreset
from kcenter.diversity.bounds import Sites, upper_bound
from kcenter.diversity.field_quotas import under_quotas
from kcenter.diversity.fixed import OBJECTIVES_WITH_FIXED, FixedDistances
from kcenter.diversity.ground_set import CandidateMatroid, GroundSet, OracleMatroid
from kcenter.diversity.objectives import OBJECTIVE_BY_NAME, Objective, smallest_distance
from kcenter.diversity.search import SearchResult, search
from kcenter.errors import InfeasibleError, InputError
from kcenter.metrics.base import MARGIN
from kcenter.metrics.bits import BitMetric
from kcenter.metrics.custom import ASYMMETRIC
from kcenter.metrics.popcount import unpack
from kcenter.metrics.targets import Targets
from kcenter.question import DiverseQuestion
from kcenter.solver.effort import Effort
from kcenter.solver.pipeline import fixed_vectors
from kcenter.solver.solution import CUT_SHORT, as_centers, unseen_groups

#: The bounds for a function that is no metric call it for all pairs, of at most so many points.
_MOST_MEASURED = 1000


def require_answerable(question: DiverseQuestion, matroid: Matroid | None) -> None:
    """Refuse what no points could make sense of."""
    # The delegates for a matroid would not hold under quotas as well.
    if matroid and question.quotas:
        raise InputError("Diversity takes quotas or a matroid, not both.")
    if question.fixed and question.objective not in OBJECTIVES_WITH_FIXED:
        raise InputError(
            f"The objective {question.objective} takes no fixed points; choose min or sum."
        )


def diverse_answer(
    coreset: Coreset | None,
    question: DiverseQuestion,
    effort: Effort,
    matroid: Matroid | None,
    epsilon: float | None,
    max_k: int,
) -> DiverseAnswer:
    """Choose and certify. The delegates were kept for this matroid, and up to `max_k` points."""
    require_answerable(question, matroid)
    if coreset is None:
        return DiverseAnswer(
            centers=[],
            objective=question.objective,
            value=0.0,
            exact=True,
            upper_bound=0.0,
            search=None,
            guarantee=None,
            points=0,
            cells=0,
            indices=[],
        )
    objective = OBJECTIVE_BY_NAME[question.objective]
    places = fixed_vectors(question.limits, coreset.metric, coreset.schema.dimensions)
    # The pool also has other guesses' points, which a snapshot would lack.
    coreset = _without_unused_points(coreset)
    flaw = _flaw_of(coreset, places)
    candidates, ground, wanted = _ground_set(coreset, question, matroid, max_k, effort)
    fixed = None
    if len(places):
        points = ground.targets.or_new(coreset.points.vectors)
        fixed = FixedDistances.of(points, places, question.objective)
    is_metric = not flaw and coreset.metric.obeys_triangle
    ground = replace(ground, fixed=fixed and fixed.take(candidates), is_metric=is_metric)

    found, sites = search(ground, objective, effort), Sites.of(coreset, candidates, ground, fixed)
    chosen = np.sort(found.chosen)
    value, are_distinct = _value_of(replace(ground, fixed=None), objective, chosen)
    if ground.fixed:
        alone = ground.fixed.alone[chosen]
        apart = value if ground.k > 1 else math.inf
        value = float(value + alone.sum() if question.objective == "sum" else min(apart, *alone))

    bound, guarantee = math.inf, None
    # Cells stand for their members only in a metric.
    is_whole = len(coreset.pivots) == coreset.count
    if not flaw or (is_whole and len(ground) <= _MOST_MEASURED):
        bound, guarantee = _by_search(sites, objective, found.factor, value, epsilon)
        if found.factor != 1 or len(sites.unknown) or sites.radii.any():
            spread = ground.targets.vectors[found.spread]
            known = found.traversal if sites.targets is ground.targets else None
            bound = min(bound, upper_bound(sites, question.objective, spread, value, effort, known))
    if coreset.metric.name == "jaccard" and (question.objective == "min" or not fixed):
        # No distance is above 1.
        bound = min(bound, float(objective.terms(ground.k)))
    if question.objective == "min":
        guarantee = None

    warnings = [*_warnings(coreset, question, wanted, found, sites, epsilon, guarantee)]
    if flaw:
        warnings.append(_flaw_warning(flaw, bound))
    if not are_distinct:
        warnings.append("Some of the chosen points are at the same place.")
    if ground.fixed and not ground.fixed.nearest[chosen].all():
        warnings.append("Some of the chosen points are at a fixed place.")
    if effort.cut_short:
        warnings.append(CUT_SHORT)
    centers = coreset.points.take(candidates[chosen])
    if isinstance(coreset.metric, BitMetric):
        # Points that were held whole have only their vectors.
        centers = replace(centers, coords=unpack(centers.vectors, coreset.schema.dimensions))
    sizes = _sizes(coreset, centers.vectors, fixed)
    return DiverseAnswer(
        centers=as_centers(centers, ground.matroid.slots(chosen), sizes, coreset.schema),
        objective=question.objective,
        value=value,
        exact=objective.is_exact(ground.k),
        upper_bound=max(bound, value),
        search=found.search,
        guarantee=guarantee,
        points=coreset.count,
        cells=len(coreset.pivots),
        indices=centers.rows.tolist(),
        warnings=warnings,
    )


def _value_of(ground: GroundSet, objective: Objective, chosen: Ints) -> tuple[float, bool]:
    """The value of a set, and whether its points are all at different places."""
    if objective is OBJECTIVE_BY_NAME["min"] and ground.k > 1:
        # With no matrix of all pairs, since k may be large.
        least = smallest_distance(Targets(ground.targets.metric, ground.targets.vectors[chosen]))
        return least, least > 0
    among = ground.distances_among(chosen)
    return objective.value(among), bool(np.count_nonzero(among) == ground.k * (ground.k - 1))


def _without_unused_points(coreset: Coreset) -> Coreset:
    kept = distinct(np.append(coreset.opening_point, coreset.pivots))
    if len(kept) == len(coreset.points):
        return coreset
    pivots, openings = (np.searchsorted(kept, at) for at in (coreset.pivots, coreset.opening_point))
    return replace(coreset, points=coreset.points.take(kept), pivots=pivots, opening_point=openings)


def _flaw_of(coreset: Coreset, fixed: Floats) -> str | None:
    """How a sample shows that a user's function is no metric, if it does."""
    metric, vectors = coreset.metric, coreset.points.vectors
    flaw = metric.flaw_among(vectors)
    if not flaw and len(fixed):
        # As many of the one as of the other, so that the sample has both.
        flaw = metric.flaw_among(np.vstack([vectors[: len(fixed)], fixed[: len(vectors)]]))
    if flaw == ASYMMETRIC:
        raise InputError(f"The distance function {flaw}, which diversity needs it to be.")
    return flaw


def _flaw_warning(flaw: str, bound: float) -> str:
    if bound < math.inf:
        return f"The distance function {flaw}, so no bound here relies on a metric."
    return (
        f"The distance function {flaw}, so no bound on the optimum is proved. A table, with "
        "metric='precomputed', needs no metric."
    )


def _sizes(coreset: Coreset, centers: Floats, fixed: FixedDistances | None) -> Array:
    """The weight that is nearest to each center, and no nearer to a fixed place."""
    vectors = coreset.points.vectors
    is_all = np.array_equal(coreset.pivots, np.arange(len(vectors)))
    pivots = Targets(coreset.metric, vectors if is_all else vectors[coreset.pivots])
    owner, distances = pivots.nearest(centers)
    own = distances <= (fixed.nearest[coreset.pivots] if fixed else np.inf)
    return totals(owner[own], coreset.weights[own], len(centers))


def _by_search(
    sites: Sites, objective: Objective, factor: float | None, value: float, epsilon: float | None
) -> tuple[float, float | None]:
    """The bound and the guarantee that follow from the factor of the search."""
    if not factor or len(sites.unknown):
        return math.inf, None
    # A trade for a delegate moves each chosen end of each term by at most the width of a cell.
    ends = 2 * objective.terms(sites.k) if sites.k > 1 else 0
    if sites.fixed:
        ends = max(ends, 1) if sites.fixed.totals is None else ends + sites.k * sites.fixed.count
    lost = 2 * float(sites.radii.max()) * ends
    proved = value / factor + lost
    bound = proved if proved == value else proved * (1 + MARGIN)
    return bound, _guarantee(factor, epsilon, value / proved if lost else None)


def _guarantee(factor: float, epsilon: float | None, proved: float | None) -> float | None:
    """The paper's factor, if these cells prove it. `proved` is `None` if they lose nothing."""
    if epsilon is None:
        return factor if proved is None else None
    claim = factor - epsilon
    return claim if claim > 0 and (proved is None or proved >= claim) else None


def _ground_set(
    coreset: Coreset, question: DiverseQuestion, matroid: Matroid | None, max_k: int, effort: Effort
) -> tuple[Ints, GroundSet, int]:
    """The points that may be chosen and how many are wanted, or an error that names the limit."""
    points, schema = coreset.points, coreset.schema
    if question.quotas and not (schema.labelling or schema.attributes):
        raise InputError("The question has quotas, but the points have no group or tags.")
    eligible = np.flatnonzero(points.eligible)
    limits: CandidateMatroid
    if matroid:
        limits, wanted = OracleMatroid(matroid, points.rows[eligible]), question.size()
    else:
        limits, wanted = under_quotas(question, points.labels.take(eligible), schema, effort)
    if wanted > max_k:
        raise InputError(
            f"The question asks for {wanted} points, but diverse is {max_k}, which is the most "
            "that were kept for."
        )
    usable = np.flatnonzero(limits.addable(NO_INDICES)(np.arange(len(eligible))))
    candidates, limits = eligible[usable], limits.take(usable)
    allowed = limits.largest(np.arange(len(usable)), wanted)
    if len(allowed) < (question.k or 1):
        raise _too_few_error(coreset, question, matroid, wanted, len(allowed))
    vectors = points.vectors if len(candidates) == len(points) else points.vectors[candidates]
    targets = Targets(coreset.metric, vectors)
    return candidates, GroundSet(targets, limits, len(allowed), allowed=allowed), wanted


def _too_few_error(
    coreset: Coreset, question: DiverseQuestion, matroid: Matroid | None, wanted: int, most: int
) -> Exception:
    if coreset.count < (question.k or 0):
        return InfeasibleError(f"k is {wanted}, but there are only {coreset.count} points.")
    if matroid:
        return InfeasibleError(f"k is {wanted}, but the matroid allows only {most} of the points.")
    if not question.quotas:
        return InfeasibleError(f"k is {wanted}, but there are only {most} eligible points.")
    if coreset.depth < wanted and len(coreset.truncated):
        return InputError(
            f"The summary has too many groups to keep them all, and holds only {most} of the "
            f"{wanted} points that these quotas need."
        )
    cause = f"The quotas and the eligible points allow only {most} of the {wanted} points."
    return InfeasibleError(" ".join([cause, *unseen_groups(question.quotas, coreset)]))


def _warnings(
    coreset: Coreset,
    question: DiverseQuestion,
    wanted: int,
    found: SearchResult,
    sites: Sites,
    epsilon: float | None,
    guarantee: float | None,
) -> Iterator[str]:
    yield from unseen_groups(question.quotas or {}, coreset)
    if sites.k < wanted:
        yield f"There are too few eligible points to fill the quotas, so k is {sites.k}."
    if len(sites.unknown):
        yield (
            f"{len(sites.unknown)} cells have more groups than they keep, and may hide better "
            "points of the groups that these quotas allow."
        )
    if not OBJECTIVE_BY_NAME[question.objective].is_exact(sites.k):
        yield f"value is an estimate from below: the true {question.objective} is slow to compute."
    if epsilon and found.factor and guarantee is None and question.objective != "min":
        yield f"This answer cannot claim a factor for epsilon {epsilon:g}; its own ratio is proved."
