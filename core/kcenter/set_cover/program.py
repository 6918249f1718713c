"""The covering LP at the given radius, whose dual is the certificate.

It opens facilities in fractions x, and leaves out light clients in fractions e:

    fewest: minimise the sum of x, with the mass left out at most the outliers
    most:   minimise the weight left out
    both:   each client's cover + e ≥ 1, and the limits hold

Give each client a weight y and each limit a multiplier, which makes a price for each facility: its
multipliers, plus 1 if centers are counted. If no facility covers more of y than its price, then
centers cover at most as much of y as they cost together. That bounds both objectives, whatever y
is. A round improves y on some *columns*, and then prices every facility to find better columns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from kcenter.arrays import Flags, Floats, Ints, top_of_each, totals
from kcenter.constraints.sparse import Entries, assembled
from kcenter.set_cover.reach import Reach
from kcenter.set_cover.subproblem import Subproblem
from kcenter.solver.covering import pdhg
from kcenter.solver.covering.program import with_fair_subsidies
from kcenter.solver.effort import ROUND_TRIP
from kcenter.solver.lower_bound.witness import cover_per_price, weight_after_outliers

#: Sums of floats are trusted to within this share of their terms.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class CoverProgramParams:
    """The tuning of the program."""

    #: With no more pairs than this, every facility is a column from the start.
    few_pairs: int = 400_000
    #: With no more entries than this, a search is quick on all of them.
    few_entries: int = 30_000
    #: Steps of the method in a round: as many within this range as cost this share of the budget.
    iterations: tuple[int, int] = 60, 200
    round_share: float = 0.04
    #: A smaller opening counts as none.
    closed: float = 1e-3
    #: A facility is added above this ratio of cover to price. A closed one is idle below that,
    #: and goes after so many idle rounds.
    good_ratio: float = 1.002
    idle_ratio: float = 0.97
    idle_rounds: int = 2
    #: A round adds at most so many facilities for each center, and so many more.
    added_per_center: int = 3
    added_anyway: int = 200
    #: A client with no weight in the dual sits a round out if it has this much cover.
    ample_cover: float = 1.3
    #: The first columns are each client's best, and its best with this much noise.
    first_noise: float = 0.1
    #: The columns have about one pair with a client for so many steps, within this range.
    steps_per_pair: int = 700
    pairs_range: tuple[float, float] = 1e6, 2e7
    #: Every variable is expected to be this many times its usual size beyond its present one.
    headroom: float = 2.0
    usual_excuse: float = 0.2
    #: The dual takes shorter steps than the primal, since it is the one that must be accurate.
    dual_pace: float = 0.3
    #: Each round overloads other facilities, so a mean of duals proves more than any one of them.
    #: The share of it from earlier rounds grows by this step in each, up to the largest.
    memory_step: float = 0.08
    largest_memory: float = 0.8
    #: The weights are fitted to the prices so many times, each of which can raise some of them.
    fittings: int = 3


@dataclass(frozen=True)
class Proof:
    """No allowed centers have a smaller loss than `bound`: their number, or the weight left out.

    Those with a given facility have a loss that is larger by at least its `margin`.
    """

    bound: float
    margins: Floats


class CoverProgram:
    """The LP and its solution so far."""

    params = CoverProgramParams()

    def __init__(self, reach: Reach, is_fewest: bool, kept: Ints, budget: float) -> None:
        """`kept` are facilities that meet any demands, and `budget` is the steps for all rounds."""
        self.reach, self._is_fewest = reach, is_fewest
        # A copy, as a matroid adds inequalities to the rules that a search uses.
        self._rules = rules = reach.rules.take(np.arange(len(reach.rules)))
        self.is_heavy: Flags = (reach.mass > reach.outliers) & is_fewest
        self._weights = reach.weights.astype(float)
        self._sample = reach.some_of(np.arange(len(reach)))
        #: About how many clients each facility covers.
        self.sizes = reach.loads(np.bincount(self._sample, minlength=len(reach)).astype(float))
        self.sizes = (
            (self.sizes + (len(self._sample) < len(reach))) * len(reach) / len(self._sample)
        )
        self._round_steps = self.params.round_share * budget
        self._most_pairs = np.clip(budget / self.params.steps_per_pair, *self.params.pairs_range)
        self.is_whole = self.sizes.sum() <= self.params.few_pairs
        self._random = np.random.default_rng(0)
        self.columns = np.arange(len(rules)) if self.is_whole else self._first_columns(kept)
        self._whole = self.subproblem(self.columns) if self.is_whole else None
        #: How far each facility is open, and its cover over its price.
        self.openings, self.ratios = np.zeros(len(rules)), np.ones(len(rules))
        self._idle = np.zeros(len(rules), np.int64)
        self._duals, self._mean, self._excuses = np.zeros((3, len(reach)))
        self._multipliers, self._mean_multipliers = np.zeros((2, len(rules.bounds)))
        self._outlier_multiplier, self._usual_total, self._centers, self.rounds = 0.0, 1.0, 1, 0
        self.proof = Proof(0.0, np.zeros(len(rules)))
        #: The LP's value on the columns at hand, as nearly as it is known.
        self.value = np.inf

    def subproblem(self, facilities: Ints, clients: Ints | None = None) -> Subproblem:
        return Subproblem.of(self.reach, facilities, self.is_heavy, clients)

    def on_columns(self, more: Ints) -> Subproblem:
        """All clients, with the columns and these facilities."""
        return self._whole or self.subproblem(np.union1d(self.columns, more))

    def on_opened(self, more: Ints) -> Subproblem:
        """All clients, with only the columns that are open at all, and these facilities."""
        if self._whole is not None and self._whole.covers.nnz <= self.params.few_entries:
            return self._whole
        opened = np.flatnonzero(self.openings > self.params.closed)
        # The LP's solution is not exact, and may leave a client without any.
        bare = np.flatnonzero(self.reach.uncovered(opened) & self.is_heavy)
        return self.subproblem(
            np.union1d(np.append(opened, self.reach.best(self.sizes, bare)), more)
        )

    def _first_columns(self, kept: Ints) -> Ints:
        """Some that cover every client between them, and others as far as there is room."""
        reach, rules, some = self.reach, self._rules, self._sample
        weights = np.zeros(len(reach))
        weights[some] = (1 / reach.degrees if self._is_fewest else self._weights)[some]
        cheapness = 1 / (rules.prices + rules.prices.mean()) if rules.prices.any() else 1
        scores = reach.loads(weights) * cheapness
        columns = np.concatenate([kept, reach.best(scores, some), self._best_of_classes(scores)])
        columns = np.unique(columns)
        while len(some) < len(reach) and len(bare := np.flatnonzero(reach.uncovered(columns))):
            columns = np.union1d(columns, reach.best(scores, reach.some_of(bare)))
        noisy = scores * self._random.uniform(1 - self.params.first_noise, 1, len(rules))
        return self._with_room(
            columns, self._random.permutation(np.unique(reach.best(noisy, some)))
        )

    def _with_room(self, columns: Ints, new: Ints) -> Ints:
        """The columns, and the first of the new ones for which a round can afford the pairs."""
        room = max(self._most_pairs - self.sizes[columns].sum(), self._most_pairs / 10)
        return np.union1d(columns, new[np.cumsum(self.sizes[new]) <= room])

    def _best_of_classes(self, scores: Floats) -> Ints:
        """A class that the limits favour must be found though another is better everywhere."""
        best = top_of_each(scores, self._rules.classes)
        return best[np.argsort(-scores[best], kind="stable")[: self.params.added_anyway]]

    def start_from(self, chosen: Ints) -> None:
        """Set the variables' scale by some good centers."""
        self.openings[chosen], self._centers = 1, max(len(chosen), 1)
        covered = self._weights[~self.reach.uncovered(chosen)].sum() or self._weights.sum()
        self._usual_total = self._centers if self._is_fewest else max(covered, 1e-300)

    def round(self, kept: Ints) -> None:
        """Improve the solution and the proof, and renew the columns but for those `kept`."""
        params, reach = self.params, self.reach
        part = self._whole
        if part is None:
            opened = np.flatnonzero(self.openings > params.closed)
            cover = reach.covers(opened) @ self.openings[opened]
            matters = (cover < params.ample_cover) | (self._duals > 0)
            part = self.subproblem(self.columns, np.flatnonzero(matters))
        self._improve(part)
        fresh = 1 - min(params.memory_step * self.rounds, params.largest_memory)
        self._mean += fresh * (self._duals - self._mean)
        self._mean_multipliers += fresh * (self._multipliers - self._mean_multipliers)
        self.rounds += 1
        reach.effort.spent += 10 * ROUND_TRIP
        self.ratios = cover_per_price(reach.loads(self._duals), self._prices(self._multipliers)[0])
        if self.is_whole:
            self._prove(self._duals, self._multipliers)
        else:
            self._prove(self._mean, self._mean_multipliers)
            self._renew_columns(part, kept)

    def _improve(self, part: Subproblem) -> None:
        params, reach, rules = self.params, self.reach, self._rules
        inside, light = np.flatnonzero(part.row_of >= 0), np.flatnonzero(~part.is_heavy)
        duals = totals(part.row_of[inside], self._duals[inside], len(part))
        used, limits = rules.restricted(part.facilities)
        columns, bounds = len(part.facilities), rules.bounds[used]
        costs = np.append(np.zeros(columns), part.weights[light])
        burden = np.zeros(len(light))
        usual = part.weights
        if self._is_fewest:
            costs = np.append(np.ones(columns), burden)
            burden = part.mass[light] / max(reach.outliers, 1)
            usual = np.full(len(part), self._usual_total / max(len(part), 1))
            rate = max(self._outlier_multiplier, 0.05 * self._usual_total)
            usual[light] = np.minimum(usual[light], burden * rate)
        even = self._usual_total / np.maximum(np.abs(bounds), 1) / max(len(bounds), 1) / 20
        start = pdhg.Iterate(
            np.append(self.openings[part.facilities], self._excuses[part.hardest[light]]),
            np.concatenate([duals, self._multipliers[used], [self._outlier_multiplier]]),
        )
        usual_primal = np.repeat(
            [self._centers / max(columns, 1), params.usual_excuse], [columns, len(light)]
        )
        usual_dual = np.concatenate([usual, even, [0.01 * self._usual_total]])
        sizes = pdhg.Iterate(
            start.primal + params.headroom * usual_primal,
            (start.dual + params.headroom * usual_dual) * params.dual_pace,
        )
        matrix = _matrix(part.covers, light, burden, limits, len(bounds))
        needs = np.concatenate([np.ones(len(part)), -bounds, [-1]])
        effort = reach.effort
        iterations = int(np.clip(self._round_steps / max(matrix.nnz, 1), *params.iterations))
        primal, dual = pdhg.improve(matrix, costs, needs, start, sizes, iterations, effort.in_time)
        effort.spent += pdhg.steps_for(matrix, iterations)

        self.value = float(costs @ primal)
        self.openings[:], self._multipliers[:], self._duals[:], self._excuses[:] = 0, 0, 0, 0
        self.openings[part.facilities], excuses = np.split(primal, [columns])
        duals, self._multipliers[used] = np.split(dual[:-1], [len(part)])
        self._outlier_multiplier = float(dual[-1])
        duals[duals < params.closed * usual] = 0
        # A heavy row's weight goes to its hardest client, and a light one's to each by weight.
        self._duals[part.hardest] = duals
        inside = inside[~part.is_heavy[part.row_of[inside]]]
        row = part.row_of[inside]
        self._duals[inside] = (
            duals[row] * self._weights[inside] / np.maximum(part.weights[row], 1e-300)
        )
        self._excuses[inside] = excuses[np.searchsorted(light, row)]

    def _prices(self, multipliers: Floats) -> tuple[Floats, float]:
        """Each facility's price, and the most that allowed centers pay beyond their number."""
        rules, base = self._rules, float(self._is_fewest)
        multipliers = with_fair_subsidies(rules, multipliers, base)
        return base + rules.transposed @ multipliers, float(multipliers @ rules.bounds)

    def _prove(self, duals: Floats, multipliers: Floats) -> None:
        reach, (prices, allowance) = self.reach, self._prices(multipliers)
        duals = duals.copy()
        for _ in range(self.params.fittings):
            support = np.flatnonzero(duals)
            ratios = np.minimum(cover_per_price(reach.loads(duals), prices), 1e300)
            duals[support] /= np.maximum(ratios[reach.best(ratios, support)], 1e-9)
            if not self._is_fewest:
                duals = np.minimum(duals, self._weights)
        total = float(duals.sum())
        if self._is_fewest:
            clients = reach.problem.clients
            spare = clients.excusable - clients.weights[reach.unreached].sum()
            total = weight_after_outliers(duals, reach.weights, max(spare, 0))
        bound = total - allowance - _ROUNDING * (duals.sum() + abs(allowance))
        if bound > self.proof.bound:
            self.proof = Proof(bound, prices * (1 - _ROUNDING) - reach.loads(duals))

    def _renew_columns(self, part: Subproblem, kept: Ints) -> None:
        params, ratios, columns = self.params, np.minimum(self.ratios, 1e300), self.columns
        is_idle = (self.openings < params.closed) & (ratios < params.idle_ratio)
        self._idle = np.where(is_idle, self._idle + 1, 0)
        columns = np.union1d(columns[self._idle[columns] < params.idle_rounds], kept)
        scores = ratios.copy()
        scores[columns] = 0
        wanting = np.sort(part.hardest[self._duals[part.hardest] > 0])
        new = np.union1d(self.reach.best(scores, wanting), self._best_of_classes(scores))
        new = new[scores[new] > params.good_ratio]
        most = params.added_per_center * self._centers + params.added_anyway
        new = new[np.argsort(self._random.exponential(size=len(new)) / (scores[new] - 1))[:most]]
        self.columns = self._with_room(columns, new)


def _matrix(
    covers: csr_array, light: Ints, burden: Floats, limits: Entries, count: int
) -> csr_array:
    """The rows are the clients, `count` limits and the outliers. The columns are x and e."""
    clients, columns = covers.shape
    excuses, shape = columns + np.arange(len(light)), (clients + count + 1, columns + len(light))
    rest = assembled(
        shape,
        Entries(np.ones(len(light)), light, excuses),
        Entries(-limits.values, clients + limits.rows, limits.columns),
        Entries(-burden, np.full(len(light), clients + count), excuses),
    )
    widened = covers.copy()
    widened.resize(shape)
    return widened + rest
