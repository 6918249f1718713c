"""Moved."""  # TEMPORARY

from kcenter.points.batches import join_batches as joined
from kcenter.points.batches import take_rows as rows_of

__all__ = ["joined", "rows_of"]
