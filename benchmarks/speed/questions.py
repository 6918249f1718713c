"""What a new question costs the solver: opening the snapshots, their union, and solving."""

import tracemalloc

import numpy as np

import kcenter
from benchmarks.measure import feed
from benchmarks.speed.inputs import city_like, quickest


def run(data, report):
    degrees, _, continents = city_like(data)

    def snapshots(partitions, points):
        size, stored = min(points, len(degrees)) // partitions, []
        for part in (slice(n * size, (n + 1) * size) for n in range(partitions)):
            summary, random = kcenter.Summary("haversine"), np.random.default_rng(part.start)
            while summary.points < points // partitions:
                moved = degrees[part] * (1 - 1e-3 * random.random(2))
                left = points // partitions - summary.points
                feed(summary, moved[:left], groups=continents[part][:left])
            stored.append(summary.snapshot().to_bytes())
        return stored

    def ask(name, stored, k=20):
        answer, seconds = quickest(lambda: _answer(stored, k))
        figures = f"{seconds:.2f} s, {answer.cells:,} cells, ratio {answer.ratio:.3f}"
        report.note(name, f"{figures}, snapshots of {np.mean(list(map(len, stored))) / 1e3:.0f} kB")
        return seconds

    million, many = snapshots(4, 10**6), snapshots(64, 3 * 10**6)
    seconds = ask("4 partitions, a million points", million)
    report.at_most("seconds for a new question", seconds, 2.2)
    # The search grows as the square root of k.
    report.at_most("k = 100 / k = 20", ask("the same, k = 100", million, 100) / seconds, 2.4)
    later = ask("4 partitions, 100 million points", snapshots(4, 10**8))
    report.at_most("100 million points / a million", later / seconds, 1.25)
    report.at_most("64 partitions / 4", ask("64 partitions", many) / seconds, 2)
    for name, stored in (("4", million), ("64", many)):
        tracemalloc.start()
        _answer(stored, 20)
        report.note(
            f"peak memory, {name} partitions", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
        )
        tracemalloc.stop()


def _answer(stored, k):
    union = kcenter.Summary.union([kcenter.Summary.from_bytes(data) for data in stored])
    return union.solve(k=k, outliers=100)
