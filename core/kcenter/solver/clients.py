"""Moved."""  # TEMPORARY

from kcenter.solver.instance import Clients, first_beyond_outliers

__all__ = ["Clients", "first_beyond_outliers"]
