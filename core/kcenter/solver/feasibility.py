"""Moved."""  # TEMPORARY

from kcenter.solver.start import first_centers

__all__ = ["first_centers"]
