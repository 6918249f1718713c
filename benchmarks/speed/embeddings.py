"""384-dimensional sentence embeddings, beside farthest-first and the bare matrix product."""

import numpy as np

import kcenter
from benchmarks.measure import feed, true_radius
from benchmarks.speed.inputs import numpy_loop, quickest, summarised
from benchmarks.speed.report import Run
from benchmarks.speed.sentences import embeddings
from kcenter.summary.sketch import Sketch

_K, _LONG = 100, 100_000


def run(data, report):
    X, random = embeddings(), np.random.default_rng(0)
    noise = random.normal(0, 0.005, (_LONG, X.shape[1])).astype(np.float32)
    long = X[random.integers(len(X), size=_LONG)] + noise
    long /= np.linalg.norm(long, axis=1, keepdims=True)
    for points in (X, long):
        size = f"{len(points):,}"
        rows, seconds = quickest(lambda points=points: numpy_loop(points, _K))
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
    _one_pass(X, report)


def _one_pass(X, report):
    """The certificate that the ladder gives, and what it costs, in a summary that knows no k."""
    plain, seconds = quickest(lambda: feed(_without_ladder(), X))
    peer = _show(report, "one pass without the ladder", plain, X, seconds)
    summary, seconds = quickest(lambda: feed(kcenter.Summary("angular"), X))
    ours = _show(report, "one pass with the ladder", summary, X, seconds)
    report.faster(ours, peer, 2 / 3)
    report.at_most("certified ratio on embeddings, one partition", ours.ratio, 1.7)
    _show(report, "the same, k = 10", summary, X, seconds, k=10)

    parts = [X[first::4] for first in range(4)]
    summaries, seconds = quickest(lambda: [feed(kcenter.Summary("angular"), p) for p in parts])
    union = kcenter.Summary.union(summaries)
    ours = _show(report, "the same, in four partitions", union, np.vstack(parts), seconds)
    report.at_most("certified ratio on embeddings, four partitions", ours.ratio, 1.8)


def _without_ladder():
    summary = kcenter.Summary("angular")
    return summary._set_sketches(Sketch(summary._sketch.settings), None)


def _show(report, name, summary, X, seconds, k=_K):
    answer = summary.solve(k=k)
    radius = true_radius(X, answer.indices, "angular")
    return report.show(Run(name, len(X) / seconds, radius, answer.ratio))
