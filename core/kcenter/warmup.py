"""Compiling the kernels ahead of need. The first time takes a while; later they load from disk."""

import numpy as np

from kcenter.summary.summary import Summary


def warm_up(solver: bool) -> None:
    """Run each kernel of the summary once, and with `solver` those of the solver too."""
    random = np.random.default_rng(0)
    for metric, dimensions in (("haversine", 2), ("manhattan", 5), ("angular", 32)):
        summary = Summary(metric, cells=24, diverse=2)
        summary.update(random.random((100, dimensions)), groups=np.arange(100) % 2)
        summary = Summary.from_bytes(summary.to_bytes())
    if solver:
        for cells in (60, 100):
            summary = Summary(cells=cells, diverse=9)
            summary.update(random.random((80, 2)))
            summary.solve(k=7, outliers=3)
        # Only a larger instance is searched with a tree, and on a selection of its facilities.
        larger = Summary(cells=5000)
        larger.update(random.random((4500, 2)))
        larger.solve(k=3, effort="quick")
        for k in (2, 9):
            summary.diversify(k=k)
        summary.diversify(k=9, objective="min")
