"""Which index suits which points."""

import numpy as np

from kcenter.metrics.base import Metric
from kcenter.metrics.norms import NormMetric
from kcenter.summary.index.base import PivotIndex, Pivots
from kcenter.summary.index.equal import EqualIndex
from kcenter.summary.index.grid import GridIndex
from kcenter.summary.index.scan import ProductIndex, ScanIndex
from kcenter.summary.index.tree import TreeIndex

#: A ball meets 2^d boxes of a grid, which is too many beyond this.
GRID_DIMENSIONS = 3


def index_for(metric: Metric, pivots: Pivots, scale: float) -> PivotIndex:
    """An index over `pivots` for queries that reach no farther than `scale`."""
    dimensions = pivots.vectors.shape[1]
    if scale == 0:
        return EqualIndex(pivots)
    if not isinstance(metric, NormMetric):
        return ScanIndex(pivots, metric)
    reach = float(metric.to_gap(np.array([scale]))[0])
    if metric.uses_products(dimensions):
        return ProductIndex(pivots, metric, reach)
    if dimensions <= GRID_DIMENSIONS:
        return GridIndex(pivots, metric.norm, reach)
    return TreeIndex(pivots, metric.norm)
