"""The search for a witness at as large a radius as the effort allows.

The game of `ascent` is played on few clients and facilities. After each round, the facilities
that undercut the weights and the clients that the openings miss are brought in. Nothing here
is trusted: `witness.Audit` checks what comes out.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Floats, Ints, best_of_each
from kcenter.metrics.base import MARGIN
from kcenter.solver.clients import first_beyond_outliers
from kcenter.solver.effort import ROUND_TRIP, Stage
from kcenter.solver.local_search.neighbours import MOST_PAIRS, Lists, Neighbours
from kcenter.solver.lower_bound import ascent
from kcenter.solver.lower_bound.relaxation import Relaxation
from kcenter.solver.lower_bound.witness import Witness, fair_weights, overpriced, unexcused

_TURNS = 50
#: The share of the mean weights that comes from earlier rounds.
_MEMORY = 0.3
#: The search ends after this many rounds that gained less than this share of the radius.
_PATIENCE, _PRECISION = 12, 0.001
#: The game is worth about exp(3·drift), and its worth falls at least as the radius squared.
_WORTH_PER_DRIFT, _RADIUS_PER_WORTH = 3.0, 0.5


def find_witnesses(
    relaxation: Relaxation, hints: Ints, low: float, high: float, stage: Stage
) -> list[Witness]:
    """Witnesses for radii between `low` and `high`, ascending. `hints` are clients to start on."""
    if not len(relaxation.sites) or not len(hints):
        return []
    game = _Weighting(relaxation, low, high, stage)
    game.activate(relaxation.clients.place[hints])
    game.try_isolated_clients()
    radius, idle = max(0.88 * high, (game.low + high) / 2), 0
    gain, last_step = _RADIUS_PER_WORTH, 0.0
    while game.low < high and game.neighbours.pairs <= MOST_PAIRS and stage.goes_on():
        before, steps = game.low, stage.left
        score, drift = game.round(radius)
        idle = 0 if game.low > before + _PRECISION * high or game.rounds < 8 else idle + 1
        if idle >= _PATIENCE * (1 if radius - game.low < 0.01 * high else 4):
            break
        # The score lags behind the game's worth. While rounds are left, aim where it will be.
        hope = 0.96 if stage.left > 3 * (steps - stage.left) else 0.85
        worth = np.exp(_WORTH_PER_DRIFT * drift) * hope * 0.985 ** max(idle - 5, 0)
        step = np.log(np.clip(max(score, worth) / 1.003, 0.75, 1.2 if game.rounds > 2 else 1))
        # The worth falls faster in more dimensions, which shows as overshooting.
        gain = max(gain * 0.6, 0.04) if step * last_step < 0 else min(gain * 1.1, _RADIUS_PER_WORTH)
        least = game.low + max(_PRECISION * high / 4, (radius - game.low) / 3)
        radius, last_step = min(max(radius * np.exp(gain * step), least), (radius + high) / 2), step
    game.settle_below(radius)
    game.try_isolated_clients()
    return game.found


class _Weighting:
    """The game's state between rounds. Arrays over clients follow `neighbours.active`."""

    def __init__(self, relaxation: Relaxation, low: float, horizon: float, stage: Stage) -> None:
        self.relaxation, self.stage = relaxation, stage
        self.clients, self.rules = relaxation.clients, relaxation.rules
        offset = -relaxation.client_slack
        self.neighbours = Neighbours(
            self.clients, offset, relaxation.sites, relaxation.slack, horizon
        )
        self.weights, self.excused = np.empty(0), np.empty(0)
        self.opened = np.zeros(len(self.rules))
        self.multipliers = np.append(1 / np.maximum(np.abs(self.rules.bounds), 1) / 4, 0.25)
        self.multipliers[:-1] *= np.where(self.rules.bounds < 0, 1e-3, 1)
        self.random = np.random.default_rng(0)
        #: Weights and multipliers averaged over recent rounds, which evens out their circling.
        self.mean_weights, self.mean_multipliers = np.empty(0), np.zeros(len(self.rules.bounds))
        #: Clients that the openings cover with ease sit out.
        self.awake = np.empty(0, bool)
        self.rounds = 0
        #: The witnesses so far, and the radius of the last.
        self.found: list[Witness] = []
        self.low = low

    def activate(self, places: Ints) -> None:
        """Bring in the clients at these places."""
        wanted = np.zeros(len(self.clients.places), bool)
        wanted[places] = True
        new = wanted[self.clients.place] & ~self.neighbours.is_active
        if not self.clients.outliers:
            # Whatever may cover a pivot may cover the rest of its cell.
            new &= self.clients.slack == 0
        self.stage.spend(self.neighbours.activate(np.flatnonzero(new)))
        added = np.ones(new.sum())
        self.weights = np.append(self.weights, added * 0.1 / (len(self.neighbours.active) + 1))
        self.awake = np.append(self.awake, added > 0)
        self.excused = np.append(self.excused, added * 0.01)
        self.mean_weights = np.append(self.mean_weights, added * 0)

    def try_isolated_clients(self) -> None:
        """Clients that no facility is near make a witness by themselves."""
        nearest, mass = self.neighbours.nearest(), self.clients.mass[self.neighbours.active]
        client = first_beyond_outliers(nearest, mass, self.clients.outliers)
        if client is not None and nearest[client] > self.low:
            weights = np.where(nearest >= nearest[client], mass, 0.0)
            self._note(nearest[client] * (1 - 1e-12), weights, np.zeros(len(self.rules.bounds)))
            self.low = nearest[client]

    def round(self, radius: float) -> tuple[float, float]:
        """Play at this radius, and return the score and the drift.

        A score above 1 makes a witness. A drift above 0 says that one is to be had.
        """
        needy = self.awake & (self.neighbours.to_fixed() > radius)
        lists = self.neighbours.at(radius, needy)
        self.stage.spend(5 * len(lists.items) + 20 * len(self.rules) + 4 * ROUND_TRIP)
        score, drift = 0.0, -1.0
        if needy.any():
            if not self.opened.any():
                self._price(lists, self.weights * needy, self.multipliers[:-1])
            weights, multipliers, drift = self._play(lists, np.flatnonzero(needy))
            self.mean_weights *= _MEMORY
            self.mean_weights[needy] += (1 - _MEMORY) * weights
            self.mean_multipliers += (1 - _MEMORY) * (multipliers - self.mean_multipliers)
            score = self._score(lists, radius)
        self._add_missed_clients(radius, drift)
        self.rounds += 1
        return score, drift

    def settle_below(self, radius: float) -> None:
        """With no more play, find about the largest radius at which the weights hold."""
        for _ in range(5 if self.rounds else 0):
            if radius - self.low > 0.01 * radius:
                middle = max((self.low + radius) / 2, 0.88 * radius)
                if self._score(self.neighbours.at(middle, self.awake), middle) <= 1:
                    radius = middle

    def _score(self, lists: Lists, radius: float) -> float:
        multipliers = self._without_subsidies(self.mean_multipliers)
        counts = self.mean_weights > 3e-3 * self.mean_weights.mean()
        weights = self.mean_weights * (counts & self.awake & (self.neighbours.to_fixed() > radius))
        return self._note(radius, self._price(lists, weights, multipliers), multipliers)

    def _play(self, lists: Lists, needy: Ints) -> tuple[Floats, Floats, float]:
        columns = np.flatnonzero(self.opened)
        sites, site_of = np.unique(self.relaxation.site_of[columns], return_inverse=True)
        place_of = np.full(len(self.relaxation.sites), -1)
        place_of[sites] = np.arange(len(sites))
        matrix = self.rules.matrix[:, columns]
        limits, limit_of = np.unique(matrix.indices, return_inverse=True)
        mass, outliers = self.clients.mass[self.neighbours.active[needy]], self.clients.outliers
        game = ascent.Game(
            *ascent.restricted(*lists, needy, place_of),
            burden=np.where(mass <= outliers, mass / max(outliers, 1), 0.0),
            site_of=site_of,
            column_starts=matrix.indptr.astype(np.int64),
            limit_of=limit_of,
            coefficients=matrix.data,
            bounds=self.rules.bounds[limits],
        )
        limits = np.append(limits, len(self.multipliers) - 1)
        slots = (
            (self.opened, columns),
            (self.excused, needy),
            (self.weights, needy),
            (self.multipliers, limits),
        )
        play = ascent.Play(*(whole[part] for whole, part in slots))
        weights, means, drift = ascent.ascend(game, play, len(sites), _TURNS)
        for (whole, part), values in zip(slots, play, strict=True):
            whole[part] = values
        self.stage.spend(_TURNS * (len(game.sites) + 25 * (len(needy) + len(columns))))
        multipliers = np.zeros(len(self.multipliers))
        multipliers[limits] = means
        return weights, multipliers[:-1], drift

    def _without_subsidies(self, multipliers: Floats) -> Floats:
        """Shrink the multipliers of demands until no facility has a negative price."""
        if not self.rules.has_demands:
            return multipliers
        demands: Floats = np.where(self.rules.bounds < 0, multipliers, 0)
        charge, subsidy = (self.rules.matrix.T @ part for part in (multipliers - demands, -demands))
        share = (charge[subsidy > 0] / subsidy[subsidy > 0]).min(initial=1) * (1 - MARGIN)
        return multipliers - (1 - float(share)) * demands

    def _price(self, lists: Lists, weights: Floats, multipliers: Floats) -> Floats:
        """Hold the weights against all facilities. Opens the best, and returns fair weights."""
        relaxation = self.relaxation
        prices = self.rules.matrix.T @ multipliers
        covered = ascent.covered_weight(*lists, weights, len(relaxation.sites))
        ratios = overpriced(covered, relaxation.least_by_site(prices))
        best = ascent.best_site(*lists, ratios)

        own = overpriced(covered[relaxation.site_of], prices)
        self.opened[(self.opened < 10 * ascent.FLOOR) & (own < 0.97)] = 0
        wanted = np.zeros(len(relaxation.sites), bool)
        wanted[best[best >= 0]] = True
        undercutting = np.flatnonzero(ratios > 1.01)
        wanted[self.random.permutation(undercutting)[: 50 + np.count_nonzero(self.opened) // 4]] = (
            True
        )
        there = np.flatnonzero(wanted[relaxation.site_of])
        new = there[best_of_each(prices[there], relaxation.site_of[there])]
        if self.rules.has_demands:
            new = np.append(new, best_of_each(-own, self.rules.classes)[:256])
        self.opened[new] = np.maximum(self.opened[new], np.where(own[new] > 1, 2e-3, 1e-4))
        return fair_weights(weights, np.where(best >= 0, ratios[best], 0))

    def _note(self, radius: float, weights: Floats, multipliers: Floats) -> float:
        """Score fair weights, and keep them if they are a better witness."""
        clients, support = self.clients, self.neighbours.active[weights > 0]
        weights, mass = weights[weights > 0], clients.mass[support]
        allowance = float(multipliers @ self.rules.bounds)
        score = unexcused(weights, mass, clients.outliers) / max(allowance, 1e-100)
        if score <= 1 + 10 * MARGIN or radius < self.low:
            return score
        witness = Witness(
            radius=radius,
            vectors=clients.places.vectors[clients.place[support]],
            slack=self.relaxation.client_slack[support],
            to_fixed=clients.to_fixed[clients.place[support]],
            mass=mass,
            outliers=clients.outliers,
            weights=weights,
            multipliers={
                self.rules.keys[row]: multipliers[row] for row in multipliers.nonzero()[0]
            },
            allowance=allowance,
        )
        self.found.append(witness)
        self.low = radius
        return min(score, 1e9)

    def _add_missed_clients(self, radius: float, drift: float) -> None:
        """Activate places that the openings cover worse than the active ones, heavy ones first."""
        relaxation, clients, places = self.relaxation, self.clients, self.clients.places
        opened = np.bincount(relaxation.site_of, self.opened, len(relaxation.sites)).astype(float)
        sites = np.flatnonzero(opened > 0.003)
        reach = places.metric.to_gap(radius + relaxation.slack[sites])
        cover = (clients.to_fixed <= radius).astype(float)
        for part, gaps in places.blocks(relaxation.sites.vectors[sites]):
            ascent.add_cover(gaps, reach[part], opened[sites[part]], cover)
        self.stage.spend(len(sites) * places.steps)
        cover *= np.exp(_WORTH_PER_DRIFT / 2 * np.clip(drift, -0.1, 0.2))
        own = cover[clients.place[self.neighbours.active]]
        woken = ~self.awake & (own < 0.93)
        self.weights[woken] = 0.03 / len(self.weights)
        self.awake = woken | (self.awake & (self.weights > 0.003 / len(self.weights)))
        lacking = 0.9 - cover
        missed = np.flatnonzero((lacking > 0) & ~self.neighbours.is_active[: len(places)])
        mass = np.bincount(clients.place, clients.mass)[missed]
        urgency = lacking[missed] * np.minimum(mass, clients.outliers + 1)
        count = 50 + len(self.weights) // 16 + min(clients.outliers, 1000)
        self.activate(
            missed[np.argsort(self.random.exponential(size=len(missed)) / urgency)[:count]]
        )
