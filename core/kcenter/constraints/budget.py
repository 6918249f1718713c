"""At most so much cost in all."""

import numpy as np

from kcenter.arrays import Floats
from kcenter.constraints.base import Constraint, Facilities, Inequalities

#: Costs of 0.1 and 0.2 fit a budget of 0.3, though their floats add up to more.
ROUNDING = 1e-13


def most_affordable(rising_costs: Floats, budget: float) -> int:
    """No more of these costs fit together."""
    # A running sum may be too large by a rounding for each term.
    room = 1 + 2 * ROUNDING + np.finfo(float).eps * np.arange(len(rising_costs))
    return int(np.count_nonzero(np.cumsum(rising_costs) <= budget * room))


class Budget(Constraint):
    """A knapsack, stated in shares of the budget so that no unit upsets a solver."""

    name = "budget"

    def __init__(self, budget: float) -> None:
        self.budget = budget

    def inequalities(self, facilities: Facilities) -> Inequalities:
        costs = facilities.costs
        # Whatever is too dear by itself needs no exact share.
        shares = np.where(costs > 0, 2.0, 0.0)
        if self.budget > 0:
            np.divide(costs, self.budget, out=shares, where=costs < 2 * self.budget)
        return Inequalities.dense(["cost"], shares[None], [1 + ROUNDING])
