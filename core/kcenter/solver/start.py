"""Allowed centers for a search to start from, or the limit that rules every set out.

`first_centers` settles whether the question is feasible. The other two starts build on it, at about
the cost of a farthest-first traversal.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from kcenter.arrays import NO_INDICES, Flags, Floats, Ints, best_of_each, top_of_each, totals
from kcenter.constraints.limits import Limits
from kcenter.constraints.quotas import PATH, fields_of
from kcenter.constraints.rules import Constraint, Facilities, Rules
from kcenter.coreset import Coreset
from kcenter.errors import InfeasibleError, InputError, KCenterError
from kcenter.metrics.targets import Targets
from kcenter.metrics.traversal import farthest_first
from kcenter.points.labels import keys_of
from kcenter.solver.approximation.round_or_cut import approximate
from kcenter.solver.completion import extend
from kcenter.solver.effort import Effort
from kcenter.solver.highs import choose
from kcenter.solver.instance import Clients, Instance
from kcenter.solver.solution import nearest_group

#: A sample of so many places for each center misses hardly any cluster of the usual size.
_DRAWS_PER_CENTER = 12
#: The coarse 3-approximation sees so many farthest-first picks, or so many random draws.
_COARSE_CLIENTS = 64
_COARSE_DRAWS = 200
#: It chooses among about so many facilities.
_COARSE_FACILITIES = 256
#: It stops when its radius is known to within this share.
_COARSE_TOLERANCE = 0.2
#: Added to each price, so that the cheapest set has no needless free centers.
_LEAST_PRICE = 1e-4


def by_farthest_first(instance: Instance, coreset: Coreset, effort: Effort) -> Ints:
    """Farthest-first under the limits. With outliers, it is also tried on dense places alone."""
    first = first_centers(instance, coreset)
    # The one center that makes a radius finite would only stand in farthest-first's way.
    base = first if instance.rules.has_demands else first[:0]
    starts = [extend(instance, base, effort)]
    if instance.clients.outliers and effort.in_time():
        dense = _dense_places(instance, coreset, len(starts[0]))
        starts.insert(0, extend(instance, base, effort, dense))
    return min(first, *map(np.sort, starts), key=instance.radius)


def _dense_places(instance: Instance, coreset: Coreset, centers: int) -> Flags:
    """The places that would surely be no outliers if a large sample were the centers."""
    clients, drawn = instance.clients, np.unique(_draw(coreset, _DRAWS_PER_CENTER * centers))
    distances = clients.places.nearest(clients.places.vectors[drawn])[1]
    # An outlier that was drawn is near to itself, so only the others are judged.
    weights = coreset.weights[coreset.demand]
    weights[drawn] = 0
    share = clients.outlier_weight / coreset.total_weight
    # Three standard deviations allow for the sample's error.
    share += 3 * (share / max(len(weights) - len(drawn), 1)) ** 0.5
    order = np.argsort(distances, kind="stable")
    dense = np.zeros(len(weights), bool)
    dense[order[np.cumsum(weights[order]) <= (1 - share) * weights.sum()]] = True
    return dense & (weights > 0)


def _draw(coreset: Coreset, count: int) -> Ints:
    """Places at random, each as likely as its cell is heavy."""
    weights = coreset.weights[coreset.demand]
    return np.random.default_rng(0).choice(len(weights), count, p=weights / weights.sum())


def by_coarse_approximation(
    instance: Instance, coreset: Coreset, fixed: Floats, effort: Effort
) -> Ints:
    """The 3-approximation on a few clients that stand for all, filled up by farthest-first."""
    clients, first = instance.clients, first_centers(instance, coreset)
    if not len(instance) or instance.radius(first) == 0:
        return first
    traversal, outliers = farthest_first(clients.places, _COARSE_CLIENTS), clients.outlier_weight
    picks = traversal.picks
    mass = totals(traversal.owner, coreset.weights[coreset.demand], len(picks))
    if outliers and traversal.radii[-1] > 0:
        # The picks would be outliers, so a sample is used, with two standard deviations to spare.
        picks, mass = np.unique(_draw(coreset, _COARSE_DRAWS), return_counts=True)
        expected = outliers / coreset.total_weight * _COARSE_DRAWS
        outliers = round(expected + 2 * expected**0.5)
    places = Targets(coreset.metric, clients.places.vectors[picks])
    region, distances = instance.sites.nearest(places.vectors)
    few = [instance.sample(_COARSE_FACILITIES, region), top_of_each(-distances, region), first]
    kept = np.unique(np.concatenate(few))
    coarse = replace(instance.take(kept), clients=Clients.at(places, mass, fixed, outliers))
    found = approximate(coarse, np.searchsorted(kept, first), effort, _COARSE_TOLERANCE)
    return extend(instance, min(kept[found.chosen], first, key=instance.radius), effort)


def first_centers(instance: Instance, coreset: Coreset) -> Ints:
    """A cheap allowed set that has a finite radius."""
    clients = instance.clients
    needs_one = clients.radius(clients.farthest(clients.to_fixed)) == np.inf
    return cheapest_allowed(instance, coreset, needs_one=needs_one)


def cheapest_allowed(instance: Instance, coreset: Coreset, *, needs_one: bool) -> Ints:
    """A cheap allowed set, which is not empty if it `needs_one`, or an error that says why not."""
    chosen = _cheapest(instance.rules, instance.limits, needs_one)
    if chosen is None:
        raise _refusal(instance.limits, coreset, needs_one)
    return chosen


def _cheapest(rules: Rules, limits: Limits, needs_one: bool) -> Ints | None:
    allowed = np.flatnonzero(rules.addable(NO_INDICES))
    prices = rules.prices[allowed]
    if not rules.has_demands:
        if not needs_one:
            return NO_INDICES
        return allowed[[prices.argmin()]] if len(allowed) else None
    if not limits.matroid:
        allowed = allowed[best_of_each(prices, rules.classes[allowed], keep=limits.demanded)]
    few = rules.take(allowed)
    result = choose(few, few.prices + _LEAST_PRICE)
    return None if result.values is None else allowed[result.chosen(len(few))]


def _refusal(limits: Limits, coreset: Coreset, needs_one: bool) -> KCenterError:
    question = limits.question
    known = Facilities.of(coreset.points, coreset.opening_point, coreset.opening_slot)
    if conflict := _conflict_in(limits, known):
        return InfeasibleError(conflict)
    if coreset.depth < max(limits.demanded, 1):
        return InputError(
            "The summary kept no centers that fit this question, though the stream may have "
            "some: name its groups in the default question, or raise max_k."
        )
    if not len(known):
        return InfeasibleError("No point is eligible as a center.")
    for key, fewest in (question.at_least or {}).items():
        belongs = np.array([key in keys_of(kind) for kind in known.kinds.values])
        if (count := len(set(known.rows[belongs[known.kinds.codes]].tolist()))) < fewest:
            return InfeasibleError(
                f"at_least asks for {fewest} of {key!r}, which has {count} eligible points"
                + nearest_group(key, coreset)
            )

    # Drop each limit that is not needed for the conflict.
    blamed: list[Constraint] = list(limits.constraints)
    for constraint in reversed(limits.constraints):
        rest = [other for other in blamed if other is not constraint]
        if rest and _cheapest(Rules(rest, known), limits, needs_one) is None:
            blamed = rest
    names = list(dict.fromkeys(constraint.name for constraint in blamed))
    if names == ["budget"]:
        return InfeasibleError(
            f"The budget of {question.budget:.15g} buys no center: "
            f"the cheapest costs {known.costs.min():.15g}."
        )
    if names == ["quotas"]:
        return InfeasibleError(
            "The quotas allow no center: no group with an eligible point has a quota above 0."
        )
    together = " together" if len(names) > 1 else ""
    return InfeasibleError(f"No set of centers meets these limits{together}: {', '.join(names)}.")


def _conflict_in(limits: Limits, known: Facilities) -> str | None:
    """A conflict that no points could mend."""
    question = limits.question
    fewest = question.at_least or {}
    for key, count in fewest.items():
        if count > (most := (question.quotas or {}).get(key, count)):
            return f"at_least asks for {count} of {key!r}, but quotas allow it only {most}."
    sums = Counter[str]()
    for key, field in fields_of(fewest, known.kinds.values).items():
        sums[field] += fewest[key] if field != PATH or "/" not in key else 0
    total = max(sums.values(), default=0)
    if question.k is not None and total > question.k:
        return f"at_least asks for {total} centers in all, but k is {question.k}."
    return None
