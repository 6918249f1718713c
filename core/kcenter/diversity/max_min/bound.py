"""The search for the smallest radius at which fewer than k balls, in fractions, cover the input."""

from __future__ import annotations

import math

from kcenter.diversity.max_min.ball_program import SHRINKAGE, BallProgram, FractionalCover
from kcenter.diversity.max_min.costs import steps_within
from kcenter.diversity.max_min.witness import WeightedBalls
from kcenter.diversity.sites import Sites
from kcenter.metrics.base import MARGIN
from kcenter.metrics.traversal import farthest_first
from kcenter.solver.effort import Stage

#: The program starts with so many rows and columns for each of the k points.
_NET = 10
#: The most rounds at one radius.
_ROUNDS = 10
#: A radius is given up when the total weight, falling as in the last round, stays above k for
#: so many more.
_HOPE = 4
#: About so many balls of a witness hold each place.
_OVERLAP = 15
#: The bisection ends when its ends are within this ratio.
_PRECISION = 1.01


def by_fractional_cover(sites: Sites, value: float, known: float, stage: Stage) -> float:
    """A bound on the smallest distance between `value`, which is attained, and `known`."""
    places, radii, k = sites.targets, sites.radii, sites.k
    # No ball that is narrower than a cell holds it.
    low, high = max(value / 2, float(radii.max()) / (1 - SHRINKAGE)), known / 2
    net_steps = steps_within(places, _NET * k, len(places))
    if high <= _PRECISION * low or 6 * net_steps > stage.left or not stage.goes_on():
        return known
    stage.spend(net_steps)
    program = BallProgram(places, radii, farthest_first(places, _NET * k), stage)

    def check(witness: WeightedBalls, radius: float) -> float:
        stage.spend(steps_within(places, len(witness.weights), _OVERLAP * len(places)))
        return witness.proves(places, radii, k, radius, known / 2)

    bound, unchecked = known, None
    while high > _PRECISION * low and stage.goes_on():
        radius = math.sqrt(low * high) or high / 2
        cover = _cover_at(program, radius, k, stage)
        if cover.for_all < k:
            # Room for rounding, as the search and the check compare in different ways.
            high, unchecked = radius, (cover.witness, radius * (1 + MARGIN))
        else:
            low = radius
            if unchecked is None:
                # These balls may still prove a bound when they are a little wider.
                bound = min(bound, check(cover.witness, radius))
                high = min(high, bound / 2)
    return min(bound, check(*unchecked)) if unchecked else bound


def _cover_at(program: BallProgram, radius: float, k: int, stage: Stage) -> FractionalCover:
    before = math.inf
    for done in range(_ROUNDS):
        cover = program.improve(radius)
        hoped = cover.for_rows - _HOPE * max(before - cover.for_rows, 0)
        if cover.for_all < k or (done > 1 and hoped > k) or not stage.goes_on():
            break
        before = cover.for_rows
    return cover
