"""python -m benchmarks.speed [SUITE...] [--data DIR] [--plot FILE]"""

import argparse
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.datasets import Datasets, noting_missing_data
from benchmarks.speed import (
    cells,
    embeddings,
    exact,
    farthest,
    fingerprints,
    formats,
    globe,
    latest,
    mapreduce,
    orders,
    questions,
    standing,
    start,
    tables,
    windows,
    workers,
)
from benchmarks.speed.plot import plot
from benchmarks.speed.report import Report
from kcenter.warmup import warm_up

_SUITES = (
    globe,
    cells,
    tables,
    embeddings,
    farthest,
    fingerprints,
    orders,
    exact,
    questions,
    workers,
    formats,
    latest,
    standing,
    windows,
    start,
    mapreduce,
)
SUITES = {suite.__name__.rpartition(".")[2]: suite.run for suite in _SUITES}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--data", metavar="DIR", type=Path, help="by default KCENTER_DATA")
    parser.add_argument("--plot", metavar="FILE", type=Path, help="draw the globe suite")
    arguments = parser.parse_args()
    for name in set(arguments.suites) - set(SUITES):
        parser.error(f"there is no suite {name!r}; choose from {', '.join(SUITES)}")

    report, data = Report(), Datasets(arguments.data)
    warm_up(solver=True)
    missing = []
    for name in arguments.suites or SUITES:
        print(f"\n{name}", flush=True)
        with threadpool_limits(1), noting_missing_data(name, missing):
            SUITES[name](data, report)
    if arguments.plot:
        plot(report.plotted, arguments.plot)
    print("", *report.verdicts, sep="\n")
    sys.stderr.writelines(missing)
    return 2 * bool(missing)


if __name__ == "__main__":
    sys.exit(main())
