"""Every named algorithm on the cities and on Adult, beside the default one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import BATCH, timed, true_radius
from benchmarks.quality.cities import QUOTAS as CONTINENTS
from benchmarks.quality.report import Case, Report, within_quotas
from kcenter.algorithms.steps import parts

CENTERS, OUTLIERS, CELLS = 20, 100, 512
#: The exact and brute-force searches get a sample of this size, and fewer outliers.
FEW, FEW_OUTLIERS = 200, 5
#: Either input would be a single part for MapReduce, which would show nothing of it.
PARTS = 8

#: Each way's settings, and the questions that it takes.
Ways = dict[str, tuple[dict[str, Any], tuple[str, ...]]]
ALL = "k", "quotas", "outliers"
WAYS: Ways = {
    "default": ({}, ALL),
    "one-pass": ({"cells": CELLS}, ALL),
    "gonzalez": ({}, ("k",)),
    "chen": ({}, ("k", "quotas")),
    "sequential": ({"cells": CELLS}, ALL),
    "mapreduce": ({"cells": CELLS}, ALL),
    "doubling": ({"cells": CELLS}, ("k", "outliers")),
    "kale-one-pass": ({}, ALL),
    "kale-two-pass": ({}, ("k", "quotas")),
    "mk-outliers": ({}, ("k", "outliers")),
}
SEARCHES: Ways = {
    "default": ({}, ALL),
    "exact": ({}, ALL),
    "brute-force": ({"algorithm": "kale-one-pass", "extraction": "brute-force"}, ALL),
}


@dataclass
class Input:
    """A source of batches that counts its passes."""

    name: str
    X: np.ndarray
    metric: str
    groups: np.ndarray
    quotas: dict[str, int]
    outliers: int = OUTLIERS
    passes: int = 0

    def __call__(self) -> Iterator[kcenter.Batch]:
        self.passes += 1
        for start in range(0, len(self.X), BATCH):
            rows = slice(start, start + BATCH)
            yield kcenter.Batch(self.X[rows], groups=self.groups[rows])

    def sample(self) -> "Input":
        rows = np.random.default_rng(0).choice(len(self.X), FEW, replace=False)
        few = {"X": self.X[rows], "groups": self.groups[rows], "outliers": FEW_OUTLIERS}
        return replace(self, name=f"{self.name}{FEW}", **few)

    def question(self, kind: str) -> kcenter.Question:
        if kind == "quotas":
            return kcenter.Question(quotas=self.quotas)
        return kcenter.Question(k=CENTERS, outliers=self.outliers if kind == "outliers" else 0)


def _inputs(data: Datasets):
    """The cities come first, since they need no data folder."""
    cities = data.cities()
    yield Input("cities", cities.X, "haversine", cities["continent"], CONTINENTS)
    adult = data.adult()
    yield Input("adult", adult.X, "euclidean", adult["sex"], {"Female": 10, "Male": 10})


# Idle threads of the matrix library would count as CPU time.
@threadpool_limits.wrap(1)
def run(data: Datasets, report: Report) -> None:
    for whole in _inputs(data):
        for source, ways in (whole, WAYS), (whole.sample(), SEARCHES):
            size = math.ceil(len(source.X) / PARTS) * source.X.shape[1]
            with patch.object(parts, "PART_COORDINATES", size):
                for kind in ALL:
                    _compare(source, kind, ways, report)


def _compare(source: Input, kind: str, ways: Ways, report: Report) -> None:
    question, reference = source.question(kind), None
    for way, (given, kinds) in ways.items():
        if kind not in kinds or not report.wants(name := f"{source.name} {kind} {way}"):
            continue
        algorithm = None if way == "default" else way
        settings = {"algorithm": algorithm, "metric": source.metric} | given
        _load_kernels(source, kind, settings)
        source.passes = 0
        answer, seconds = timed(kcenter.solve_source, source, question, **settings)
        radius = true_radius(source.X, answer.indices, source.metric, question.outliers or 0)
        allowed = len(answer.indices) <= CENTERS and (
            kind != "quotas" or within_quotas(source.groups[answer.indices], source.quotas)
        )
        held = f"{answer.cells} cells" if answer.stored is None else f"{answer.stored} stored"
        case = Case(name, answer, radius, seconds, reference, allowed=allowed)
        report.add(case, f"{held}, passes: {source.passes}")
        if way == "default":
            reference = radius


def _load_kernels(source: Input, kind: str, settings: dict[str, Any]) -> None:
    """A run on a few points keeps most of the compiler's time out of the measured one."""
    few = replace(source, X=source.X[:40], groups=source.groups[:40], outliers=1)
    kcenter.solve_source(few, few.question(kind), **settings)
