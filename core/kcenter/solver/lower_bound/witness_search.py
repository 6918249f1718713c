"""The search for a witness at as large a radius as the effort allows.

The covering LP's *value* is known to within a percent after a few rounds. Its *score*, which is
what its dual proves, takes far longer to rise. So the search first moves to the radius where
the value is just above 1, and stays there until the score has caught up. Nothing here is trusted:
`witness.Audit` checks what comes out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Floats, Ints, totals
from kcenter.metrics.base import MARGIN, TIE
from kcenter.points.weights import first_beyond_outliers
from kcenter.solver.covering.program import TRUSTED_VALUES, CoveringProgram, Estimate, first_radius
from kcenter.solver.effort import Stage, Steps
from kcenter.solver.lower_bound.relaxation import Relaxation
from kcenter.solver.lower_bound.witness import Witness, scaled_to_prices, weight_after_outliers
from kcenter.solver.regions import Regions

#: A score above this makes a witness, with room for rounding.
_ENOUGH = 1 + 10 * MARGIN


@dataclass(frozen=True)
class WitnessParams:
    """The tuning of the search. The *lag* is the share by which the value exceeds the score."""

    #: On a map, the value falls about as the radius to this power; in more dimensions, faster.
    power: float = 1.7
    #: The value need not come nearer to 1 than this, or than this share of the certificate's gap.
    precision: float = 0.0015
    share_of_gap: float = 0.01
    #: Each round leaves about this share of the lag, which counts as at most `largest_lag`.
    convergence: float = 0.8
    largest_lag: float = 0.3
    #: Below this lag, the proof has caught up.
    small_lag: float = 0.02
    #: A new radius brings back this lag, and is not tried with fewer rounds left than this.
    lag_after_move: float = 0.04
    rounds_for_move: int = 5
    #: The value is trusted after so many rounds at one radius, or at once this far from 1.
    settling_rounds: int = 3
    far: float = 0.06
    #: Rounds grow costlier at first, so only this share of those that seem left is counted on.
    #: It rises by 1 over so many rounds.
    first_trust: float = 0.6
    trust_rounds: int = 15
    #: A proof that has not caught up by the end gets this much more of the effort.
    overtime: float = 0.3
    #: The search ends after so many rounds that gain less than its precision. A round counts for
    #: more if the value is below 1 just above the best witness, and for less while the proof lags.
    patience: int = 15
    hopeless_round: float = 4
    lagging_round: float = 0.3
    #: So many first rounds do not count while the value is this far from 1.
    first_rounds: int = 12
    first_far: float = 0.1
    #: Nor does any round while the best witness is for less than this share of the radius.
    unproved: float = 0.9
    #: The radius moves by the value's error to a power, the gain. That is multiplied by one of
    #: these after each move, and never falls below the least.
    gain_after_overshoot: float = 0.6
    gain_growth: float = 1.4
    least_gain: float = 0.01
    #: A move down stays above the best witness by this share of it, and this share of the way.
    least_progress: float = 1e-4
    share_kept: float = 0.25
    #: Under a tight quota the value is exactly 1 over a range of radii. It is taken to be flat
    #: when it is this near to 1, and the radius then falls by at most this share at a time.
    flat: float = 5e-4
    longest_flat_step: float = 0.1
    #: At the end, the last weights are tried at so many radii, trusting scores in this range.
    back_offs: int = 4
    trusted_scores: tuple[float, float] = 0.7, 1.1
    #: If that leaves the radius unproved, there are so many more, each with twice the step.
    longer_back_offs: int = 6
    #: Many outliers are sampled until so many clients fit in them, and more for each center.
    sample: int = 120
    sample_per_center: int = 2
    #: The first rows are the worst served clients: so many times the outliers, and so many more.
    first_outliers: float = 4.0
    first_clients: int = 16
    #: Of the clients that no site reaches, so many more are measured than the outliers excuse.
    spare_isolated: int = 64
    #: Their radius is shrunk by a share that grows by this factor, up to the largest.
    shrink_growth: int = 30
    largest_shrink: float = 0.1


def find_witness(
    relaxation: Relaxation, regions: Regions, centers: Floats, low: float, high: float, stage: Stage
) -> Witness | None:
    """A witness for a radius above `low`. Allowed centers at `centers` have radius `high`."""
    if not len(relaxation.sites) or not stage.goes_on():
        return None
    return _WitnessSearch(relaxation, regions, centers, low, high, stage).run()


class _WitnessSearch:
    """The state of `find_witness`, which moves one covering LP from radius to radius."""

    params = WitnessParams()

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
        self.gain, self.last_error = 1 / self.params.power, 0.0
        #: The least radius at which the value was flat, and how often in a row it has been.
        self.flat_from, self.flat_steps = math.inf, 0
        #: Which client stands for each in the program, if that holds only a sample.
        self.stand_in: Ints | None = None
        self.program.mass = self._sampled(len(centers))
        self.program.rows.add(self._worst_served())

    def run(self) -> Witness | None:
        params, stage = self.params, self.stage
        idle, last_gain, rounds = 0.0, self.low, 0
        settled = params.settling_rounds + 1 + bool(self.clients.outliers)
        overtime = params.overtime * stage.left
        while self.low < self.high and idle < params.patience and stage.goes_on():
            radius, before = self.radius, stage.left
            value, score = self._round()
            if stage.left <= 0 and score < _ENOUGH < value:
                stage.extend(overtime)
                overtime = 0
            lag = min(value / max(score, 1e-9) - 1, params.largest_lag)
            if self._has_gained(last_gain, value, rounds):
                idle, last_gain = 0, self.low
            elif value < 1 and radius < self.low * (1 + self._precision):
                idle += params.hopeless_round
            else:
                idle += 1 if lag < params.small_lag else params.lagging_round
            rounds += 1
            rounds_left = max(stage.left / max(before - stage.left, 1), 0)
            rounds_left *= min(params.first_trust + rounds / params.trust_rounds, 1)
            # The value takes some rounds to follow a new radius, or the first rows.
            is_far = not 1 - params.far < value < 1 + params.far
            if value == math.inf or rounds >= settled - (params.settling_rounds - 1) * is_far:
                self._choose_radius(value, lag, rounds_left)
                if self.radius != radius:
                    settled = rounds + params.settling_rounds
                elif score > _ENOUGH:
                    break
        self._back_off()
        return self.found

    @property
    def _precision(self) -> float:
        return max(self.params.precision, self.params.share_of_gap * (self.high / self.radius - 1))

    def _round(self) -> Estimate:
        program = self.program
        estimate = program.round(self.radius)
        if estimate.value == math.inf:
            self._try_isolated(program.unreached)
        elif estimate.score > _ENOUGH and self.stand_in is None:
            self._record(self.radius, *program.weights, program.multipliers)
        return estimate

    def _has_gained(self, last_gain: float, value: float, rounds: int) -> bool:
        """Whether the bound has risen, or it is too early to expect that."""
        params = self.params
        is_far = not 1 - params.first_far < value < 1 + params.first_far
        return (
            self.low > last_gain * (1 + self._precision / params.power)
            or (is_far and rounds < params.first_rounds)
            or (self.stand_in is None and self.low < params.unproved * self.radius)
        )

    def _choose_radius(self, value: float, lag: float, rounds_left: float) -> None:
        """Stay if the proof will catch up here, and a move would gain too little for its cost."""
        params, precision = self.params, self._precision
        shrinking = params.convergence**rounds_left
        margin = precision + max(lag, params.lag_after_move) * shrinking
        # The radius stays while the value is from a third to 1.5 times the precision above need.
        will_catch_up = value > 1 + lag * shrinking + precision / 3
        is_near = value < 1 + margin + 1.5 * precision or rounds_left < params.rounds_for_move
        is_near |= self.flat_from < self.radius * (1 + 2 * precision)
        if will_catch_up and is_near and self.radius >= self.low:
            return
        is_flat = abs(value - 1) < params.flat and lag < params.small_lag
        self.flat_steps = self.flat_steps + 1 if is_flat else 0
        self.flat_from = min(self.flat_from, self.radius) if is_flat else self.flat_from
        self._move(value, margin)

    def _move(self, value: float, margin: float) -> None:
        """Move toward the radius at which the value is 1 + `margin`."""
        params, error = self.params, math.log(np.clip(value / (1 + margin), *TRUSTED_VALUES))
        # To overshoot by a third shows that the value falls faster than was thought.
        if error * self.last_error < 0 and abs(error) > abs(self.last_error) / 3:
            self.gain = max(self.gain * params.gain_after_overshoot, params.least_gain)
        else:
            self.gain = min(self.gain * params.gain_growth, 1 / params.power)
        step, self.last_error = self.gain * error, error
        if self.flat_steps:
            # A flat value says nothing of how far to go, so steps grow, and then halve the range.
            step = -min(params.precision * 2.0**self.flat_steps, params.longest_flat_step)
        least = self.low * (1 + params.least_progress)
        least += params.share_kept * max(self.radius - self.low, 0)
        most = min(self.high, (self.radius + max(self.flat_from, self.radius)) / 2)
        self.radius = min(max(self.radius * math.exp(step), least), most)

    def _worst_served(self) -> Ints:
        """The clients to start on: those that the known centers serve worst."""
        mass = self.program.mass
        order = np.argsort(-np.where(mass > 0, self.farthest, -1), kind="stable")
        wanted = self.params.first_outliers * self.clients.outliers
        count = np.searchsorted(np.cumsum(mass[order].astype(float)), wanted)
        return order[: count + self.params.first_clients]

    def _sampled(self, centers: int) -> Ints:
        """The program's masses: with many outliers, a sample's, each with the mass nearest it."""
        clients, params = self.clients, self.params
        drawn = clients.sampled_mass(
            params.sample + params.sample_per_center * centers, self.random
        )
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
        program, outliers, params = self.program, self.clients.outliers, self.params
        clients = clients[np.argsort(-self.farthest[clients], kind="stable")]
        needed = np.searchsorted(np.cumsum(self.mass[clients]), outliers, "right")
        if needed == len(clients):
            return
        clients = clients[: needed + params.spare_isolated]
        balls, sites = program.clients, self.relaxation.sites
        nearest = program.to_fixed[clients]
        for part, gaps in sites.blocks(balls.vectors[clients]):
            to_sites = (sites.metric.to_distance(gaps) - self.relaxation.slack).min(1)
            nearest[part] = np.minimum(nearest[part], to_sites)
        self.stage.spend(Steps.ISOLATED * len(clients) * sites.steps)
        nearest -= balls.slack[clients]
        decisive = first_beyond_outliers(nearest, self.mass[clients], outliers)
        assert decisive is not None
        support, reach, shrink = clients[nearest >= nearest[decisive]], nearest[decisive], TIE / 2
        # On a sphere, a ball with slack reaches a little farther than it should.
        while len(program.near(support, reach * (1 - shrink)).masks):
            if (shrink := shrink * params.shrink_growth) >= params.largest_shrink:
                return
        if (radius := min(reach * (1 - shrink), self.high)) > self.low:
            weights = self.mass[support].astype(float)
            self._record(radius, support, weights, np.zeros(len(self.relaxation.rules.bounds)))

    def _record(self, radius: float, support: Ints, weights: Floats, multipliers: Floats) -> None:
        balls, rules = self.program.clients, self.relaxation.rules
        self.low = radius
        self.found = Witness(
            radius=radius,
            vectors=balls.vectors[support],
            slack=balls.slack[support],
            to_fixed=self.program.to_fixed[support],
            mass=self.clients.weights[support],
            outliers=self.clients.excusable,
            weights=weights,
            multipliers={rules.keys[row]: multipliers[row] for row in multipliers.nonzero()[0]},
            allowance=float(multipliers @ rules.bounds),
        )

    def _back_off(self) -> None:
        """With no more rounds, find about the largest radius at which the last weights hold."""
        program, params, (support, weights) = self.program, self.params, self.program.weights
        if self.stand_in is not None:
            density = np.zeros(len(self.mass))
            density[support] = weights / program.mass[support]
            weights = density[self.stand_in] * self.mass
            support = np.argsort(weights, kind="stable")
            negligible = params.precision * weights.sum()
            support = np.sort(support[np.cumsum(weights[support]) > negligible])
            weights = weights[support]
        multipliers, rules = program.multipliers, self.relaxation.rules
        prices = self.relaxation.least_by_site(rules.transposed @ multipliers)
        allowance = max(float(multipliers @ rules.bounds), 1e-100)
        radius, failed = min(self.radius, program.radius), math.inf
        for attempt in range(params.back_offs + params.longer_back_offs if len(support) else 0):
            if attempt >= params.back_offs and self.low >= params.unproved * min(failed, self.high):
                return
            if radius < self.low * (1 + 2 * params.precision) or not self.stage.effort.in_time():
                return
            needs_cover = program.to_fixed[support] - program.clients.slack[support] > radius
            near = program.near(support, radius)
            scaled = scaled_to_prices(weights * needs_cover, near, prices)
            scaled = scaled_to_prices(scaled, near, prices)
            self.stage.spend(4 * near.steps)
            score = (
                weight_after_outliers(scaled, self.mass[support], self.clients.outliers) / allowance
            )
            if score > _ENOUGH:
                self._record(radius, support[scaled > 0], scaled[scaled > 0], multipliers)
                if failed == math.inf:
                    return
            else:
                failed = radius
            factor = np.clip(score, *params.trusted_scores) ** (1 / params.power)
            # With fixed weights the score may hardly follow the radius, and creep up to 1 for ever.
            steps = 2 ** max(attempt + 2 - params.back_offs, 0)
            radius *= (factor * (1 - params.precision)) ** steps
            if not self.low < radius < failed:
                radius = (self.low + failed) / 2
