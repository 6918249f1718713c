"""What the covering LP is asked: the best case for a lower bound, or the worst for a search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.constraints.rules import Rules
from kcenter.metrics.targets import Targets
from kcenter.solver.clients import Clients


@dataclass(frozen=True)
class CoveringProblem:
    """A facility covers a client if their distance, less the slack of both, is within reach."""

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
