"""Moved."""  # TEMPORARY

from kcenter.constraints.limits import most_affordable

__all__ = ["most_affordable"]
