"""The problem as the lower bound sees it: every point that a coreset may hide is a facility."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints
from kcenter.constraints.base import Facilities
from kcenter.constraints.limits import Limits
from kcenter.constraints.rules import Rules
from kcenter.coreset import Coreset
from kcenter.metrics.base import MARGIN
from kcenter.metrics.targets import Targets
from kcenter.solver.clients import Clients
from kcenter.solver.lower_bound.witness import Audit, Pairs, Witness


@dataclass(frozen=True)
class Relaxation:
    """A facility is a cell's cheapest member of a kind, anywhere within `slack` of its site.

    It may be opened more than once. A truncated cell has a facility of unknown kind as well.
    """

    clients: Clients
    rules: Rules
    sites: Targets
    slack: Floats
    site_of: Ints

    @staticmethod
    def of(coreset: Coreset, clients: Clients, limits: Limits) -> Relaxation:
        """The relaxation for a coreset's cells."""
        delegates, truncated = np.flatnonzero(coreset.opening_cell >= 0), coreset.truncated
        openings = coreset.opening_point[delegates], coreset.opening_slot[delegates]
        known = Facilities.of(coreset.points, *openings).with_unknown(coreset.floors[truncated])
        rules = Rules(limits.relaxed, known)
        allowed = np.flatnonzero(rules.addable(NO_INDICES))
        cell_of = np.concatenate([coreset.opening_cell[delegates], truncated])[allowed]
        cells, site_of = np.unique(cell_of, return_inverse=True)
        sites = Targets(coreset.metric, coreset.points.vectors[coreset.pivots[cells]])
        slack = coreset.radii[cells] * (1 + MARGIN)
        return Relaxation(clients, rules.take(allowed), sites, slack, site_of)

    @property
    def client_slack(self) -> Floats:
        return self.clients.slack * (1 + MARGIN)

    def least_by_site(self, prices: Floats) -> Floats:
        """The lowest of its facilities' prices, for each site."""
        least = np.full(len(self.sites), np.inf)
        np.minimum.at(least, self.site_of, prices)
        return least

    def proves(self, witness: Witness) -> float:
        """The lower bound that a witness proves here; 0 if it proves nothing."""
        bounds = dict(zip(self.rules.keys, self.rules.bounds.tolist(), strict=True))
        multipliers = {key: value for key, value in witness.multipliers.items() if key in bounds}
        if min(witness.weights.min(initial=0), min(multipliers.values(), default=0)) < 0:
            return 0.0
        allowance = sum(value * bounds[key] for key, value in multipliers.items())
        audit = Audit(replace(witness, allowance=allowance))
        audit.see(
            Pairs.of(witness, self.sites, self.slack),
            self.least_by_site(self.rules.worth(witness.multipliers)),
        )
        return audit.bound
