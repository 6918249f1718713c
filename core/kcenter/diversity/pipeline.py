"""From a coreset and a question to a diversity answer."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kcenter.answer import DiverseAnswer
from kcenter.arrays import NO_INDICES, Ints, totals
from kcenter.constraints.matroid import Matroid
from kcenter.coreset import Coreset
from kcenter.diversity.bounds import Sites, upper_bound
from kcenter.diversity.ground_set import (
    CandidateMatroid,
    GroundSet,
    LaminarMatroid,
    OracleMatroid,
    TransversalMatroid,
)
from kcenter.diversity.objectives import OBJECTIVE_BY_NAME
from kcenter.diversity.search import SearchResult, search
from kcenter.errors import InfeasibleError, InputError
from kcenter.metrics.base import MARGIN
from kcenter.metrics.targets import Targets
from kcenter.question import DiverseQuestion
from kcenter.solver.effort import Effort
from kcenter.solver.solution import CUT_SHORT, as_centers, unseen_groups


def require_one_matroid(question: DiverseQuestion, matroid: Matroid | None) -> None:
    """Two matroids at once are no matroid, and the coresets would not hold."""
    if matroid and question.quotas:
        raise InputError("Diversity takes quotas or a matroid, not both.")


def diverse_answer(
    coreset: Coreset | None,
    question: DiverseQuestion,
    effort: Effort,
    matroid: Matroid | None,
    epsilon: float | None,
) -> DiverseAnswer:
    """Choose and certify. The delegates must have been kept for this matroid, and k or more."""
    require_one_matroid(question, matroid)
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
    candidates, ground = _ground_set(coreset, question, matroid)
    found, sites = search(ground, objective, effort), Sites.of(coreset, candidates, ground)
    chosen = np.sort(found.chosen)
    among = ground.distances_among(chosen)
    value = objective.value(among)

    bound = math.inf
    is_settled = found.factor == 1 and not len(sites.unknown) and not sites.radii.any()
    if not is_settled:
        spread = ground.targets.vectors[found.spread]
        bound = upper_bound(sites, question.objective, spread, value, effort)
    guarantee = None
    if found.factor and not len(sites.unknown):
        # A trade for a delegate moves each end of each term by at most the width of a cell.
        lost = 4 * float(sites.radii.max()) * objective.terms(ground.k) if ground.k > 1 else 0.0
        proved = value / found.factor + lost
        bound = min(bound, proved if proved == value else proved * (1 + MARGIN))
        guarantee = _guarantee(found.factor, epsilon, value / proved if lost else None)
    if question.objective == "min":
        guarantee = None

    warnings = [*_warnings(coreset, question, found, sites, epsilon, guarantee)]
    if np.count_nonzero(among) < ground.k * (ground.k - 1):
        warnings.append("Some of the chosen points are at the same place.")
    if effort.cut_short:
        warnings.append(CUT_SHORT)
    centers = coreset.points.take(candidates[chosen])
    pivots = Targets(coreset.metric, coreset.points.vectors[coreset.pivots])
    sizes = totals(pivots.nearest(centers.vectors)[0], coreset.weights, ground.k)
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


def _guarantee(factor: float, epsilon: float | None, proved: float | None) -> float | None:
    """The paper's factor, if these cells prove it. `proved` is `None` if they lose nothing."""
    if epsilon is None:
        return factor if proved is None else None
    claim = factor - epsilon
    return claim if claim > 0 and (proved is None or proved >= claim) else None


def _ground_set(
    coreset: Coreset, question: DiverseQuestion, matroid: Matroid | None
) -> tuple[Ints, GroundSet]:
    """The kept points that may be chosen, or an error that names the limit in the way."""
    if question.quotas and not coreset.schema.labelling:
        raise InputError("The question has quotas, but the points have no group or tags.")
    points, wanted = coreset.points, question.size()
    # The pool also has other guesses' points, which a snapshot would lack.
    kept = np.union1d(coreset.opening_point, coreset.pivots)
    eligible = kept[points.eligible[kept]]
    allowed = _matroid_on(coreset, question, matroid)
    candidates = eligible[allowed.addable(NO_INDICES)(eligible)]
    most = len(allowed.basis(candidates, wanted))
    if most < (question.k or 1):
        raise _too_few_error(coreset, question, matroid, most)
    targets = Targets(coreset.metric, points.vectors[candidates])
    return candidates, GroundSet(targets, allowed.take(candidates), most)


def _matroid_on(
    coreset: Coreset, question: DiverseQuestion, matroid: Matroid | None
) -> CandidateMatroid:
    if matroid:
        return OracleMatroid(matroid, coreset.points.rows)
    counts_tags = question.quotas and coreset.schema.labelling == "tags"
    kind = TransversalMatroid if counts_tags else LaminarMatroid
    return kind.of(coreset.points.labels, question.quotas or {}, question.k is not None)


def _too_few_error(
    coreset: Coreset, question: DiverseQuestion, matroid: Matroid | None, most: int
) -> Exception:
    wanted = question.size()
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
    found: SearchResult,
    sites: Sites,
    epsilon: float | None,
    guarantee: float | None,
) -> Iterator[str]:
    yield from unseen_groups(question.quotas or {}, coreset)
    if sites.k < question.size():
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
