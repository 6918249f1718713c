"""One pass over the world's cities, in four orders, under continent quotas."""

import numpy as np

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import feed, timed, true_radius
from benchmarks.quality.report import Case, Report, within_quotas

QUOTAS = {"AF": 3, "AN": 0, "AS": 4, "EU": 2, "NA": 4, "OC": 3, "SA": 2}
#: The certified ratio to reach, by the number of outliers.
TARGETS = {0: 1.10, 100: 1.25}


def run(data: Datasets, report: Report) -> None:
    cities = data.cities()
    orders = {
        "shuffled": np.random.default_rng(0).permutation(len(cities.X)),
        "file order": np.arange(len(cities.X)),
        "by latitude": np.argsort(cities.X[:, 0], kind="stable"),
        "by longitude": np.argsort(cities.X[:, 1], kind="stable"),
    }
    for outliers, most in TARGETS.items():
        ratios = []
        for order, rows in orders.items():
            if report.wants(name := f"{order} outliers={outliers}"):
                X, groups = cities.X[rows], cities["continent"][rows]
                summary, reading = timed(feed, kcenter.Summary("haversine"), X, groups=groups)
                answer, solving = timed(summary.solve, quotas=QUOTAS, outliers=outliers)
                radius = true_radius(X, answer.indices, "haversine", outliers)
                allowed = within_quotas(groups[answer.indices], QUOTAS)
                case = Case(name, answer, radius, reading + solving, allowed=allowed)
                ratios.append(report.add(case, f"{answer.cells} cells").ratio)
        report.target(f"worst ratio with {outliers} outliers", ratios, most)
