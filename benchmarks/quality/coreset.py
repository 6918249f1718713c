"""One-pass coresets of 200,000 points or more under quotas, beside local search on all of them."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import feed, peak_megabytes, timed, true_value
from benchmarks.quality.amt import RESTARTS, amt
from benchmarks.quality.cities import QUOTAS as CONTINENTS
from benchmarks.quality.report import DiverseCase, Report, within_quotas

CLUSTERS = 100
QUOTAS = dict.fromkeys("abcde", 4)


def clustered(size: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian clusters, a quarter as wide as their middles are spread, and uneven groups."""
    random = np.random.default_rng(dimensions)
    middles = random.normal(0, 4, (CLUSTERS, dimensions))
    X = middles[random.integers(CLUSTERS, size=size)] + random.normal(size=(size, dimensions))
    return X, random.choice(list(QUOTAS), size, p=[0.5, 0.25, 0.15, 0.08, 0.02])


def _inputs(data: Datasets) -> Iterator[tuple[str, np.ndarray, np.ndarray, dict[str, int], str]]:
    cities = data.cities()
    yield "cities", cities.X, cities["continent"].astype(str), CONTINENTS, "haversine"
    for size, dimensions in (200_000, 10), (200_000, 25), (1_000_000, 10):
        yield f"n={size} d={dimensions}", *clustered(size, dimensions), QUOTAS, "euclidean"


def _one_pass(X, groups, quotas, metric) -> kcenter.DiverseAnswer:
    return kcenter.diversify(X, groups=groups, quotas=quotas, metric=metric, algorithm="one-pass")


def _summary(X, groups, quotas, metric) -> kcenter.DiverseAnswer:
    summary = kcenter.Summary(metric, diverse=sum(quotas.values()))
    return feed(summary, X, groups=groups).diversify(quotas=quotas)


# Idle threads of the matrix library would count as CPU time.
@threadpool_limits.wrap(1)
def run(data: Datasets, report: Report) -> None:
    ways = {"one-pass": _one_pass, "summary": _summary}
    gaps: dict[str, list[float]] = {way: [] for way in ways}
    for name, *given in _inputs(data):
        if not (wanted := [way for way in ways if report.wants(f"{name} {way}")]):
            continue
        X, groups, quotas, metric = given
        (rows, shares), seconds = timed(amt, *given)
        reference = true_value(X, rows, "sum", metric)
        peer = (
            f"AMT {seconds:.1f} s for {RESTARTS} starts (worst {100 * min(shares):.2f}%), "
            f"{peak_megabytes(partial(amt, *given)):.0f} MB"
        )
        for way in wanted:
            # The traced run goes first, which keeps the compiler out of the time; and a short
            # run before it keeps the compiler out of the memory.
            ways[way](X[::10], groups[::10], quotas, metric)
            peak = peak_megabytes(partial(ways[way], *given))
            answer, seconds = timed(ways[way], *given)
            value = true_value(X, answer.indices, "sum", metric)
            allowed = within_quotas(groups[answer.indices], quotas)
            case = DiverseCase(
                f"{name} {way}", answer, value, seconds, len(rows), reference, allowed=allowed
            )
            gaps[way].append(report.add(case, f"{answer.cells} cells, {peak:.0f} MB; {peer}").gap)
    for way, figures in gaps.items():
        report.target(f"worst gap % of {way}", figures, 1)
