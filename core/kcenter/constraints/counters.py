"""Moved."""  # TEMPORARY

from kcenter.constraints.quotas import Counters

__all__ = ["Counters"]
