"""Search and bound on a list of all the pairs within the radius, for many centers off a map.

In many dimensions each distance is costly, and polish and the covering LP would compute the same
ones again and again. But with many centers few pairs are within the radius. So those are listed
once, and everything after that is sparse: the swap search covers all clients at once, and the LP
has all its rows and columns from the start.

The LP's value goes about as one over the number of pairs within its radius. So both move the radius
by that number, which suits any dimension, and distances that are whole numbers too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from kcenter.arrays import Flags, Floats, Ints
from kcenter.jit import RANDOM_MODULUS
from kcenter.metrics.base import MARGIN, TIE
from kcenter.points.weights import most_excused
from kcenter.solver.covering import pdhg
from kcenter.solver.covering.program import covering_matrix, with_fair_subsidies
from kcenter.solver.effort import ROUND_TRIP, Effort, Stage, Steps
from kcenter.solver.instance import Instance
from kcenter.solver.local_search import swaps
from kcenter.solver.local_search.search import filtered
from kcenter.solver.lower_bound.witness import cover_per_price, weight_after_outliers


@dataclass(frozen=True)
class ListedParams:
    """The tuning of the search on listed pairs."""

    #: Fewer facilities are quick to measure anyway.
    fewest_facilities: int = 1500
    #: So many pairs are held, at about 40 bytes each while they are sorted.
    most_pairs: int = 20_000_000
    #: They are those within the first of these shares of the radius at which they fit.
    horizons: tuple[float, ...] = 1, 0.97
    #: Listing may take so many steps at normal effort, or so many times those of farthest-first.
    most_steps: float = 4e10
    traversals: int = 12
    #: Beyond those limits a random share of the facilities is listed, if it is at least so many
    #: for each center.
    facilities_per_center: int = 8
    #: So many clients show how many pairs there are, and so many pairs where the radii lie.
    sampled_clients: int = 128
    sampled_pairs: int = 100_000
    #: With more outliers than this among the clients, swaps are too slow.
    most_outliers: int = 2000
    #: The search and the bound each get so many steps for each pair, within this range.
    steps_per_pair: int = 120
    steps_range: tuple[float, float] = 5e8, 4e9
    #: A first target drops this share of the pairs. It is halved with each target that is missed.
    first_drop: float = 0.3
    #: An attempt gets this share of the steps that are left.
    attempt_share: float = 0.2
    #: Steps of the LP's method in a round, and the rounds before it first moves its radius.
    iterations: int = 40
    settling_rounds: int = 2
    #: It aims for a score this far above 1, and ends when a move would change fewer pairs.
    precision: float = 0.01


@dataclass(frozen=True)
class ListedResult:
    """Centers, and a lower bound, which is 0 unless every facility was listed."""

    chosen: Ints
    lower: float
    is_whole: bool


def search_listed(instance: Instance, start: Ints, effort: Effort) -> ListedResult | None:
    """Improve on allowed centers, for clients without slack. `None` if lists would not pay."""
    params, clients, sites = _Listed.params, instance.clients, instance.sites
    is_on_a_map = sites.metric.norm is not None and sites.vectors.shape[1] <= 3
    if is_on_a_map or effort.is_quick or len(sites) < params.fewest_facilities:
        return None
    if (
        instance.limits.matroid
        or most_excused(clients.mass, clients.outliers) > params.most_outliers
    ):
        return None
    radius, places = instance.radius(start), clients.places
    some = places.vectors[:: len(places) // params.sampled_clients + 1]
    distances = sites.within(some, np.full(len(some), radius))[2]
    pairs = {
        share: np.count_nonzero(distances <= share * radius) * len(places) / len(some)
        for share in params.horizons
    }
    fitting = [share for share, count in pairs.items() if count <= params.most_pairs]
    affordable = max(
        params.most_steps * effort.level, params.traversals * places.steps * len(start)
    )
    steps = places.steps * len(sites) / (2 if sites is places else 1)
    if fitting and steps <= affordable:
        listed = _Listed(instance, np.arange(len(sites)), fitting[0] * radius, effort)
    else:
        share = min(affordable / places.steps / len(sites), params.most_pairs / max(pairs[1], 1))
        if share * len(sites) < max(
            params.facilities_per_center * len(start), params.fewest_facilities
        ):
            return None
        drawn = np.flatnonzero(np.random.default_rng(0).random(len(sites)) < share)
        listed = _Listed(instance, np.union1d(drawn, start), radius, effort)
    return listed.run(start, radius) if listed.is_listed else None


class _Listed:
    """For each client, the facilities within the horizon, and a floor under each distance."""

    params = ListedParams()

    def __init__(
        self, instance: Instance, facilities: Ints, horizon: float, effort: Effort
    ) -> None:
        self._whole, self._facilities, self._horizon = instance, facilities, horizon
        self._is_whole, self._effort = len(facilities) == len(instance), effort
        self._instance = instance if self._is_whole else instance.take(facilities)
        self._clients, sites = instance.clients, self._instance.sites
        pairs = sites.pairs_within(self._clients.places, horizon, lambda: effort.in_time(0.7))
        self.is_listed = pairs is not None
        self._pairs: csr_array = pairs
        self._random = np.random.default_rng(0)

    def run(self, start: Ints, radius: float) -> ListedResult:
        params, effort, distances = self.params, self._effort, self._pairs.data
        self._radii = np.sort(distances[:: len(distances) // params.sampled_pairs + 1])
        steps = np.clip(params.steps_per_pair * len(distances), *params.steps_range) * effort.level
        steps += effort.take_extra(2 * steps) / 2
        found, reached = self._search(
            np.searchsorted(self._facilities, start), radius, effort.stage(steps, 0.85)
        )
        chosen = (
            min(start, self._facilities[found], key=self._whole.radius)
            if reached < radius
            else start
        )
        lower = self._bound(reached, effort.stage(steps)) if self._is_whole else 0.0
        return ListedResult(np.sort(chosen), lower, self._is_whole)

    def _moved(self, radius: float, factor: float) -> float:
        """The radius with about `factor` times as many pairs as this one."""
        place = np.searchsorted(self._radii, radius, "right") * factor
        return float(self._radii[int(np.clip(place - 1, 0, len(self._radii) - 1))])

    def _at(self, radius: float) -> tuple[Ints, Ints, Flags]:
        """Each client's facilities, as starts and items, and whether it needs one."""
        pairs = self._pairs
        self._effort.spent += Steps.NEIGHBOUR * pairs.nnz
        starts, items = filtered(
            pairs.indptr.astype(np.int64),
            pairs.indices.astype(np.int32, copy=False),
            pairs.data,
            radius,
        )
        return starts, items, self._clients.to_fixed > radius

    def _radius_of(self, chosen: Ints) -> float:
        near, nearest = self._pairs[:, chosen], np.full(len(self._clients), np.inf)
        np.minimum.at(nearest, np.repeat(np.arange(len(nearest)), np.diff(near.indptr)), near.data)
        self._effort.spent += Steps.NEIGHBOUR * self._pairs.nnz
        return self._clients.radius(self._clients.farthest(nearest))

    def _search(self, best: Ints, radius: float, stage: Stage) -> tuple[Ints, float]:
        params, clients, limits = self.params, self._clients, self._instance.limits
        empty, drop = len(self._facilities), params.first_drop
        count = int(min(limits.most, empty, 2 * len(best) + 8 if limits.question.budget else empty))
        slots, rules = np.full(count, empty), swaps.SwapRules.of(self._instance.rules, count)
        slots[: len(best)] = best
        unit = swaps.weight_units(clients.mass, clients.outliers)
        weights, cap = unit.copy(), np.ones(1, np.int64)
        while radius > 0 and stage.goes_on():
            target = min(self._moved(radius, 1 - drop), radius * (1 - TIE))
            target = self._horizon if radius > self._horizon else target
            starts, items, is_open = self._at(target)
            is_reached = np.diff(starts) > 0
            spare = clients.outliers - int(clients.mass[is_open & ~is_reached].sum())
            if spare < 0 and drop * len(self._radii) < 1:
                break
            is_found = False
            if spare >= 0:
                weighted = swaps.WeightedClients(
                    starts, items, is_open & is_reached, clients.mass, unit, weights, cap
                )
                steps = int(max(params.attempt_share * stage.left, params.steps_range[0] / 20))
                seed = int(self._random.integers(1, RANDOM_MODULUS))
                is_found, spent = swaps.search(weighted, rules, slots, spare, seed, steps)
                stage.spend(spent)
                swaps.cool(weighted)
            if is_found and self._instance.rules.allows(chosen := np.unique(slots[slots < empty])):
                best, radius = chosen, min(self._radius_of(chosen), target)
            else:
                drop /= 2
        return best, radius

    def _bound(self, high: float, stage: Stage) -> float:
        """The largest radius below `high` for which the LP's dual is a witness, or 0."""
        params, rules, clients = self.params, self._instance.rules, self._clients
        size, count, bounds = len(clients), len(rules), rules.bounds
        light = np.flatnonzero(clients.mass <= clients.outliers)
        burden = clients.mass[light] / max(clients.outliers, 1)
        centers = min(self._instance.limits.most, count)
        limits, even = (
            rules.restricted(np.arange(count)),
            1 / np.maximum(abs(bounds), 1) / len(bounds),
        )
        used = limits[0]
        usual = pdhg.Iterate(
            np.concatenate([np.full(count, centers / count), np.full(len(light), 0.2), [0.05]]),
            np.concatenate([np.full(size, 1 / size), even[used] / 20, [0.01]]),
        )
        now = pdhg.Iterate(0 * usual.primal, 0 * usual.dual)
        now.primal[-1], now.dual[size:-1] = 1, (even * (bounds > 0))[used]
        costs = np.append(np.zeros(len(usual.primal) - 1), 1)
        low, rounds, highest = 0.0, 0, min(high, self._horizon) * (1 - TIE)
        radius = min(self._moved(high, 0.85), highest)
        while low <= radius and stage.goes_on():
            starts, items, is_open = self._at(radius)
            stage.spend(ROUND_TRIP)
            if clients.mass[is_open & (np.diff(starts) == 0)].sum() > clients.outliers:
                low = self._next_distance(radius)
                radius = min(max(self._moved(radius, 1.1), low), highest)
                continue
            covers = csr_array((np.ones(len(items)), items, starts), (size, count))
            matrix = covering_matrix(covers.copy(), light, burden, limits[1], bounds[used])
            needs = np.concatenate([is_open, np.maximum(-bounds[used], 0), [-1]])
            for _ in range(1 if rounds else params.settling_rounds):
                sizes = pdhg.Iterate(
                    now.primal + 2 * usual.primal, 0.3 * (now.dual + 2 * usual.dual)
                )
                now = pdhg.improve(
                    matrix, costs, needs, now, sizes, params.iterations, stage.effort.in_time
                )
                stage.spend(pdhg.steps_for(matrix, params.iterations) / 2)
            multipliers = np.zeros(len(bounds))
            multipliers[used], rounds = now.dual[size:-1], rounds + 1
            score = self._score(
                covers, now.dual[:size] * is_open, with_fair_subsidies(rules, multipliers)
            )
            if score > 1 + MARGIN:
                low = self._next_distance(radius)
            elif score > 1 - 3 * params.precision and now.primal[-1] > 1 + params.precision:
                continue  # The value is above 1, and the proof is about to catch up.
            factor = float(np.clip(score / (1 + params.precision), 0.5, 1.5))
            if low and abs(factor - 1) < params.precision:
                break
            radius = min(self._moved(radius, factor), highest)
        return low

    def _score(self, covers: csr_array, weights: Floats, multipliers: Floats) -> float:
        """The weight that remains, once it fits the prices, over the allowance. See `witness`."""
        rules, clients = self._instance.rules, self._clients
        ratios = cover_per_price(covers.T @ weights, rules.transposed @ multipliers)
        excess, reached = np.zeros(len(weights)), np.flatnonzero(np.diff(covers.indptr))
        excess[reached] = np.maximum.reduceat(ratios[covers.indices], covers.indptr[reached])
        weights = weights / np.maximum(excess, 1e-9)
        remaining = weight_after_outliers(weights, clients.weights, clients.excusable)
        return remaining / max(float(multipliers @ rules.bounds), 1e-100)

    def _next_distance(self, radius: float) -> float:
        """An optimum above `radius` is at least this, as it is one of the distances."""
        distances, to_fixed = self._pairs.data, self._clients.to_fixed
        listed = distances.min(where=distances > radius, initial=self._horizon)
        return float(to_fixed.min(where=to_fixed > radius, initial=listed))
