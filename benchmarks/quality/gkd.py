"""The largest sum of distances on MDPLIB's GKD-c instances, beside the best known."""

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import timed, true_value
from benchmarks.quality.report import DiverseCase, Report

#: The published sums were added up in single precision.
TOLERANCE = 0.02


def run(data: Datasets, report: Report) -> None:
    gaps = []
    for name, k, best in data.best_sums():
        if report.wants(name):
            X = data.gkd(name)
            answer, seconds = timed(kcenter.diversify, X, k)
            value = true_value(X, answer.indices, "sum", "euclidean")
            case = DiverseCase(name, answer, value, seconds, k, best, TOLERANCE)
            gaps.append(report.add(case, answer.search).gap)
    report.target("worst gap %", gaps, 0.01)
