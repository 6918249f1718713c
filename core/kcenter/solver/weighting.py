"""The search for a witness at as large a radius as the effort allows.

The game of `ascent` is played on few clients and facilities. After each round, the facilities
that undercut the weights and the clients that the openings miss are brought in. Nothing here
is trusted: `witness.Audit` checks what comes out.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints, best_of_each
from kcenter.metrics.base import MARGIN
from kcenter.solver import ascent
from kcenter.solver.effort import ROUND_TRIP, Stage
from kcenter.solver.neighbours import MOST_PAIRS, Lists, Neighbours
from kcenter.solver.relaxation import Relaxation
from kcenter.solver.witness import Witness, fair_weights, overpriced, unexcused

_TURNS = 60
#: The search ends when the radius is known this closely.
_PRECISION = 0.001


def find_witnesses(
    relaxation: Relaxation, hints: Ints, low: float, high: float, stage: Stage
) -> list[Witness]:
    """Witnesses for radii between `low` and `high`, ascending. `hints` are clients to start on."""
    found: list[Witness] = []
    if not len(relaxation.sites):
        return found
    game = _Weighting(relaxation, high, stage)
    game.activate(relaxation.clients.place[hints])
    ceiling, radius, waited = high, max(0.85 * high, (low + high) / 2), 0
    while stage.goes_on() and game.neighbours.pairs <= MOST_PAIRS:
        witness, promise = game.round(radius)
        waited += 1
        if witness:
            found.append(witness)
            low = radius
        elif waited < 3 or (promise > 0 and waited < 8):
            continue
        else:
            ceiling = radius
        if ceiling - low <= _PRECISION * high:
            break
        radius, waited = (low + ceiling) / 2, 0
    return found


class _Weighting:
    """The game's state between rounds. Arrays over clients follow `neighbours.active`."""

    def __init__(self, relaxation: Relaxation, horizon: float, stage: Stage) -> None:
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
        self._lists: tuple[float, int, Lists] | None = None

    def activate(self, places: Ints) -> None:
        """Bring in the clients at these places."""
        wanted = np.zeros(len(self.clients.places), bool)
        wanted[places] = True
        new = wanted[self.clients.place]
        if not self.clients.outliers:
            # Whatever may cover a pivot may cover the rest of its cell.
            new &= self.clients.slack == 0
        self.stage.spend(self.neighbours.activate(np.flatnonzero(new)))
        added = len(self.neighbours.active) - len(self.weights)
        self.weights = np.append(
            self.weights, np.full(added, 0.1 / (len(self.weights) + added + 1))
        )
        self.excused = np.append(self.excused, np.full(added, 0.01))

    def round(self, radius: float) -> tuple[Witness | None, float]:
        """Play at this radius. Returns a witness if one emerged, and whether more play may."""
        key = radius, len(self.weights)
        if self._lists is None or self._lists[:2] != key:
            self._lists = *key, self.neighbours.at(radius)
            self.stage.spend(self.neighbours.pairs)
        lists = self._lists[2]
        needy = np.flatnonzero(self.neighbours.to_fixed() > radius)
        self.stage.spend(3 * len(lists.items) + 20 * len(self.rules) + 4 * ROUND_TRIP)
        if not len(needy):
            self._add_missed_clients(radius)
            return None, 0.0
        weights = np.zeros(len(self.weights))
        if not self.opened.any():
            weights[needy] = self.weights[needy]
            self._price(lists, weights, self.multipliers[:-1])
        weights[needy], multipliers, drift = self._play(lists, needy)
        multipliers = self._without_subsidies(multipliers)
        weights[weights < weights.max() * 1e-4] = 0
        weights = self._price(lists, weights, multipliers)
        witness = self._witness(radius, weights, multipliers)
        if witness is None and self._add_missed_clients(radius):
            drift = 1.0
        self.trace = (radius, drift, self.score, len(needy), int((self.opened > 0).sum()))
        return witness, drift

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
        demands = np.where(self.rules.bounds < 0, multipliers, 0)
        charge, subsidy = (self.rules.matrix.T @ part for part in (multipliers - demands, -demands))
        share = (charge[subsidy > 0] / subsidy[subsidy > 0]).min(initial=1) * (1 - MARGIN)
        return multipliers - demands + share * demands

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
        there = np.flatnonzero(wanted[relaxation.site_of])
        new = there[best_of_each(prices[there], relaxation.site_of[there])]
        if self.rules.has_demands:
            new = np.append(new, best_of_each(-own, self.rules.classes)[:256])
        self.opened[new] = np.maximum(self.opened[new], np.where(own[new] > 1, 2e-3, 1e-4))
        return fair_weights(weights, np.where(best >= 0, ratios[best], 0))

    def _witness(self, radius: float, weights: Floats, multipliers: Floats) -> Witness | None:
        clients, support = self.clients, self.neighbours.active[weights > 0]
        weights, mass = weights[weights > 0], clients.mass[support]
        allowance = float(multipliers @ self.rules.bounds)
        self.score = unexcused(weights, mass, clients.outliers) / max(allowance, 1e-300)
        if self.score <= 1 + 10 * MARGIN:
            return None
        return Witness(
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

    def _add_missed_clients(self, radius: float) -> bool:
        """Activate places that the openings cover poorly. Returns whether there were many."""
        relaxation, places = self.relaxation, self.clients.places
        opened = np.bincount(relaxation.site_of, self.opened, len(relaxation.sites))
        sites = np.flatnonzero(opened > 0.01)
        reach = places.metric.to_gap(radius + relaxation.slack[sites])
        cover = (self.clients.to_fixed <= radius).astype(float)
        for part, gaps in places.blocks(relaxation.sites.vectors[sites]):
            ascent.add_cover(gaps, reach[part], opened[sites[part]], cover)
        self.stage.spend(len(sites) * places.steps)
        missed = np.flatnonzero((cover < 0.85) & ~self.neighbours.is_active[: len(places)])
        count = 16 + len(self.weights) // 12
        worst = np.argsort(cover[missed] + 0.3 * self.random.random(len(missed)))[:count]
        self.activate(missed[worst] if len(missed) else NO_INDICES)
        return len(missed) > count
