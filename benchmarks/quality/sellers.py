"""A stream in which every point has a seller of its own, and no seller gets two centers."""

import tracemalloc

import numpy as np

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import feed, timed, true_radius
from benchmarks.quality.report import Case, Report, within_quotas

K, QUOTAS = 20, {"*": 1}
SIZES = 100_000, 300_000, 1_000_000
#: Ten times the groups may cost this much more, as the cells are still filling at the first size.
MOST_GROWTH = 2


def run(_: Datasets, report: Report) -> None:
    X = np.random.default_rng(0).random((max(SIZES), 2))
    sellers = np.char.add("seller ", np.arange(len(X)).astype(str))
    stored, peaks = [], []
    for size in SIZES:
        if report.wants(name := f"{size} sellers"):
            tracemalloc.start()
            summary = feed(kcenter.Summary(), X[:size], groups=sellers[:size])
            held, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
            stored.append(len(summary.to_bytes()))
            peaks.append(peak)
            # Tracing slows the pass, so only the question is timed.
            answer, seconds = timed(summary.solve, k=K, quotas=QUOTAS)
            allowed = len(answer.indices) <= K and within_quotas(sellers[answer.indices], QUOTAS)
            radius = true_radius(X[:size], answer.indices)
            sizes = {"stored": stored[-1], "held": held, "peak": peak}
            note = ", ".join(f"{what} {count / 1e6:.1f} MB" for what, count in sizes.items())
            report.add(Case(name, answer, radius, seconds, allowed=allowed), note)
    for what, counts in {"stored bytes": stored, "peak memory": peaks}.items():
        report.target(f"growth of {what}", (n / counts[0] for n in counts[1:]), MOST_GROWTH)
