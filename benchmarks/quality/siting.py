"""`cover` and sites: published optima, spopt in the same run, and the world's airports."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pulp
from spopt.locate import LSCP, MCLP

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import distances, timed
from benchmarks.quality.report import Case, CoverCase, Report
from kcenter.warmup import warm_up

#: For 1,000 points and 200 sites in the unit square: the radius, and k for the most weight.
QUESTIONS = (0.15, None), (0.25, None), (0.1, 20), (0.15, 10)
SEEDS = range(3)
#: So many cities have no airport within 500 km.
REMOTE = 17
AIRPORTS = {
    "fewest 500 km": {"radius": 500, "outliers": REMOTE},
    "most 300 km k=200": {"radius": 300, "k": 200},
}


def run(data: Datasets, report: Report) -> None:
    _beside_spopt(report)
    _airports(data, report)
    _san_francisco(data, report)


def _covered(between: np.ndarray, weights: np.ndarray, answer: kcenter.CoverAnswer) -> float:
    return float(weights[between[:, answer.indices].min(1) <= answer.radius].sum())


def _san_francisco(data: Datasets, report: Report) -> None:
    metres, people, optima = data.san_francisco()
    cases: list[Case | CoverCase] = []
    for row in optima:
        k, optimum = int(row["k"]) if row["k"] else None, float(row["value"])
        if not report.wants(name := f"SF {row['problem']} {row['radius'] or k}"):
            continue
        if row["radius"]:
            radius, given = float(row["radius"]), {"metric": "precomputed", "weights": people}
            answer, seconds = timed(kcenter.cover, metres, radius, k, **given)
            covered = _covered(metres, people, answer)
            cases.append(report.add(CoverCase(name, answer, covered, seconds, optimum)))
        else:
            found, seconds = timed(kcenter.solve, metres, k, metric="precomputed")
            radius = metres[:, found.indices].min(1).max()
            cases.append(report.add(Case(name, found, radius, seconds, optimum, 1e-6)))
    report.target("San Francisco: gap in percent", (case.gap for case in cases), 0)
    report.target("San Francisco: certified ratio", (case.ratio for case in cases), 1)


def _spopt(between: np.ndarray, weights: np.ndarray, radius: float, k: int | None) -> float:
    model = (
        MCLP.from_cost_matrix(between, weights, radius, k)
        if k
        else LSCP.from_cost_matrix(between, radius)
    )
    model.solve(pulp.HiGHS(msg=False, threads=1, gapRel=0), results=False)
    return round(model.problem.objective.value())


def _beside_spopt(report: Report) -> None:
    cases, peer_seconds = [], []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        points, sites, weights = (
            rng.random((1000, 2)),
            rng.random((200, 2)),
            rng.integers(1, 100, 1000),
        )
        between = np.column_stack([distances(points, site) for site in sites])
        for radius, k in QUESTIONS:
            if report.wants(name := f"1000x200 #{seed} r={radius}" + f" k={k}" * bool(k)):
                given = {"metric": "precomputed", "weights": weights}
                answer, seconds = timed(kcenter.cover, between, radius, k, **given)
                optimum, theirs = timed(_spopt, between, weights, radius, k)
                case = CoverCase(name, answer, _covered(between, weights, answer), seconds, optimum)
                cases.append(report.add(case, f"{seconds / theirs:.3f} of spopt's {theirs:.1f} s"))
                peer_seconds.append(theirs)
    shares = [case.seconds / theirs for case, theirs in zip(cases, peer_seconds, strict=True)]
    report.target("beside spopt: gap in percent", (case.gap for case in cases), 0)
    if cases:
        total = sum(case.seconds for case in cases) / sum(peer_seconds)
        report.target("share of spopt's time, over all cases", [total], 0.1)
    report.target("share of spopt's time, in the worst case", shares, 0.1)


def _alone(cities: np.ndarray, airports: np.ndarray, question: dict) -> tuple:
    """The answer, its seconds by the clock and of CPU, and the process's peak in gigabytes."""
    warm_up(solver=True)
    start = time.perf_counter()
    answer, seconds = timed(kcenter.cover, cities, metric="haversine", sites=airports, **question)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return answer, time.perf_counter() - start, seconds, peak


def _airports(data: Datasets, report: Report) -> None:
    for name, question in AIRPORTS.items():
        if not report.wants(name := f"airports {name}"):
            continue
        cities, airports = data.cities().X, data.airports().X
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            answer, clock, seconds, peak = pool.submit(_alone, cities, airports, question).result()
        is_covered = np.zeros(len(cities), bool)
        for site in airports[answer.indices]:
            is_covered |= distances(cities, site, "haversine") <= answer.radius
        case = CoverCase(name, answer, is_covered.sum(), seconds, outliers=REMOTE)
        report.add(case, f"{clock:.1f} s by the clock, {peak:.2f} GB")
        report.target(f"{name}: certified ratio", [case.ratio], 1.05)
        report.target(f"{name}: seconds by the clock", [clock], 20)
        report.target(f"{name}: gigabytes", [peak], 2)
