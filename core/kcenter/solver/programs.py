"""Moved."""  # TEMPORARY

from kcenter.solver.highs import cover_rows

__all__ = ["cover_rows"]
