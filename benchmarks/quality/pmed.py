"""OR-Library's graphs as precomputed distances, against their published optima."""

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import timed
from benchmarks.quality.report import Case, Report


def run(data: Datasets, report: Report) -> None:
    missed = []
    for instance, k, optimum in data.published("pmed"):
        if report.wants(name := f"{instance} k={k}"):
            between = data.pmed(instance)
            answer, seconds = timed(kcenter.solve, between, k=k, metric="precomputed")
            radius = float(between[:, answer.indices].min(axis=1).max())
            case = Case(name, answer, radius, seconds, optimum, allowed=len(answer.indices) <= k)
            missed.append(report.add(case).gap > 0)
    report.target("optima not reached", [sum(missed)] if missed else [], 0)
