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
from kcenter.constraints.rules import Rules
from kcenter.constraints.sparse import Entries, assembled
from kcenter.metrics.base import MARGIN
from kcenter.metrics.incidence import Incidence
from kcenter.metrics.targets import Balls, Targets
from kcenter.solver.covering import pdhg
from kcenter.solver.effort import ROUND_TRIP, Stage, Steps
from kcenter.solver.instance import Clients
from kcenter.solver.lower_bound.witness import (
    cover_per_price,
    scaled_to_prices,
    weight_after_outliers,
)
from kcenter.solver.regions import Regions

#: A value beyond these says only which way the radius must move, and not how far.
TRUSTED_VALUES = 0.6, 1.3
#: A round's effort in Python.
_TRIPS_PER_ROUND = 10


@dataclass(frozen=True)
class CoveringParams:
    """The tuning of the covering LP."""

    #: The first radius is the search's radius, times the packing bound's share of it to this
    #: power. That share counts as at least `least_share`.
    share_power: float = 0.3
    least_share: float = 0.45
    #: Beside a packing bound that proves no factor of 3, it is this share of the search's radius.
    blind_share: float = 0.9
    #: Steps of the method between two pricings, which then cost about a third of the whole.
    iterations: int = 100
    #: A row or column goes after this many idle rounds. Sooner, and it has to come back.
    idle_rounds: int = 2
    #: A smaller opening counts as none.
    closed: float = 1e-3
    #: A smaller share of the usual weight counts as none, in the dual and in its mean.
    negligible_dual: float = 1e-3
    negligible_mean: float = 1e-4
    #: A facility is added above this ratio of cover to price, and a closed one is idle below that.
    good_ratio: float = 1.003
    idle_ratio: float = 0.99
    #: A round may add the best facility of at least so many classes.
    fewest_classes: int = 64
    #: A client is added if its cover is below this.
    poor_cover: float = 0.97
    #: With outliers, a round draws half as many clients as there are rows, and so many more.
    drawn_clients: int = 200
    #: The usual sizes of the variables, which set their steps. The limits' multipliers are usually
    #: one part in so many of an even share.
    usual_excuse: float = 0.2
    usual_value_change: float = 0.05
    usual_outlier_multiplier: float = 0.01
    multiplier_parts: int = 20
    #: The outliers' multiplier starts here, and counts as at least this much in the usual weights.
    first_outlier_multiplier: float = 0.1
    least_outlier_multiplier: float = 0.05
    #: Every variable is expected to be this many times its usual size beyond its present one.
    headroom: float = 2.0
    #: The dual takes shorter steps than the primal, since it is the one that must be accurate.
    dual_pace: float = 0.3
    #: The share of the mean dual that comes from earlier rounds. Each round overloads other sites,
    #: so the mean proves more than any one of them.
    memory: float = 0.55


@dataclass(frozen=True)
class CoveringProblem:
    """What the LP is asked: the best case for a lower bound, or the worst case for a search.

    A facility covers a client if their distance, less the slack of both, is within the radius.
    """

    clients: Clients
    client_slack: Floats
    rules: Rules
    #: Where the facilities are. Several may share a site.
    sites: Targets
    slack: Floats
    site_of: Ints

    def least_by_site(self, prices: Floats) -> Floats:
        """The lowest of its facilities' prices, for each site."""
        least = np.full(len(self.sites), np.inf)
        np.minimum.at(least, self.site_of, prices)
        return least


def first_radius(low: float, high: float) -> float:
    """Where the value may be 1, between a packing bound and the radius of a short search."""
    params = CoveringProgram.params
    if low <= high / 3:
        return params.blind_share * high
    return float(high * np.clip(low / high, params.least_share, 1) ** params.share_power)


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
        self.keep(self.idle < CoveringProgram.params.idle_rounds)


class CoveringProgram:
    """The LP and its solution so far, which carries over from one radius to the next."""

    params = CoveringParams()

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
        size = len(clients.places)
        if clients.outliers or not proving or not clients.mass[:size].all():
            size = len(clients)
        place = clients.place[:size]
        places = clients.places if size == len(clients.places) else clients.as_targets
        self.clients = Balls(places, problem.client_slack[:size])
        self.sites = Balls(problem.sites, problem.slack)
        self.to_fixed, self.mass = clients.to_fixed[place], clients.mass[:size]
        self._client_region = regions.of_place[place]
        self._region = regions.of_targets(problem.sites, stage.effort)[problem.site_of]
        stage.spend(Steps.PREPARED * (size + len(self.sites)))
        self._random = np.random.default_rng(0)

        self.rows, self._columns = _Active.none(), _Active.none()
        self.rows.add(np.append(regions.picks, self._one_a_region(self._client_region)))
        self.rows.dual += 1 / len(self.rows)
        self._columns.add(self._one_a_region(self._region, -self._rules.prices))
        self._columns.primal += self._centers / len(self._columns)
        bounds = self._rules.bounds
        self._even = 1 / np.maximum(np.abs(bounds), 1) / len(bounds)
        self._multipliers = self._even * (bounds > 0)
        self._outlier_multiplier = self.params.first_outlier_multiplier
        self._value, self._mean_multipliers = 1.0, np.zeros(len(bounds))
        #: From the last round: the rows' weights as the prices allow them, and its radius.
        self.weights: tuple[Ints, Floats] = NO_INDICES, np.empty(0)
        self.radius = 0.0
        #: The rows that no site reaches. If the outliers cannot excuse them, the value is ∞.
        self.unreached = NO_INDICES

    def _one_a_region(self, region: Ints, merit: Floats | float = 0.0) -> Ints:
        """The item with the highest merit in each region, with ties broken at random."""
        return top_of_each(merit + 1e-9 * self._random.random(len(region)), region)

    @property
    def opened(self) -> Ints:
        """The facilities that are open at all."""
        return self._columns.members[self._columns.primal > self.params.closed]

    @property
    def multipliers(self) -> Floats:
        """The limits' multipliers, as a witness may have them."""
        return with_fair_subsidies(self._rules, self._mean_multipliers)

    def near(self, clients: Ints, radius: float) -> Incidence:
        """The sites that may cover each of these clients."""
        balls = self.clients
        near = self.sites.meeting(balls.vectors[clients], radius + balls.slack[clients])
        self.stage.spend(self.sites.steps_for(near))
        return near

    def needs_cover(self, radius: float) -> Flags:
        """The clients that count, and that no fixed center may cover."""
        return (self.to_fixed - self.clients.slack > radius) & (self.mass > 0)

    def round(self, radius: float) -> Estimate:
        """Improve the solution at this radius, and price everything against it."""
        rows, needs_cover = self.rows, self.needs_cover(radius)
        rows.keep(needs_cover[rows.members])
        self.stage.spend(
            _TRIPS_PER_ROUND * ROUND_TRIP + Steps.PRICED * (len(self._rules) + len(needs_cover))
        )
        ratios, score = np.zeros(len(self._rules)), 0.0
        if len(rows):
            near = self.near(rows.members, radius)
            self.unreached = rows.members[np.diff(near.starts) == 0]
            if self.mass[self.unreached].sum() > self._outliers:
                return Estimate(np.inf, 0.0)
            self.radius = radius
            self._improve(self._covers(near))
            ratios = self._ratios(near.sums(rows.dual))
            fresh = 1 - self.params.memory
            rows.mean += fresh * (rows.dual - rows.mean)
            self._mean_multipliers += fresh * (self._multipliers - self._mean_multipliers)
            score = self._score(near) if self._proving else 0.0
        self._price_clients(radius, needs_cover)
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
        rows, columns, bounds, params = self.rows, self._columns, self._rules.bounds, self.params
        mass = self.mass[rows.members]
        light = np.flatnonzero(mass <= self._outliers)
        burden = mass[light] / max(self._outliers, 1)
        used, limits = self._rules.restricted(columns.members)
        matrix = covering_matrix(covers, light, burden, limits, bounds[used])
        needs = np.concatenate([np.ones(len(rows)), np.maximum(-bounds[used], 0), [-1]])
        start = pdhg.Iterate(
            np.concatenate([columns.primal, rows.primal[light], [self._value]]),
            np.concatenate([rows.dual, self._multipliers[used], [self._outlier_multiplier]]),
        )
        costs = np.append(np.zeros(len(start.primal) - 1), 1)

        # At t = 1, the openings add up to about the number of centers, and the weights to 1.
        opening = max(columns.primal.sum(), self._centers / 2) / max(len(columns), 1)
        weight = np.full(len(rows), np.clip(rows.dual.sum(), 0.5, 2) / len(rows))
        outlier_multiplier = max(self._outlier_multiplier, params.least_outlier_multiplier)
        weight[light] = np.minimum(weight[light], burden * outlier_multiplier)
        counts = len(columns), len(light), 1
        usual_primal = np.repeat([opening, params.usual_excuse, params.usual_value_change], counts)
        multipliers = self._even[used] / params.multiplier_parts
        usual_dual = np.concatenate([weight, multipliers, [params.usual_outlier_multiplier]])
        sizes = pdhg.Iterate(
            start.primal + params.headroom * usual_primal,
            (start.dual + params.headroom * usual_dual) * params.dual_pace,
        )
        in_time = self.stage.effort.in_time
        primal, dual = pdhg.improve(matrix, costs, needs, start, sizes, params.iterations, in_time)
        self.stage.spend(pdhg.steps_for(matrix, params.iterations))

        columns.primal, rows.primal[light] = np.split(primal[:-1], [len(columns)])
        self._multipliers = np.zeros(len(bounds))
        rows.dual, self._multipliers[used] = np.split(dual[:-1], [len(rows)])
        self._value, self._outlier_multiplier = float(primal[-1]), float(dual[-1])
        rows.dual[rows.dual < params.negligible_dual * weight] = 0

    def _ratios(self, loads: Floats) -> Floats:
        """What each facility gains over what it costs, given each site's load."""
        charge, subsidy = _prices(self._rules, self._multipliers)
        return cover_per_price(loads[self.problem.site_of] + subsidy, charge)

    def _score(self, near: Incidence) -> float:
        """Scale the rows' weights to the prices, and give their ratio to the allowance."""
        rows, multipliers = self.rows, self.multipliers
        prices = self.problem.least_by_site(self._rules.transposed @ multipliers)
        weights = rows.mean * (rows.mean > self.params.negligible_mean * rows.mean.mean())
        weights = scaled_to_prices(weights, near, prices)
        self.stage.spend(4 * near.steps)
        self.weights = rows.members[weights > 0], weights[weights > 0]
        remaining = weight_after_outliers(weights, self.mass[rows.members], self._outliers)
        return min(remaining / max(float(multipliers @ self._rules.bounds), 1e-100), 1e9)

    def _price_facilities(self, ratios: Floats) -> None:
        columns, params = self._columns, self.params
        is_closed = columns.primal < params.closed
        columns.age(is_closed & (ratios[columns.members] < params.idle_ratio))
        ratios[columns.members] = 0
        good = np.flatnonzero(ratios > params.good_ratio)
        new = [good[self._one_a_region(self._region[good], ratios[good])]]
        if len(self._rules.bounds) > 1:
            # A class that the limits favour must be found though another is better everywhere.
            best = top_of_each(ratios, self._rules.classes)
            best = best[np.argsort(-ratios[best], kind="stable")]
            new.append(best[: max(len(new[0]), params.fewest_classes)])
        self._columns.add(np.concatenate(new))

    def _price_clients(self, radius: float, needs_cover: Flags) -> None:
        rows, columns, sites = self.rows, self._columns, self.sites
        opened = np.flatnonzero(columns.primal > self.params.closed)
        site = self.problem.site_of[columns.members[opened]]
        near = self.clients.meeting(sites.vectors[site], radius + sites.slack[site])
        self.stage.spend(self.clients.steps_for(near) + near.steps)
        cover = near.sums(columns.primal[opened])
        rows.age((rows.dual == 0) & (cover[rows.members] > 1))

        needs_cover = needs_cover & (cover < self.params.poor_cover)
        needs_cover[rows.members] = False
        poor = np.flatnonzero(needs_cover)
        lack = (1 - cover[poor]) * np.minimum(self.mass[poor], self._outliers + 1)
        new = [self._one_a_region(self._client_region[poor], lack)]
        if self._outliers and len(poor):
            # Light clients count only together, so one a region would take too many rounds.
            share = min(1, (len(rows) / 2 + self.params.drawn_clients) / len(poor)) / lack.mean()
            new.append(np.flatnonzero(self._random.random(len(poor)) < share * lack))
        rows.add(poor[np.concatenate(new)])


def _prices(rules: Rules, multipliers: Floats) -> tuple[Floats, Floats]:
    """What the upper limits charge for each facility, and what demands pay for it."""
    demands = multipliers * (rules.bounds < 0)
    return rules.transposed @ (multipliers - demands), rules.transposed @ -demands


def with_fair_subsidies(rules: Rules, multipliers: Floats, base: float = 0.0) -> Floats:
    """The multipliers, with those of demands shrunk until no price, from `base` on, is negative."""
    charge, subsidy = _prices(rules, multipliers)
    paid = subsidy > 0
    share = ((base + charge[paid]) / subsidy[paid] * (1 - MARGIN)).min(initial=1)
    return multipliers * np.where(rules.bounds < 0, share, 1)


def covering_matrix(
    covers: csr_array, light: Ints, burden: Floats, limits: Entries, bounds: Floats
) -> csr_array:
    """The rows are the clients, the limits and the outliers. The columns are x, e and t."""
    (clients, columns), stretched = covers.shape, np.flatnonzero(bounds > 0)
    excuses, value = columns + np.arange(len(light)), columns + len(light)
    shape = clients + len(bounds) + 1, value + 1
    rest = assembled(
        shape,
        Entries(np.ones(len(light)), light, excuses),
        Entries(-limits.values, clients + limits.rows, limits.columns),
        Entries(bounds[stretched], clients + stretched, np.full(len(stretched), value)),
        Entries(-burden, np.full(len(light), clients + len(bounds)), excuses),
    )
    covers.resize(shape)
    return covers + rest
