"""What many cells cost: the summary's rate, a worker's saves, and the solver's memory."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import psutil

import kcenter
from benchmarks.measure import BATCH, feed, timed
from benchmarks.speed.inputs import city_like
from benchmarks.speed.report import Run
from benchmarks.speed.workers import arrow_record, deployments

_USUAL, _MANY, _MOST = 4096, 65_536, 262_144
#: Long enough for several of the largest snapshots.
_TRAFFIC_SECONDS = 50


def run(data, report):
    space = city_like(data)[1]
    rates(space, report)
    for cells in (_MANY, _MOST):
        service(space, cells, report)


def rates(space, report):
    """Each size takes its turn in every round, since a host's speed drifts."""
    settled = {cells: kcenter.Summary(cells=cells) for cells in (_USUAL, _MANY)}
    for summary in settled.values():
        for stretch in (1.0001, 1.0002, 1.0003):
            feed(summary, space * stretch)
    streams = {
        "the first 300,000": (lambda cells: kcenter.Summary(cells=cells), space[:300_000], None),
        "the first 3 million": (lambda cells: kcenter.Summary(cells=cells), space, 1 / 3),
        "after 9 million": (lambda cells: _copy(settled[cells]), space, 1 / 3),
    }
    for name, (start, X, target) in streams.items():
        rounds = [[timed(feed, start(cells), X)[1] for cells in settled] for _ in range(5)]
        usual, many = (
            report.show(Run(f"{cells:,} cells, {name}", len(X) / seconds))
            for cells, seconds in zip(settled, np.min(rounds, axis=0), strict=True)
        )
        if target:
            report.faster(many, usual, target)


def _copy(summary):
    return kcenter.Summary.from_bytes(summary.to_bytes())


def service(space, cells, report):
    """Four partitions with full summaries of points with ids, and new records all the time."""
    records = [
        arrow_record(space[at : at + BATCH], id=np.arange(at, at + BATCH))
        for at in range(0, len(space), BATCH)
    ]
    with deployments() as deployed, deployed(cells=cells) as deployment:
        for at in range(0, len(records), 100):
            deployment.send(records[at : at + 100])
        worker, solver = deployment.serve()
        worker.until(lambda: worker.metric("kcenter_worker_points_total") == len(space), "points")
        with _repeating(lambda: deployment.send([arrow_record(space[:10])] * 4), 0.2):
            _traffic(worker, f"4 × {cells:,} cells", report)
            _memory(deployment, solver, f"4 × {cells:,} cells", report)


def _traffic(worker, name, report):
    def saved():
        kinds = ("snapshot", "checkpoint")
        return np.array([worker.metric("kcenter_worker_saved_bytes_total", kind=k) for k in kinds])

    before, start = saved(), time.monotonic()
    time.sleep(_TRAFFIC_SECONDS)
    snapshots, checkpoints = (saved() - before) / (time.monotonic() - start) / 4e6
    figures = f"snapshots {snapshots:.2f}, checkpoints {checkpoints:.2f}"
    report.note(f"{name}, MB/s a partition", figures)
    report.at_most(f"{name}, a partition's snapshots in MB/s", snapshots, 2)


def _memory(deployment, solver, name, report):
    """Two users ask at once, with a picture each as on the page, while the snapshots change."""
    process, sizes = psutil.Process(solver.process.pid), []

    def ask(k):
        solver.get(f"{deployment.route}/cells").raise_for_status()
        return solver.get(f"{deployment.route}/solution", k=k).raise_for_status().json()

    with (
        _repeating(lambda: sizes.append(process.memory_info().rss), 0.02),
        ThreadPoolExecutor(2) as users,
    ):
        answer = list(users.map(ask, (17, 18, 19, 20)))[-1]
    figures = f"{answer['cells']:,} cells, ratio {answer['ratio']:.3f}, {max(sizes) / 1e6:.0f} MB"
    report.note(f"{name}, the solver", figures)
    report.at_most(f"{name}, the solver's peak in GB", max(sizes) / 1e9, 2)


@contextmanager
def _repeating(work, seconds):
    stop = threading.Event()

    def repeat():
        while not stop.wait(seconds):
            work()

    with ThreadPoolExecutor(1) as thread:
        repeated = thread.submit(repeat)
        try:
            yield
        finally:
            stop.set()
            repeated.result()
