"""The search for a witness at as large a radius as the effort allows.

The covering LP's value is known to within a percent after a few rounds, long before its dual proves
as much. So the search first moves to the radius where the value is just above 1, and stays there
until the proof has caught up. Nothing here is trusted: `witness.Audit` checks what comes out.
"""

from __future__ import annotations

import math

import numpy as np

from kcenter.arrays import Floats, Ints, totals
from kcenter.metrics.base import MARGIN, TIE
from kcenter.solver.clients import first_beyond_outliers
from kcenter.solver.covering.program import CoveringProgram, Estimate, first_radius
from kcenter.solver.effort import Stage
from kcenter.solver.lower_bound.relaxation import Relaxation
from kcenter.solver.lower_bound.witness import Witness, made_fair, unexcused
from kcenter.solver.regions import Regions

#: A score above this makes a witness, with room for rounding.
_ENOUGH = 1 + 10 * MARGIN
#: On a map, the value falls about as the radius to this power. In more dimensions it falls faster.
_POWER = 1.7
#: Each round leaves about this share of the gap between the value and the score.
_CONVERGENCE = 0.8
#: A new radius opens the gap again, and is not tried with fewer rounds left.
_GAP_AFTER_A_MOVE, _ROUNDS_FOR_A_MOVE = 0.04, 5
#: The value is trusted after so many rounds at one radius, or at once if it is this far from 1.
_SETTLING, _FAR = 3, 0.06
#: A proof that has not caught up by the end gets this much more of the effort.
_OVERTIME = 0.3
#: The value need not come nearer to 1 than this, or than this share of the certificate's gap.
_PRECISION, _SHARE_OF_GAP = 0.0015, 0.01
#: The search ends after so many rounds that are worth less than its precision.
_PATIENCE = 15
#: It goes on regardless while the best witness is for less than this share of its radius.
_UNPROVED = 0.9
#: Under a tight quota the value is exactly 1 over a range of radii. It is taken to be so when it
#: is this near to 1, and the score is near to it.
_FLAT, _CONVERGED = 5e-4, 0.02
#: At the end, the last weights are tried at so many radii.
_BACK_OFFS = 4
#: Many outliers are sampled until so many clients fit in them.
_SAMPLE, _SAMPLE_PER_CENTER = 120, 2


def find_witness(
    relaxation: Relaxation, regions: Regions, centers: Floats, low: float, high: float, stage: Stage
) -> Witness | None:
    """A witness for a radius above `low`. Allowed centers at `centers` have radius `high`."""
    if not len(relaxation.sites) or not stage.goes_on():
        return None
    return _Search(relaxation, regions, centers, low, high, stage).run()


class _Search:
    def __init__(
        self,
        relaxation: Relaxation,
        regions: Regions,
        centers: Floats,
        low: float,
        high: float,
        stage: Stage,
    ) -> None:
        self.relaxation, self.stage, self.clients = relaxation, stage, relaxation.clients
        self.program = CoveringProgram(relaxation, regions, len(centers), stage, proving=True)
        self.mass = self.program.mass
        to_centers = self.clients.places.nearest(centers)[1]
        self.farthest = self.clients.farthest(to_centers)[: len(self.mass)]
        stage.spend(self.clients.places.steps_for(len(centers)))
        self.random = np.random.default_rng(0)
        #: The best witness and its radius, and the largest radius that one could have.
        self.found: Witness | None = None
        self.low, self.high = low, high * (1 - TIE)
        self.radius = min(first_radius(low, high), self.high)
        self.gain, self.last_step = 1 / _POWER, 0.0
        #: The least radius at which the value was flat, and how often in a row it has been.
        self.flat_from, self.flat_steps = math.inf, 0
        #: Which client stands for each in the program, if that holds only a sample.
        self.stand_in: Ints | None = None
        self.program.mass = self._sampled(len(centers))
        self.program.rows.add(self._worst_served())

    def run(self) -> Witness | None:
        idle, mark, rounds, settled = 0.0, self.low, 0, _SETTLING + 1 + bool(self.clients.outliers)
        overtime = _OVERTIME * self.stage.left
        while self.low < self.high and idle < _PATIENCE and self.stage.goes_on():
            radius, before = self.radius, self.stage.left
            value, score = self._round()
            if score > _ENOUGH and self.stand_in is None:
                self._note(radius, *self.program.weights, self.program.multipliers)
            precision = max(_PRECISION, _SHARE_OF_GAP * (self.high / radius - 1))
            if self.stage.left <= 0 and score < _ENOUGH < value:
                self.stage.extend(overtime)
                overtime = 0
            gap = min(value / max(score, 1e-9) - 1, 0.3)
            gained = self.low > mark * (1 + precision / _POWER) or (
                not 0.9 < value < 1.1 and rounds < 12
            )
            is_cornered = value < 1 and radius < self.low * (1 + precision)
            wait = 4 if is_cornered else 1 if gap < 0.02 else 0.3
            gained |= self.stand_in is None and self.low < _UNPROVED * radius
            idle, mark = (0, self.low) if gained else (idle + wait, mark)
            rounds += 1
            rounds_left = max(self.stage.left / max(before - self.stage.left, 1), 0)
            # The value lags behind a new radius, and behind the first rows.
            is_far = not 1 - _FAR < value < 1 + _FAR
            if value == math.inf or rounds >= settled - (_SETTLING - 1) * is_far:
                self._aim(value, gap, rounds_left * min(0.6 + rounds / 15, 1), precision)
                if self.radius == radius and score > _ENOUGH:
                    break
                settled = settled if self.radius == radius else rounds + _SETTLING
        self._back_off()
        return self.found

    def _aim(self, value: float, gap: float, rounds_left: float, precision: float) -> None:
        """Stay if the proof will catch up here, and a move would gain too little for its cost."""
        shrinking = _CONVERGENCE**rounds_left
        margin = precision + max(gap, _GAP_AFTER_A_MOVE) * shrinking
        will_catch_up = value > 1 + gap * shrinking + precision / 3
        is_near = value < 1 + margin + 1.5 * precision or rounds_left < _ROUNDS_FOR_A_MOVE
        is_near |= self.flat_from < self.radius * (1 + 2 * precision)
        if will_catch_up and is_near and self.radius >= self.low:
            return
        is_flat = abs(value - 1) < _FLAT and gap < _CONVERGED
        self.flat_steps = self.flat_steps + 1 if is_flat else 0
        self.flat_from = min(self.flat_from, self.radius) if is_flat else self.flat_from
        self._steer(value, margin)

    def _round(self) -> Estimate:
        estimate = self.program.round(self.radius)
        if estimate.value == math.inf:
            self._try_isolated(self.program.unreached)
        return estimate

    def _steer(self, value: float, margin: float) -> None:
        """Move toward the radius at which the value is 1 + `margin`."""
        error = math.log(np.clip(value / (1 + margin), 0.6, 1.3))
        # To overshoot shows that the value falls faster than was thought.
        overshot = error * self.last_step < 0 and abs(error) > abs(self.last_step) / 3
        self.gain = max(self.gain * 0.6, 0.01) if overshot else min(self.gain * 1.4, 1 / _POWER)
        least = self.low * (1 + 1e-4) + max(self.radius - self.low, 0) / 4
        # A flat value says nothing of how far to go, so the steps grow, and then halve the range.
        step = (
            -min(_PRECISION * 2.0**self.flat_steps, 0.1) if self.flat_steps else self.gain * error
        )
        most = min(self.high, (self.radius + max(self.flat_from, self.radius)) / 2)
        self.radius = min(max(self.radius * math.exp(step), least), most)
        self.last_step = error

    def _worst_served(self) -> Ints:
        """The clients to start on: those that the known centers serve worst."""
        mass = self.program.mass
        order = np.argsort(-np.where(mass > 0, self.farthest, -1), kind="stable")
        count = np.searchsorted(np.cumsum(mass[order].astype(float)), 4.0 * self.clients.outliers)
        return order[: count + 16]

    def _sampled(self, centers: int) -> Ints:
        """The program's masses: with many outliers, a sample's, each with the mass nearest it."""
        clients = self.clients
        drawn = clients.sampled_mass(_SAMPLE + _SAMPLE_PER_CENTER * centers, self.random)
        if drawn is clients.mass or not len(drawn := np.flatnonzero(drawn)):
            return self.mass
        places, first = np.unique(clients.place[drawn], return_index=True)
        nearest = clients.places.nearest(clients.places.vectors[places])[0]
        self.stage.spend(clients.places.steps_for(len(places)))
        self.stand_in = drawn[first][nearest][clients.place]
        self.stand_in[drawn] = drawn
        return totals(self.stand_in, self.mass, len(self.mass))

    def _try_isolated(self, clients: Ints) -> None:
        """Clients that no facility is near make a witness by themselves, as far as none is."""
        program, outliers = self.program, self.clients.outliers
        clients = clients[np.argsort(-self.farthest[clients], kind="stable")]
        needed = np.searchsorted(np.cumsum(self.mass[clients]), outliers, "right")
        if needed == len(clients):
            return
        clients = clients[: needed + 64]
        balls, sites = program.clients, self.relaxation.sites
        nearest = program.to_fixed[clients]
        for part, gaps in sites.blocks(balls.vectors[clients]):
            to_sites = (sites.metric.to_distance(gaps) - self.relaxation.slack).min(1)
            nearest[part] = np.minimum(nearest[part], to_sites)
        self.stage.spend(8 * len(clients) * sites.steps)
        nearest -= balls.slack[clients]
        decisive = first_beyond_outliers(nearest, self.mass[clients], outliers)
        assert decisive is not None
        support, hair = clients[nearest >= nearest[decisive]], TIE / 2
        # On a sphere, a ball with slack reaches a little farther than it should.
        while hair < 0.1 and len(program.near(support, nearest[decisive] * (1 - hair)).masks):
            hair *= 30
        if hair < 0.1 and (radius := min(nearest[decisive] * (1 - hair), self.high)) > self.low:
            weights = self.mass[support].astype(float)
            self._note(radius, support, weights, np.zeros(len(self.relaxation.rules.bounds)))

    def _note(self, radius: float, support: Ints, weights: Floats, multipliers: Floats) -> None:
        balls, rules = self.program.clients, self.relaxation.rules
        self.low = radius
        self.found = Witness(
            radius=radius,
            vectors=balls.vectors[support],
            slack=balls.slack[support],
            to_fixed=self.program.to_fixed[support],
            mass=self.mass[support],
            outliers=self.clients.outliers,
            weights=weights,
            multipliers={rules.keys[row]: multipliers[row] for row in multipliers.nonzero()[0]},
            allowance=float(multipliers @ rules.bounds),
        )

    def _back_off(self) -> None:
        """With no more rounds, find about the largest radius at which the last weights hold."""
        program, (support, weights) = self.program, self.program.weights
        if self.stand_in is not None:
            density = np.zeros(len(self.mass))
            density[support] = weights / program.mass[support]
            weights = density[self.stand_in] * self.mass
            support = np.argsort(weights, kind="stable")
            support = np.sort(support[np.cumsum(weights[support]) > _PRECISION * weights.sum()])
            weights = weights[support]
        multipliers, rules = program.multipliers, self.relaxation.rules
        prices = self.relaxation.least_by_site(rules.matrix.T @ multipliers)
        allowance = max(float(multipliers @ rules.bounds), 1e-100)
        radius, failed = min(self.radius, program.radius), math.inf
        for _ in range(_BACK_OFFS if len(support) else 0):
            if radius < self.low * (1 + 2 * _PRECISION) or not self.stage.effort.in_time():
                return
            needy = program.to_fixed[support] - program.clients.slack[support] > radius
            near = program.near(support, radius)
            fair = made_fair(made_fair(weights * needy, near, prices), near, prices)
            self.stage.spend(4 * near.steps)
            score = unexcused(fair, self.mass[support], self.clients.outliers) / allowance
            if score > _ENOUGH:
                self._note(radius, support[fair > 0], fair[fair > 0], multipliers)
                if failed == math.inf:
                    return
            else:
                failed = radius
            radius *= np.clip(score, 0.7, 1.1) ** (1 / _POWER) * (1 - _PRECISION)
            if not self.low < radius < failed:
                radius = (self.low + failed) / 2
