"""Compiling the kernels ahead of need. The first time takes a while; later they load from disk."""

import numpy as np

from kcenter.jit import always_use_kernels
from kcenter.metrics.products import ProductNearest, Rows, pairs_within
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
    bits = Summary("jaccard", cells=24)
    bits.update(random.random((100, 16)) < 0.5)
    if solver:
        bits.solve(k=2, effort="quick")
        _warm_up_solver(random)
        _warm_up_products(random)


def _warm_up_solver(random: np.random.Generator) -> None:
    def summary_of(points: int, cells: int, diverse: int | None = None) -> Summary:
        summary = Summary(cells=cells, diverse=diverse)
        summary.update(random.random((points, 2)), groups=np.arange(points) % 2)
        return summary

    # Wide cells get polish and the covering LP, a demand among many points gets the exact
    # search, and only many cells get a tree.
    summary_of(40, cells=12).solve(k=3, outliers=1)
    summary_of(130, cells=130).solve(k=2, at_least={0: 1})
    summary_of(1100, cells=1100).solve(k=70, effort="quick")
    summary = summary_of(300, cells=100)
    summary.cover(radius=0.25)
    summary.cover(radius=0.25, k=4)
    summary = summary_of(80, cells=100, diverse=9)
    for k, objective in ((2, "sum"), (9, "sum"), (9, "min")):
        summary.diversify(k=k, objective=objective)


def _warm_up_products(random: np.random.Generator) -> None:
    rows = Rows.of(random.random((40, 32)))
    nearest = ProductNearest(rows, np.full(40, np.inf))
    nearest.add_own(rows.coords, 0)
    nearest.add_farthest(rows.coords, 5)
    pairs_within(rows, rows, 1.0, lambda: True)
