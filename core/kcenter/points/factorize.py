"""Moved."""  # TEMPORARY

from kcenter.points.columns import factorize

__all__ = ["factorize"]
