"""The largest smallest distance on eight point sets in the plane, beside the proved optima."""

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import timed, true_value
from benchmarks.quality.report import DiverseCase, Report

#: The optima are for distances rounded to the nearest integer.
TOLERANCE = 0.5


def run(data: Datasets, report: Report) -> None:
    cases = []
    for instance, k, optimum in data.dispersion_optima():
        if report.wants(name := f"{instance} k={k}"):
            X = data.dispersion(instance)
            answer, seconds = timed(kcenter.diversify, X, k, objective="min")
            value = true_value(X, answer.indices, "min", "euclidean")
            case = DiverseCase(name, answer, value, seconds, k, optimum, TOLERANCE)
            cases.append(report.add(case))
    report.target("worst gap %", (case.gap for case in cases), 0.5)
    report.target("worst ratio", (case.ratio for case in cases), 1.2)
    report.target("longest CPU seconds", (case.seconds for case in cases), 5)
