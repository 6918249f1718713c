"""The proved optimum for 200 cities, beside spopt's integer program."""

import os

import numpy as np
import pulp
from spopt.locate import PCenter

import kcenter
from benchmarks.measure import distances, true_radius
from benchmarks.speed.inputs import quickest
from benchmarks.speed.report import Run


def run(data, report):
    cities = data.cities()
    X = cities.X[np.argsort(-cities["population"].astype(int), kind="stable")[:200]]
    answer, seconds = quickest(lambda: kcenter.solve(X, k=10, metric="haversine"))
    ours = report.show(Run("kcenter, exact", len(X) / seconds, answer.radius, answer.ratio))
    between = np.array([distances(X, place, "haversine") for place in X])
    # Its solver, CBC, is a child process.
    before = sum(os.times()[:4])
    rows = _spopt(between)
    theirs = sum(os.times()[:4]) - before
    peer = report.show(Run("spopt PCenter", len(X) / theirs, true_radius(X, rows, "haversine")))
    report.note("seconds", f"{seconds:.2f} and {theirs:.1f}")
    report.at_most("certified ratio for 200 cities", answer.ratio, 1)
    report.faster(ours, peer, 50)


def _spopt(between):
    model = PCenter.from_cost_matrix(between, 10).solve(pulp.PULP_CBC_CMD(msg=False))
    return [row for row, opened in enumerate(model.fac_vars) if opened.value() > 0.5]
