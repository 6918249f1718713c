"""Plain k-center on TSPLIB's point sets, against the best published radii."""

from statistics import mean

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import timed, true_radius
from benchmarks.quality.report import Case, Report

#: The radii are published to two decimals.
TOLERANCE = 0.005


def run(data: Datasets, report: Report) -> None:
    cases = []
    for instance, k, published in data.published("tsplib"):
        if report.wants(name := f"{instance} k={k}"):
            X = data.tsplib(instance)
            answer, seconds = timed(kcenter.solve, X, k=k)
            radius, allowed = true_radius(X, answer.indices), len(answer.indices) <= k
            case = Case(name, answer, radius, seconds, published, TOLERANCE, allowed)
            cases.append(report.add(case))
    gaps = [case.gap for case in cases]
    report.target("mean gap in %", [mean(gaps)] if gaps else [], 0.5)
    report.target("worst gap in %", gaps, 3)
    report.target("longest CPU seconds", (case.seconds for case in cases), 30)
