"""The Adult census under quotas, against the best of the published fair k-center codes."""

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import timed, true_radius
from benchmarks.quality.report import Case, Report, within_quotas

CENTERS = 20
#: The best radius of any peer, by metric, group and outliers. docs/quality.md names the peers.
BEST_PEER = {
    ("euclidean", "sex", 0): 4.20,
    ("euclidean", "race", 0): 4.39,
    ("euclidean", "sex", 100): 3.15,
    ("euclidean", "race", 100): 3.24,
    ("manhattan", "sex", 0): 8.10,
    ("manhattan", "race", 0): 8.33,
}


def run(data: Datasets, report: Report) -> None:
    adult, gaps = data.adult(), []
    for (metric, column, outliers), peer in BEST_PEER.items():
        if report.wants(name := f"{metric} {column} outliers={outliers}"):
            groups = adult[column]
            quotas = dict.fromkeys(sorted(set(groups)), CENTERS // len(set(groups)))
            question = {"quotas": quotas, "outliers": outliers}
            answer, seconds = timed(
                kcenter.solve, adult.X, metric=metric, groups=groups, **question
            )
            radius = true_radius(adult.X, answer.indices, metric, outliers)
            allowed = within_quotas(groups[answer.indices], quotas)
            gaps.append(report.add(Case(name, answer, radius, seconds, peer, 0.005, allowed)).gap)
    report.target("worst gap to the best peer in %", gaps, -8)
