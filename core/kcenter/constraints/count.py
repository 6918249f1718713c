"""At most k centers."""

import numpy as np

from kcenter.constraints.base import Constraint, Facilities, Inequalities


class Count(Constraint):
    """A uniform matroid."""

    def __init__(self, most: int, name: str = "k") -> None:
        self.most = most
        self.name = name

    def inequalities(self, facilities: Facilities) -> Inequalities:
        return Inequalities.dense(["all"], np.ones((1, len(facilities))), [self.most])
