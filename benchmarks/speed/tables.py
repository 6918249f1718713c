"""Six and fourteen dimensions, beside a compiled scan of as many pivots."""

import numba
import numpy as np

import kcenter
from benchmarks.measure import feed
from benchmarks.speed.inputs import quickest, summarised
from benchmarks.speed.report import Run

_LONG = 1_000_000


def run(data, report):
    for name, X in (("Adult", data.adult().X), ("creditcard", data.creditcard().X)):
        columns = np.ascontiguousarray(X[: feed(kcenter.Summary(), X).cells].T)
        _scan(X[:1], columns)
        seconds = quickest(lambda X=X, columns=columns: _scan(X, columns))[1]
        scan = report.show(Run(f"a scan of {columns.shape[1]:,} pivots", len(X) / seconds))
        report.faster(report.show(summarised(f"kcenter, {name}", X)), scan, 5)

        # The file is only a few times the cells, so most of that pass is finding the scale.
        random = np.random.default_rng(0)
        long = X[random.integers(len(X), size=_LONG)] + random.normal(0, 0.02, (_LONG, X.shape[1]))
        report.faster(report.show(summarised(f"kcenter, a million like {name}", long)), scan, 5)


@numba.njit(fastmath=True)
def _scan(X, columns):
    nearest, gaps = np.empty(len(X), np.int64), np.empty(columns.shape[1])
    for i in range(len(X)):
        for j in range(len(gaps)):
            gaps[j] = 0.0
        for axis in range(X.shape[1]):
            x, column = X[i, axis], columns[axis]
            for j in range(len(gaps)):
                gaps[j] += (column[j] - x) ** 2
        least = 1e300
        for j in range(len(gaps)):
            if gaps[j] < least:
                least, nearest[i] = gaps[j], j
    return nearest
