"""A point with several tags fills only one slot."""

import numpy as np
from scipy.sparse import csc_array

from kcenter.arrays import Ints
from kcenter.constraints.base import Constraint, Facilities, Inequalities


class Once(Constraint):
    """Needed only where opening a point twice would help, as it would with `at_least`."""

    name = "one slot for each center"

    def inequalities(self, facilities: Facilities) -> Inequalities:
        rows, matrix = copies_of(facilities.rows)
        shared = np.flatnonzero((matrix.sum(1) > 1) & (rows >= 0))
        return Inequalities(rows[shared].tolist(), matrix[shared], np.ones(len(shared)))


def copies_of(rows: Ints) -> tuple[Ints, csc_array]:
    """The distinct points among some facilities' rows, and which facilities each point is."""
    distinct, point = np.unique(rows, return_inverse=True)
    columns = np.ones(len(rows)), point, np.arange(len(rows) + 1)
    return distinct, csc_array(columns, shape=(len(distinct), len(rows)))
