"""A real worker with a million live keys: its rate, its memory, and how soon an answer comes."""

import itertools
import statistics
import time

import msgspec
import numpy as np
import psutil

from benchmarks.speed.inputs import city_like
from benchmarks.speed.report import Run
from benchmarks.speed.workers import deployments, drain, rate_of

_KEYS = 1_000_000
_TIMED_ROUNDS = 3
#: Each round moves every key once.
_ROUNDS = 50
_ADDED = "kcenter_worker_points_total"


def run(data, report):
    space, random = city_like(data)[1], np.random.default_rng(0)

    def new_round():
        keys = random.permutation(_KEYS).tolist()
        places = space[random.integers(len(space), size=_KEYS)].round(3).tolist()
        return [
            (b"%d" % key, msgspec.json.encode({"id": key, "x": x, "y": y, "z": z}))
            for key, (x, y, z) in zip(keys, places, strict=True)
        ]

    rounds = [new_round() for _ in range(_TIMED_ROUNDS)]
    with deployments() as deployed:
        with deployed() as deployment:
            for each in rounds:
                _send(deployment, each)
            samples = drain(deployment.start("worker"), _TIMED_ROUNDS * _KEYS)
        plain = report.show(Run("one worker, a plain stream", rate_of(samples)))
        with deployed(latest=True) as deployment:
            _updates(deployment, rounds, plain, report)


def _updates(deployment, rounds, plain, report):
    _send(deployment, rounds[-1])
    worker = deployment.start("worker")
    drain(worker, _KEYS)
    worker.stop()
    for each in rounds:
        _send(deployment, each)
    worker = deployment.start("worker")
    done = len(rounds) * _KEYS
    rate = rate_of(drain(worker, done))
    report.faster(report.show(Run("one worker, updates of a million keys", rate)), plain, 0.5)

    process, sizes = psutil.Process(worker.process.pid), []
    for each in itertools.islice(itertools.cycle(rounds), _ROUNDS - len(rounds)):
        _send(deployment, each)
        sizes.append(process.memory_info().rss)
        worker.until(lambda done=done: worker.metric(_ADDED) >= done, "the round before")
        done += _KEYS
    early, late = max(sizes[:7]), max(sizes)
    report.note(
        "peak memory by 10 and 50 million updates", f"{early / 1e6:.0f}, {late / 1e6:.0f} MB"
    )
    report.at_most("worker memory, 50 million updates / 10", late / early, 1.1)

    solver = deployment.start("solver").ready()

    def fresh(start):
        began = time.monotonic()
        _send(deployment, rounds[0][start : start + 1000])
        answer = solver.get(f"{deployment.route}/solution", fresh=True).json()
        assert answer["points"] == _KEYS
        return time.monotonic() - began

    fresh(0)
    seconds = statistics.median(map(fresh, range(1000, 6000, 1000)))
    report.at_most("seconds from an update to a fresh answer", seconds, 3)


def _send(deployment, records):
    for at in range(0, len(records), 90_000):
        deployment.send_keyed(records[at : at + 90_000])
