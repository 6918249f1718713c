"""A point with several tags fills only one slot."""

import numpy as np
from scipy.sparse import csc_array

from kcenter.constraints.base import Constraint, Facilities, Inequalities


class Once(Constraint):
    """Needed only where opening a point twice would help, as it would with `at_least`."""

    name = "one slot for each center"

    def inequalities(self, facilities: Facilities) -> Inequalities:
        rows, point, copies = np.unique(facilities.rows, return_inverse=True, return_counts=True)
        size = len(facilities)
        matrix = csc_array((np.ones(size), point, np.arange(size + 1)), shape=(len(rows), size))
        shared = np.flatnonzero((copies > 1) & (rows >= 0))
        return Inequalities(rows[shared].tolist(), matrix[shared], np.ones(len(shared)))
