"""From what a caller names to a metric."""

from kcenter.errors import InputError
from kcenter.metrics.base import Metric, Norm
from kcenter.metrics.bits import BitMetric
from kcenter.metrics.custom import Distance, FunctionMetric
from kcenter.metrics.names import canonical
from kcenter.metrics.norms import NormMetric
from kcenter.metrics.spheres import Angular, Haversine

_BUILT_IN = {
    metric.name: metric
    for metric in (
        NormMetric("euclidean", Norm.SQUARES),
        NormMetric("manhattan", Norm.SUM),
        NormMetric("chebyshev", Norm.MAX),
        Haversine(),
        Angular(),
        BitMetric("jaccard", is_share=True),
        BitMetric("hamming", is_share=False),
    )
}


def resolve(metric: str | Distance | Metric) -> Metric:
    """The metric for a name or a function."""
    if isinstance(metric, Metric):
        return metric
    if callable(metric):
        return FunctionMetric(metric)
    if metric == "precomputed":
        raise InputError("Precomputed distances need all points at once: use kcenter.solve.")
    return _BUILT_IN[canonical(metric)]
