"""Moved."""  # TEMPORARY

from kcenter.solver.solution import CUT_SHORT, unclaimed, unseen_groups, wide_certificate

__all__ = ["CUT_SHORT", "unclaimed", "unseen_groups", "wide_certificate"]
