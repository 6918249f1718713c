"""Moved."""  # TEMPORARY

from kcenter.constraints.rules import Facilities

__all__ = ["Facilities"]
