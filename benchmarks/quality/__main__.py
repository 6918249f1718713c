"""python -m benchmarks.quality [SUITE...] [--only PATTERN] [--data DIR]"""

import argparse
import sys
from pathlib import Path

import numpy as np

import kcenter
from benchmarks.datasets import Datasets, noting_missing_data
from benchmarks.quality import (
    adult,
    algorithms,
    cities,
    coreset,
    digits,
    dispersion,
    gkd,
    limits,
    pmed,
    scale,
    sellers,
    siting,
    standing,
    texts,
    tsplib,
    vessels,
)
from benchmarks.quality.report import Case, CoverCase, DiverseCase, Report
from kcenter.warmup import warm_up

COVERING = tsplib, pmed, limits, adult, cities, scale, digits, sellers, vessels
COVERING += standing, algorithms
DIVERSITY = gkd, dispersion, coreset, texts
SUITES = {suite.__name__.rpartition(".")[2]: suite for suite in (*COVERING, siting, *DIVERSITY)}
CASES = dict.fromkeys(DIVERSITY, DiverseCase) | {siting: CoverCase}


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.quality",
        description="Hold answers against known optima. Exits with 1 if a certificate is false.",
    )
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--only", metavar="PATTERN", default="", help="cases that match this regex")
    parser.add_argument("--data", metavar="DIR", type=Path, help="by default KCENTER_DATA")
    arguments = parser.parse_args()
    for name in set(arguments.suites) - set(SUITES):
        parser.error(f"there is no suite {name!r}; choose from {', '.join(SUITES)}")

    report, data = Report(arguments.only), Datasets(arguments.data)
    _load_kernels()
    missing = []
    for name in arguments.suites or SUITES:
        report.begin(name, CASES.get(SUITES[name], Case).TITLES)
        with noting_missing_data(name, missing):
            SUITES[name].run(data, report)
    status = report.finish()
    sys.stderr.writelines(missing)
    return status or 2 * bool(missing)


def _load_kernels() -> None:
    """Keep most of the compiler's time out of the first case."""
    warm_up(solver=True)
    X = np.random.default_rng(0).random((300, 2))
    kcenter.solve(X, k=5, outliers=2, cells=64)
    for objective in ("sum", "min"):
        kcenter.diversify(X, k=20, objective=objective, cells=8)
    kcenter.diversify(X, k=70, objective="min")


if __name__ == "__main__":
    sys.exit(main())
