"""The covering LP, of which only the rows and columns that matter are ever written down.

At a radius r, it opens facilities in fractions x, and excuses light clients in fractions e:

    minimise t
    such that   each client's cover + e ≥ 1         dual: the client's weight
                the limits hold, t times as wide    dual: a multiplier for each
                the excused mass ≤ outliers

If t > 1, no allowed centers reach r, and the dual is a witness. About 25 rows and 30 columns for
each center decide t, however many cells there are. So a *round* improves the solution on those
that it has, and then *prices* all the others: it adds the facilities that cover more weight than
they cost and the clients that lack cover, and drops what has been idle.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from kcenter.arrays import NO_INDICES, Flags, Floats, Ints, top_of_each
from kcenter.metrics.base import MARGIN
from kcenter.metrics.incidence import Incidence
from kcenter.metrics.targets import Balls
from kcenter.solver.covering import pdhg
from kcenter.solver.covering.problem import CoveringProblem
from kcenter.solver.effort import ROUND_TRIP, Stage
from kcenter.solver.lower_bound.witness import made_fair, overpriced, unexcused
from kcenter.solver.regions import Regions

#: Steps of the method between two pricings, which then cost about a third of the whole.
_ITERATIONS = 100
#: A row or column goes after this many idle rounds. Sooner, and it has to come back.
_IDLE_ROUNDS = 2
#: A smaller opening counts as none.
_CLOSED = 1e-3
#: What is priced as worth adding: a facility's weight over its price, and a client's cover.
_GOOD_RATIO, _POOR_COVER = 1.003, 0.97
#: Every variable is expected to be this many times its kind's mean, beyond its present size.
_HEADROOM = 2.0
#: The dual takes shorter steps than the primal, since it is the one that must be accurate.
_DUAL_PACE = 0.3
#: The share of the mean dual that comes from earlier rounds. Each round overloads other sites,
#: so the mean proves more than any one of them.
_MEMORY = 0.55


def first_radius(low: float, high: float) -> float:
    """Where the value may be 1, between a packing bound and the radius of a short search."""
    return float(high * np.clip(low / high, 0.45, 1) ** 0.3 if low > high / 3 else 0.9 * high)


class Estimate(NamedTuple):
    """The LP's value t, as the rows and columns at hand give it, and as far as it is proved."""

    value: float
    score: float


@dataclass
class _Active:
    """The rows or the columns at hand: who they are, their variables, and their idle rounds."""

    members: Ints
    primal: Floats
    dual: Floats
    #: The dual, averaged over the last rounds.
    mean: Floats
    idle: Ints

    @staticmethod
    def none() -> _Active:
        return _Active(NO_INDICES, np.empty(0), np.empty(0), np.empty(0), NO_INDICES)

    def __len__(self) -> int:
        return len(self.members)

    def add(self, candidates: Ints) -> None:
        new = np.setdiff1d(candidates, self.members)
        for field in fields(self):
            setattr(self, field.name, np.append(getattr(self, field.name), 0 * new))
        self.members[len(self) - len(new) :] = new

    def keep(self, which: Flags) -> None:
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name)[which])

    def age(self, is_idle: Flags) -> None:
        self.idle = np.where(is_idle, self.idle + 1, 0)
        self.keep(self.idle < _IDLE_ROUNDS)


class CoveringProgram:
    """The solution so far. It carries over from one radius to the next."""

    def __init__(
        self,
        problem: CoveringProblem,
        regions: Regions,
        centers: int,
        stage: Stage,
        *,
        proving: bool,
    ) -> None:
        self.problem, self.stage, self._proving = problem, stage, proving
        self._rules, clients = problem.rules, problem.clients
        self._outliers, self._centers = clients.outliers, max(centers, 1)
        # With no outliers, whatever may cover a pivot may cover the rest of its cell.
        size = len(clients) if clients.outliers or not proving else len(clients.places)
        place = clients.place[:size]
        places = clients.places if size == len(clients.places) else clients.as_targets
        self.clients = Balls(places, problem.client_slack[:size])
        self.sites = Balls(problem.sites, problem.slack)
        self.to_fixed, self.mass = clients.to_fixed[place], clients.mass[:size]
        self._client_region = regions.of_place[place]
        self._region = regions.of_targets(problem.sites, stage.effort)[problem.site_of]
        stage.spend(100 * (size + len(self.sites)))
        self._random = np.random.default_rng(0)

        self.rows, self._columns = _Active.none(), _Active.none()
        self.rows.add(np.append(regions.picks, self._one_a_region(self._client_region)))
        self.rows.dual += 1 / len(self.rows)
        self._columns.add(self._one_a_region(self._region, -self._rules.prices))
        self._columns.primal += self._centers / len(self._columns)
        bounds = self._rules.bounds
        self._even = 1 / np.maximum(np.abs(bounds), 1) / len(bounds)
        self._multipliers, self._outlier_multiplier = self._even * (bounds > 0), 0.1
        self._value, self._mean_multipliers = 1.0, np.zeros(len(bounds))
        #: From the last round: the rows' weights at fair prices, and its radius.
        self.weights: tuple[Ints, Floats] = NO_INDICES, np.empty(0)
        self.radius = 0.0
        #: The rows that no site reaches. If the outliers cannot excuse them, the value is ∞.
        self.unreached = NO_INDICES

    def _one_a_region(self, region: Ints, merit: Floats | float = 0.0) -> Ints:
        return top_of_each(merit + 1e-9 * self._random.random(len(region)), region)

    @property
    def opened(self) -> Ints:
        """The facilities that are open at all."""
        return self._columns.members[self._columns.primal > _CLOSED]

    @property
    def multipliers(self) -> Floats:
        """The limits' multipliers, with those of demands shrunk until no price is negative."""
        charge, subsidy = self._prices(self._mean_multipliers)
        share = (charge[subsidy > 0] / subsidy[subsidy > 0] * (1 - MARGIN)).min(initial=1)
        return self._mean_multipliers * np.where(self._rules.bounds < 0, share, 1)

    def _prices(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """What the upper limits charge for each facility, and what demands pay for it."""
        demands = multipliers * (self._rules.bounds < 0)
        columns = self._rules.matrix.T
        return columns @ (multipliers - demands), columns @ -demands

    def near(self, clients: Ints, radius: float) -> Incidence:
        """The sites that may cover each of these clients."""
        balls = self.clients
        near = self.sites.meeting(balls.vectors[clients], radius + balls.slack[clients])
        self.stage.spend(self.sites.steps_for(near))
        return near

    def is_needy(self, radius: float) -> Flags:
        """The clients that count, and that no fixed center may cover."""
        return (self.to_fixed - self.clients.slack > radius) & (self.mass > 0)

    def round(self, radius: float) -> Estimate:
        """Improve the solution at this radius, and price everything against it."""
        rows, needy = self.rows, self.is_needy(radius)
        rows.keep(needy[rows.members])
        self.stage.spend(10 * ROUND_TRIP + 25 * (len(self._rules) + len(needy)))
        ratios, score = np.zeros(len(self._rules)), 0.0
        if len(rows):
            near = self.near(rows.members, radius)
            self.unreached = rows.members[np.diff(near.starts) == 0]
            if self.mass[self.unreached].sum() > self._outliers:
                return Estimate(np.inf, 0.0)
            self.radius = radius
            self._improve(self._covers(near))
            ratios = self._ratios(near.sums(rows.dual))
            rows.mean += (1 - _MEMORY) * (rows.dual - rows.mean)
            self._mean_multipliers += (1 - _MEMORY) * (self._multipliers - self._mean_multipliers)
            score = self._score(near) if self._proving else 0.0
        self._price_clients(radius, needy)
        self._price_facilities(ratios)
        return Estimate(self._value if len(rows) else 0.0, score)

    def _covers(self, near: Incidence) -> csr_array:
        """Rows × columns, after each row that no column reaches has got one."""
        site_of = self.problem.site_of
        for _ in range(2):
            sites, column_site = np.unique(site_of[self._columns.members], return_inverse=True)
            starts, items = near.lists(sites)
            bare = (np.diff(starts) == 0) & (np.diff(near.starts) > 0)
            if not bare.any():
                break
            ratios = self._ratios(near.sums(self.rows.dual + bare / len(bare)))
            by_site = -self.problem.least_by_site(-ratios)
            there = np.flatnonzero(np.isin(site_of, near.best(by_site)[bare]))
            self._columns.add(there[top_of_each(ratios[there], site_of[there])])
            self.stage.spend(3 * near.steps)
        covers = csr_array((np.ones(len(items)), items, starts), (len(near), len(sites)))
        return covers[:, column_site]

    def _improve(self, covers: csr_array) -> None:
        rows, columns, bounds = self.rows, self._columns, self._rules.bounds
        mass = self.mass[rows.members]
        light = np.flatnonzero(mass <= self._outliers)
        burden = mass[light] / max(self._outliers, 1)
        limits = self._rules.matrix[:, columns.members].tocsr()
        used = np.flatnonzero((np.diff(limits.indptr) > 0) | (bounds < 0))
        matrix = _matrix(covers, light, burden, limits[used], bounds[used])
        needs = np.concatenate([np.ones(len(rows)), np.maximum(-bounds[used], 0), [-1]])
        start = pdhg.Iterate(
            np.concatenate([columns.primal, rows.primal[light], [self._value]]),
            np.concatenate([rows.dual, self._multipliers[used], [self._outlier_multiplier]]),
        )
        costs = np.append(np.zeros(len(start.primal) - 1), 1)

        # At t = 1, the openings add up to about the number of centers, and the weights to 1.
        opening = max(columns.primal.sum(), self._centers / 2) / max(len(columns), 1)
        weight = np.full(len(rows), np.clip(rows.dual.sum(), 0.5, 2) / len(rows))
        weight[light] = np.minimum(weight[light], burden * max(self._outlier_multiplier, 0.05))
        usual = pdhg.Iterate(
            np.concatenate([np.full(len(columns), opening), np.full(len(light), 0.2), [0.05]]),
            np.concatenate([weight, self._even[used] / 20, [0.01]]),
        )
        sizes = pdhg.Iterate(*(a + _HEADROOM * b for a, b in zip(start, usual, strict=True)))
        program = matrix, costs, needs
        sizes = pdhg.Iterate(sizes.primal, sizes.dual * _DUAL_PACE)
        primal, dual = pdhg.improve(*program, start, sizes, _ITERATIONS, self.stage.effort.in_time)
        self.stage.spend((_ITERATIONS + 60) * (matrix.nnz + 8 * sum(matrix.shape)))

        columns.primal, rows.primal[light] = np.split(primal[:-1], [len(columns)])
        self._multipliers = np.zeros(len(bounds))
        rows.dual, self._multipliers[used] = np.split(dual[:-1], [len(rows)])
        self._value, self._outlier_multiplier = float(primal[-1]), float(dual[-1])
        rows.dual[rows.dual < 1e-3 * weight] = 0

    def _ratios(self, loads: Floats) -> Floats:
        """What each facility gains over what it costs, given each site's load."""
        charge, subsidy = self._prices(self._multipliers)
        return overpriced(loads[self.problem.site_of] + subsidy, charge)

    def _score(self, near: Incidence) -> float:
        """Make the rows' weights fair, and say how many times they exceed the allowance."""
        rows, multipliers = self.rows, self.multipliers
        prices = self.problem.least_by_site(self._rules.matrix.T @ multipliers)
        weights = rows.mean * (rows.mean > 1e-4 * rows.mean.mean())
        weights = made_fair(weights, near, prices)
        self.stage.spend(4 * near.steps)
        self.weights = rows.members[weights > 0], weights[weights > 0]
        remaining = unexcused(weights, self.mass[rows.members], self._outliers)
        return min(remaining / max(float(multipliers @ self._rules.bounds), 1e-100), 1e9)

    def _price_facilities(self, ratios: Floats) -> None:
        columns = self._columns
        columns.age((columns.primal < _CLOSED) & (ratios[columns.members] < 0.99))
        ratios[columns.members] = 0
        good = np.flatnonzero(ratios > _GOOD_RATIO)
        new = [good[self._one_a_region(self._region[good], ratios[good])]]
        if len(self._rules.bounds) > 1:
            # A class that the limits favour must be found though another is better everywhere.
            best = top_of_each(ratios, self._rules.classes)
            best = best[np.argsort(-ratios[best], kind="stable")]
            new.append(best[: max(len(new[0]), 64)])
        self._columns.add(np.concatenate(new))

    def _price_clients(self, radius: float, needy: Flags) -> None:
        rows, columns, sites = self.rows, self._columns, self.sites
        opened = np.flatnonzero(columns.primal > _CLOSED)
        site = self.problem.site_of[columns.members[opened]]
        near = self.clients.meeting(sites.vectors[site], radius + sites.slack[site])
        self.stage.spend(self.clients.steps_for(near) + near.steps)
        cover = near.sums(columns.primal[opened])
        rows.age((rows.dual == 0) & (cover[rows.members] > 1))

        needy = needy & (cover < _POOR_COVER)
        needy[rows.members] = False
        poor = np.flatnonzero(needy)
        lack = (1 - cover[poor]) * np.minimum(self.mass[poor], self._outliers + 1)
        new = [self._one_a_region(self._client_region[poor], lack)]
        if self._outliers and len(poor):
            # Light clients count only together, so one a region would take too many rounds.
            share = min(1, (len(rows) / 2 + 200) / len(poor)) / lack.mean()
            new.append(np.flatnonzero(self._random.random(len(poor)) < share * lack))
        rows.add(poor[np.concatenate(new)])


def _matrix(
    covers: csr_array, light: Ints, burden: Floats, limits: csr_array, bounds: Floats
) -> csr_array:
    """The rows are the clients, the limits and the outliers. The columns are x, e and t."""
    (clients, columns), excused = covers.shape, np.arange(len(light))
    limits, stretched = limits.tocoo(), np.flatnonzero(bounds > 0)
    entries = (
        (np.ones(len(light)), light, columns + excused),
        (-limits.data, clients + limits.row, limits.col),
        (bounds[stretched], clients + stretched, np.full(len(stretched), columns + len(light))),
        (-burden, np.full(len(light), clients + len(bounds)), columns + excused),
    )
    values, rows, places = map(np.concatenate, zip(*entries, strict=True))
    shape = clients + len(bounds) + 1, columns + len(light) + 1
    covers.resize(shape)
    return covers + csr_array((values, (rows, places)), shape)
