"""Narrow floats as the decimals that they were written as.

A float32 of 0.1 is 0.100000001490116, and ten of them would not fit a budget of 1. Its decimal is
the shortest one that gives the same narrow float. Nothing says which of the two was meant, so a
cost takes the smaller and a budget the larger: what fits by either reading is allowed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kcenter.arrays import Array, Floats


def widened_costs(costs: Array) -> Floats:
    """Costs of any real type as float64."""
    wide = costs.astype(float)
    return np.minimum(wide, _decimals(costs)) if _is_narrow(costs) else wide


def widened_budget(budget: Any) -> float:
    """A budget of any NumPy type as a float."""
    given = np.array([budget])
    return max(float(budget), float(_decimals(given)[0])) if _is_narrow(given) else float(budget)


def _is_narrow(values: Array) -> bool:
    return values.dtype.kind == "f" and values.dtype.itemsize < 8


def _decimals(narrow: Array) -> Floats:
    """As printing and parsing each would give, to a rounding of float64, at far less cost."""
    decimals = narrow.astype(float)
    left = np.flatnonzero(np.isfinite(decimals) & (decimals > 0))
    # Every decimal of this many digits survives the narrow type, and three more suffice for all.
    fewest = int(np.finfo(narrow.dtype).precision)
    for digits in range(fewest, fewest + 4):
        values = decimals[left]
        places = digits - 1 - np.floor(np.log10(values))
        # Powers of ten are exact, and their inverses are not.
        up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
        rounded = np.rint(values * up / down) * down / up
        with np.errstate(over="ignore"):
            same = rounded.astype(narrow.dtype) == narrow[left]
        decimals[left[same]] = rounded[same]
        left = left[~same]
    return decimals
