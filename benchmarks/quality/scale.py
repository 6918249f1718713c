"""The world's cities with many centers, outliers and cells: in one pass, and as a whole file."""

import itertools
import time

import numpy as np

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import feed, timed, true_radius
from benchmarks.quality.report import Case, Report, within_quotas

#: Each continent's centers in 20. Antarctica's few stations count as Oceania's.
SHARES = {"AF": 3, "AS": 5, "EU": 2, "NA": 4, "OC": 3, "SA": 3}
#: Cells in each of four summaries, k and outliers; the ratio to reach, and in about what time.
ONE_PASS = [
    (4096, 20, 0, 1.06, 1.25),
    (4096, 100, 0, 1.20, 3),
    (16_384, 100, 0, 1.08, 10),
    (16_384, 250, 0, 1.12, 10),
    (16_384, 20, "1%", 1.15, 10),
    (32_768, 100, 0, 1.06, 10),
]
WHOLE = [(100, 0, 1.05, 12.5), (20, "1%", 1.08, 23)]
#: From one size of summary to the next, an answer may get this much worse by chance.
CHANCE = 1.02


def run(data: Datasets, report: Report) -> None:
    cities = data.cities()
    orders = {
        "shuffled": np.random.default_rng(0).permutation(len(cities.X)),
        "sorted": np.argsort(cities.X[:, 1], kind="stable"),
    }
    continents = np.where(cities["continent"] == "AN", "OC", cities["continent"])
    # Four partitions take the points in turn, and a union numbers them one partition after another.
    dealt = np.concatenate([np.arange(part, len(cities.X), 4) for part in range(4)])
    inputs = {
        name: (cities.X[rows[dealt]], continents[rows[dealt]]) for name, rows in orders.items()
    }
    for cells, k, outliers, ratio, seconds in ONE_PASS:
        question, cases = f"4x{cells} k={k} z={outliers}", []
        for (order, (X, groups)), has_quotas in itertools.product(inputs.items(), (False, True)):
            if report.wants(name := f"{question} {order[:4]}{' q' * has_quotas}"):
                solve = _union(X, groups, cells).solve
                cases.append(_ask(report, name, solve, X, groups, k, outliers, has_quotas))
        _targets(report, question, cases, ratio, seconds)
    _whole_file(report, *inputs["shuffled"])
    _more_cells(report, *inputs["shuffled"])


def _union(X, groups, cells):
    """As four partitions would summarise them."""
    parts = [
        feed(kcenter.Summary("haversine", cells), X[part], groups=groups[part])
        for part in np.array_split(np.arange(len(X)), 4)
    ]
    return kcenter.Summary.union(parts)


def _ask(report, name, solve, X, groups, k, outliers=0, has_quotas=False):
    """The case, and its seconds by the clock, which are fewer than its two threads' CPU seconds."""
    quotas = {group: share * k // 20 for group, share in SHARES.items()}
    quotas["AS"] += k - sum(quotas.values())
    start = time.monotonic()
    answer, cpu = timed(solve, k=k, outliers=outliers, quotas=quotas if has_quotas else None)
    seconds = time.monotonic() - start
    radius = true_radius(X, answer.indices, "haversine", len(X) // 100 if outliers else 0)
    allowed = not has_quotas or within_quotas(groups[answer.indices], quotas)
    case = Case(name, answer, radius, cpu, allowed=allowed and len(answer.indices) <= k)
    return report.add(case, f"{seconds:.1f} s by the clock"), seconds


def _targets(report, question, cases, ratio, seconds):
    report.target(f"{question}, worst ratio", (case.ratio for case, _ in cases), ratio)
    report.target(f"{question}, longest seconds", (spent for _, spent in cases), seconds)


def _whole_file(report, X, groups):
    def solve(**question):
        return kcenter.solve(X, metric="haversine", groups=groups, **question)

    for k, outliers, ratio, seconds in WHOLE:
        if report.wants(name := f"whole k={k} z={outliers}"):
            _targets(
                report, name, [_ask(report, name, solve, X, groups, k, outliers)], ratio, seconds
            )
    if report.wants(name := "whole k=2000"):
        case, seconds = _ask(report, name, solve, X, groups, 2000)
        plain = solve(k=2000, algorithm="gonzalez").radius
        report.target(f"{name}, share of farthest-first's radius", [case.true_radius / plain], 0.85)
        report.target(f"{name}, seconds", [seconds], 20)


def _more_cells(report, X, groups):
    cases = [
        _ask(report, name, _union(X, groups, cells).solve, X, groups, 50)[0]
        for cells in (1024, 4096, 16_384, 32_768, 262_144)
        if report.wants(name := f"more cells 4x{cells} k=50")
    ]
    steps = list(itertools.pairwise(cases))
    report.target(
        "more cells, worst rise of the ratio", (b.ratio / a.ratio for a, b in steps), CHANCE
    )
    rises = (b.true_radius / a.true_radius for a, b in steps)
    report.target("more cells, worst rise of the true radius", rises, CHANCE)
