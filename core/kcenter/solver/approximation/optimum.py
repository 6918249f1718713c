"""Moved."""  # TEMPORARY

from kcenter.solver.approximation.bisection import optimum

__all__ = ["optimum"]
