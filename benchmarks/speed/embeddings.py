"""384-dimensional sentence embeddings, beside farthest-first and the bare matrix product."""

import numpy as np

from benchmarks.measure import true_radius
from benchmarks.speed.inputs import quickest, summarised
from benchmarks.speed.report import Run
from benchmarks.speed.sentences import embeddings

_K, _LONG = 100, 100_000


def run(data, report):
    X, random = embeddings(), np.random.default_rng(0)
    noise = random.normal(0, 0.005, (_LONG, X.shape[1])).astype(np.float32)
    long = X[random.integers(len(X), size=_LONG)] + noise
    long /= np.linalg.norm(long, axis=1, keepdims=True)
    for points in (X, long):
        size = f"{len(points):,}"
        rows, seconds = quickest(lambda points=points: _farthest_first(points))
        radius = true_radius(points, rows, "angular")
        peer = report.show(Run(f"farthest-first on {size}", len(points) / seconds, radius))
        ours = summarised(f"kcenter, {size} in 256 cells", points, "angular", 256, _K)
        report.faster(report.show(ours), peer, 1)

        seconds = quickest(
            lambda: [X[at : at + 1000] @ X[:4096].T for at in range(0, 10_000, 1000)]
        )[1]
        product = report.show(Run("products with 4,096 vectors", 10_000 / seconds))
        ours = summarised(f"kcenter, {size} in 4,096 cells", points, "angular", k=_K)
        report.faster(report.show(ours), product, 0.5)


def _farthest_first(X):
    rows, closeness = [0], X @ X[0]
    while len(rows) < _K:
        rows.append(int(closeness.argmin()))
        np.maximum(closeness, X @ X[rows[-1]], out=closeness)
    return rows
