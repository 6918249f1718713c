"""One pass over handwritten digits in few cells, and the same in fewer dimensions."""

import numpy as np

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import feed, timed, true_radius
from benchmarks.quality.report import Case, Report

CELLS, K = 400, 10


def run(data: Datasets, report: Report) -> None:
    pixels = data.digits().X
    centered = pixels - pixels.mean(axis=0)
    components = centered @ np.linalg.svd(centered, full_matrices=False).Vh.T
    for dimensions in (2, 4, 8, 16, 32):
        if report.wants(name := f"{dimensions} principal components"):
            report.add(_one_pass(name, components[:, :dimensions]))
    if report.wants(name := "64 pixels"):
        report.target("ratio", [report.add(_one_pass(name, pixels)).ratio], 2.8)


def _one_pass(name: str, X: np.ndarray) -> Case:
    answer, seconds = timed(lambda: feed(kcenter.Summary(cells=CELLS), X).solve(k=K))
    radius = true_radius(X, answer.indices)
    return Case(name, answer, radius, seconds, allowed=len(answer.indices) <= K)
