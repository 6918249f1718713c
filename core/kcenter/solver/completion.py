"""Filling a set of centers up to what the limits allow."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.sparse import vstack

from kcenter.arrays import Flags, Floats, Ints, top_of_each
from kcenter.constraints.matroid import NO_MATROID
from kcenter.constraints.quotas import copies_of
from kcenter.constraints.rules import Rules
from kcenter.errors import InputError
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.effort import Effort
from kcenter.solver.highs import choose
from kcenter.solver.instance import Instance

#: A facility of another class counts as this far from a center in the same place.
_TINY = 1e-150
#: Under a budget, a facility's price counts this many times as much as its distance from a pick.
_PRICE_WEIGHT = 2
#: Moving centers to other tags gives up after so many solutions that a matroid refuses.
_MOST_TRIES = 20


def complete(
    instance: Instance, chosen: Ints, effort: Effort | None = None, kept: Flags | None = None
) -> Ints:
    """Distinct centers in input order, and without a budget as many as the limits allow.

    A center that is among the `kept` facilities stays even if it repeats another.
    """
    limits, rows = instance.limits, instance.rules.facilities.rows
    # The 3-approximation takes it on trust that a user's test describes a matroid.
    if not instance.rules.allows(chosen):
        raise InputError(NO_MATROID)
    chosen = _without_repeats(instance, chosen, kept)
    if limits.question.budget is None:
        chosen = extend(instance, chosen, effort)
        is_short = 0 < len(chosen) < limits.wanted
        if is_short and limits.question.quotas and len(set(rows)) < len(rows):
            chosen = _reassign_tags(instance, chosen, effort)
    return chosen[np.argsort(rows[chosen])]


def _without_repeats(instance: Instance, chosen: Ints, kept: Flags | None) -> Ints:
    """Close the centers that repeat an earlier one, unless a rule needs them."""
    rows, classes = instance.rules.facilities.rows, instance.rules.classes
    seen: set[object] = set()
    stays = np.zeros(len(chosen), bool) if kept is None else kept[chosen]
    order = np.argsort(~stays, kind="stable")
    for facility, must_stay in zip(chosen[order].tolist(), stays[order], strict=True):
        keys = {rows[facility], (classes[facility], instance.sites.vectors[facility].tobytes())}
        if (
            keys & seen
            and not must_stay
            and instance.rules.allows(rest := chosen[chosen != facility])
        ):
            chosen = rest
        else:
            seen |= keys
    return chosen


def extend(
    instance: Instance, chosen: Ints, effort: Effort | None = None, among: Flags | None = None
) -> Ints:
    """Farthest-first under the rules, in batches.

    The first batch goes to the places that are served worst, of those `among`; the later ones are
    spread over the facilities that are still allowed. It goes on while anything can be opened;
    under a budget, only while the radius is above 0.
    """
    clients, rules, sites = instance.clients, instance.rules, instance.sites
    limits = instance.limits
    has_budget, refused = limits.question.budget is not None, np.zeros(len(instance), bool)
    goes_on = effort.in_time if effort else None
    for batch in itertools.count():
        if len(chosen) >= limits.most:
            break
        owner, to_chosen = sites.nearest(sites.vectors[chosen])
        is_open = rules.addable(chosen) & ~refused & ~_repeats(instance, chosen, owner, to_chosen)
        if not is_open.any() or (has_budget and instance.radius(chosen) == 0):
            break
        room = int(min(limits.most - len(chosen), float(is_open.sum())))
        # What a budget buys is not known beforehand, so its batches double.
        room = min(room, len(chosen) + 1) if has_budget else room
        targets, ceiling = sites, np.where(is_open, np.maximum(to_chosen, _TINY), 0)
        if not batch and (unserved := _unserved(instance, chosen, among)).any():
            targets, ceiling = clients.places, unserved
        report = effort.report if effort and not len(chosen) else None
        spread = farthest_first(
            targets, room, int(ceiling.argmax()), ceiling, None, goes_on, report
        )
        wanted = spread.picks
        if has_budget or targets is not sites or not is_open[wanted].all():
            wanted = _near(instance, targets.vectors[wanted], np.flatnonzero(is_open))
        if len(spread.picks) < room and goes_on and not goes_on():
            wanted = _filled_at_random(rules.facilities.rows, wanted, np.flatnonzero(is_open), room)
        refused[wanted] = True
        chosen = admit(rules, chosen, wanted)
    return chosen


def _unserved(instance: Instance, chosen: Ints, among: Flags | None) -> Floats:
    """Each place's distance from the centers, but 0 where it is left out or excused."""
    clients, to_centers = instance.clients, instance.serve(chosen)[1]
    distances = np.minimum(to_centers, clients.to_fixed)
    radius = clients.radius(clients.farthest(to_centers))
    counts = (distances <= radius) | (radius == 0)
    return np.where(counts if among is None else counts & among, distances, 0)


def _near(instance: Instance, picks: Floats, candidates: Ints) -> Ints:
    """For each pick, a near and cheap one of the candidates that are nearest to it, if any is."""
    owner, distances = instance.sites.nearest(picks)
    distances, prices = distances[candidates], instance.rules.prices[candidates]
    if prices.any() and distances.any():
        distances = distances / distances.mean() + _PRICE_WEIGHT * prices / prices.mean()
    return candidates[top_of_each(-distances, owner[candidates])]


def _filled_at_random(rows: Ints, wanted: Ints, candidates: Ints, size: int) -> Ints:
    """When time is up: `wanted`, and other points of the candidates up to this size."""
    others = candidates[np.unique(rows[candidates], return_index=True)[1]]
    others = np.random.default_rng(0).permutation(others[~np.isin(rows[others], rows[wanted])])
    return np.append(wanted, others[: size - len(wanted)])


def admit(rules: Rules, chosen: Ints, wanted: Ints) -> Ints:
    """`chosen`, and each in turn of `wanted` that the rules still allow."""
    columns, room, fitting = rules.matrix, rules.bounds - rules.load(chosen), []
    for facility in wanted.tolist():
        own = slice(columns.indptr[facility], columns.indptr[facility + 1])
        if (columns.data[own] <= np.maximum(room[columns.indices[own]], 0)).all():
            room[columns.indices[own]] -= columns.data[own]
            fitting.append(facility)
    if rules.allows(whole := np.append(chosen, np.array(fitting, np.int64))):
        return whole
    # A matroid states its inequalities only as they are broken.
    for facility in fitting:
        chosen = more if rules.allows(more := np.append(chosen, facility)) else chosen
    return chosen


def _repeats(instance: Instance, chosen: Ints, owner: Ints, distances: Floats) -> Flags:
    """The facilities that are the same point as a center, or that nothing tells apart from one.

    `owner` and `distances` give each facility's nearest center.
    """
    rows, classes = instance.rules.facilities.rows, instance.rules.classes
    repeats, together = np.isin(rows, rows[chosen]), np.flatnonzero(distances == 0)
    keys = owner * (classes.max(initial=0) + 1) + classes
    repeats[together] |= np.isin(keys[together], keys[chosen])
    return repeats


def _reassign_tags(instance: Instance, chosen: Ints, effort: Effort | None) -> Ints:
    """Make room for more centers by moving the present ones to other tags of theirs."""
    rows = instance.rules.facilities.rows
    traits = np.column_stack([instance.sites.vectors, instance.rules.classes])
    useful = np.zeros(len(instance), bool)
    useful[np.unique(traits, axis=0, return_index=True)[1]] = True
    useful &= ~_repeats(instance, chosen, *instance.sites.nearest(instance.sites.vectors[chosen]))
    candidates = np.flatnonzero(useful | np.isin(rows, rows[chosen]))
    names, copies = copies_of(rows[candidates])
    size = len(candidates)
    staying = np.searchsorted(names, rows[chosen])
    bounds = np.concatenate([np.ones(len(names)), -np.ones(len(staying))])
    matrix = vstack([copies, -copies[staying]])
    result = choose(
        instance.rules.take(candidates),
        -np.ones(size),
        matrix,
        bounds,
        effort=effort,
        tries=_MOST_TRIES,
    )
    return chosen if result.values is None else candidates[result.chosen(size)]
