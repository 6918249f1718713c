"""Filling a set of centers up to what the limits allow."""

from __future__ import annotations

import numpy as np
from scipy.sparse import vstack

from kcenter.arrays import Flags, Ints
from kcenter.constraints.matroid import NO_MATROID
from kcenter.constraints.once import copies_of
from kcenter.errors import InputError
from kcenter.solver.instance import Instance
from kcenter.solver.programs import choose


def complete(instance: Instance, chosen: Ints) -> Ints:
    """Distinct centers in input order, and without a budget as many as the limits allow."""
    limits, rows = instance.limits, instance.rules.facilities.rows
    # The 3-approximation takes it on trust that a user's test describes a matroid.
    if not instance.rules.allows(chosen):
        raise InputError(NO_MATROID)
    chosen = _without_repeats(instance, chosen)
    if limits.question.budget is None:
        chosen = extend(instance, chosen)
        if (
            0 < len(chosen) < limits.wanted
            and limits.question.quotas
            and len(set(rows)) < len(rows)
        ):
            chosen = _reassign_tags(instance, chosen)
    return chosen[np.argsort(rows[chosen])]


def _without_repeats(instance: Instance, chosen: Ints) -> Ints:
    """Close the centers that repeat an earlier one, unless a rule needs them."""
    rows, classes = instance.rules.facilities.rows, instance.rules.classes
    seen: set[object] = set()
    for facility in chosen.tolist():
        marks = {rows[facility], (classes[facility], instance.sites.vectors[facility].tobytes())}
        if marks & seen and instance.rules.allows(rest := chosen[chosen != facility]):
            chosen = rest
        else:
            seen |= marks
    return chosen


def extend(instance: Instance, chosen: Ints) -> Ints:
    """Farthest-first under the rules: open the facility nearest to the decisive client.

    It goes on while anything can be opened; under a budget, only while the radius is above 0.
    """
    clients, rules, sites = instance.clients, instance.rules, instance.sites
    to_centers = instance.serve(chosen)[1]
    unused = np.ones(len(instance), bool)
    for facility in chosen.tolist():
        unused &= ~_repeats(instance, facility)
    while len(candidates := np.flatnonzero(rules.addable(chosen) & unused)):
        farthest = clients.farthest(to_centers)
        client = clients.decisive(farthest)
        if client is None or farthest[client] == 0:
            if instance.limits.question.budget is not None:
                break
            client = int(farthest.argmax())
        place = clients.place[client]
        gaps = sites.gaps(clients.places.vectors[place : place + 1])[0]
        facility = int(candidates[gaps[candidates].argmin()])
        unused[facility] = False
        if rules.allows(more := np.append(chosen, facility)):
            chosen = more
            unused &= ~_repeats(instance, facility)
            np.minimum(to_centers, instance.serve(more[-1:])[1], out=to_centers)
    return chosen


def _repeats(instance: Instance, facility: int) -> Flags:
    """The facilities that are the same point, or that nothing tells apart from it."""
    rows, classes, sites = instance.rules.facilities.rows, instance.rules.classes, instance.sites
    zero = sites.metric.to_gap(np.zeros(1))[0]
    together = sites.gaps(sites.vectors[facility : facility + 1])[0] <= zero
    repeats: Flags = (rows == rows[facility]) | (together & (classes == classes[facility]))
    return repeats


def _reassign_tags(instance: Instance, chosen: Ints) -> Ints:
    """Make room for more centers by moving the present ones to other tags of theirs."""
    rows = instance.rules.facilities.rows
    traits = np.column_stack([instance.sites.vectors, instance.rules.classes])
    useful = np.zeros(len(instance), bool)
    useful[np.unique(traits, axis=0, return_index=True)[1]] = True
    for facility in chosen.tolist():
        useful &= ~_repeats(instance, facility)
    candidates = np.flatnonzero(useful | np.isin(rows, rows[chosen]))
    names, copies = copies_of(rows[candidates])
    size = len(candidates)
    staying = np.searchsorted(names, rows[chosen])
    bounds = np.concatenate([np.ones(len(names)), -np.ones(len(staying))])
    matrix = vstack([copies, -copies[staying]])
    outcome = choose(instance.rules.take(candidates), -np.ones(size), matrix, bounds, tries=20)
    return chosen if outcome.values is None else candidates[outcome.chosen(size)]
