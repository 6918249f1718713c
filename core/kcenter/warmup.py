"""Compiling the kernels ahead of need. The first time takes a while; later they load from disk."""

import numpy as np

from kcenter.jit import always_use_kernels
from kcenter.summary.summary import Summary

#: One metric and width for each index that a summary may use.
_SPACES = ("haversine", 2), ("manhattan", 5), ("angular", 32)


def warm_up(solver: bool) -> None:
    """Run each kernel of the summary once, and with `solver` those of the solver too."""
    always_use_kernels()
    random = np.random.default_rng(0)
    for metric, dimensions in _SPACES:
        summary = Summary(metric, cells=24, diverse=2)
        summary.update(random.random((100, dimensions)), groups=np.arange(100) % 2)
        summary = Summary.from_bytes(summary.to_bytes())
    if solver:
        # Cells with a width get polish and the covering LP, and a tree only if they are many.
        for cells, points in ((12, 40), (1100, 1100)):
            summary = Summary(cells=cells)
            summary.update(random.random((points, 2)))
            summary.solve(k=11, outliers=1, effort="quick" if cells == points else None)
        summary = Summary(diverse=9)
        summary.update(random.random((80, 2)))
        for k in (2, 9):
            summary.diversify(k=k)
        summary.diversify(k=9, objective="min")
