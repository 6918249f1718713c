"""The most different sentences by their embeddings, beside every strategy of pyversity."""

import itertools

import numpy as np
from threadpoolctl import threadpool_limits

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import timed, true_value
from benchmarks.quality.report import DiverseCase, Report
from benchmarks.speed.sentences import embeddings

#: pyversity's `cover` fills a square matrix, and goes through it for every point that it picks.
_MOST_TO_COVER = 2_000


# Idle threads of the matrix library would count as CPU time.
@threadpool_limits.wrap(1)
def run(_: Datasets, report: Report) -> None:
    sentences, gaps = embeddings(), []
    for size, k in itertools.product((_MOST_TO_COVER, len(sentences)), (10, 100)):
        names = {objective: f"{objective} n={size} k={k}" for objective in ("sum", "min")}
        if not (names := {key: name for key, name in names.items() if report.wants(name)}):
            continue
        X = sentences[:size]
        picks = _pyversity(X, k)
        for objective, name in names.items():
            reference, strategy, peer_seconds = max(
                (true_value(X, rows, objective, "angular"), strategy, seconds)
                for strategy, (rows, seconds) in picks.items()
            )
            answer, seconds = timed(kcenter.diversify, X, k, objective=objective, metric="angular")
            value = true_value(X, answer.indices, objective, "angular")
            case = DiverseCase(name, answer, value, seconds, k, reference)
            note = f"{answer.search}; pyversity's {strategy} {peer_seconds:.3f} s"
            gaps.append(report.add(case, note).gap)
    report.target("worst gap %", gaps, 0)


def _pyversity(X: np.ndarray, k: int) -> dict[str, tuple[list[int], float]]:
    """Each strategy's rows and time, at full diversity and with all rows equally relevant."""
    import pyversity

    picks = {}
    for strategy in pyversity.Strategy:
        if strategy != pyversity.Strategy.COVER or len(X) <= _MOST_TO_COVER:
            result, seconds = timed(pyversity.diversify, X, np.ones(len(X)), k, strategy, 1.0)
            if len(set(result.indices)) == k:
                picks[strategy.value] = result.indices.tolist(), seconds
    return picks
