"""How soon a real solver gives the standing answer, and what idle streams cost."""

import statistics
import time

import psutil

from benchmarks.speed.inputs import city_like
from benchmarks.speed.workers import arrow_records, deployments, full_rate_ingest, send_cycled

_IDLE_STREAMS, _IDLE_SECONDS = 50, 20
#: The solver's default, which a test's deployment would turn off.
_SHARE = 0.1


def run(data, report):
    records = arrow_records(city_like(data)[1])
    with deployments() as deployed:
        with deployed(k=50, outliers=20, solve_share=_SHARE) as deployment:
            _latency(deployment, records, report)
        with deployed() as deployment:
            _idle(deployment, report)


def _latency(deployment, records, report):
    solver = deployment.serve()[1]
    point = {"x": 0, "y": 0, "z": 0}

    def median(what, request, count):
        def seconds():
            began = time.monotonic()
            request().raise_for_status()
            return time.monotonic() - began

        figure = statistics.median(seconds() for _ in range(count))
        report.note(what, f"{1000 * figure:,.1f} ms")
        return figure

    def get(route, **query):
        return solver.get(f"{deployment.route}/{route}", **query)

    def fresh(route):
        deployment.send(records[:4])
        return get(route, fresh=True)

    def assign(**query):
        return solver.post(f"{deployment.route}/assign", json=point, params=query)

    send_cycled(deployment, records, len(records))
    fresh("centers")
    seconds = median("from publishing to a fresh standing answer", lambda: fresh("centers"), 9)
    median("from publishing to a fresh solution", lambda: fresh("solution"), 3)
    # About a second, since the next snapshot may take that long.
    report.at_most("seconds from publishing to a fresh standing answer", seconds, 1.25)
    with full_rate_ingest(deployment, records):
        for what, standing, anew in [
            ("reading", lambda: get("centers"), lambda: get("solution")),
            ("assigning", lambda: assign(standing=True), assign),
        ]:
            seconds = median(f"{what} at full-rate ingest, standing", standing, 101)
            peer = median(f"{what} at full-rate ingest, anew", anew, 3)
            report.at_most(f"{what}: standing / anew", seconds / peer, 0.01)
    median("reading with no ingest, standing", lambda: get("centers"), 101)
    median("assigning with no ingest, standing", lambda: assign(standing=True), 101)


def _idle(deployment, report):
    streams = [deployment, *(deployment.add_neighbour() for _ in range(_IDLE_STREAMS - 1))]
    deployment.configure(solve_share=_SHARE)
    began = time.monotonic()
    worker, solver = deployment.serve()
    report.note(f"{_IDLE_STREAMS} new streams are ready in", f"{time.monotonic() - began:.1f} s")
    for each in streams:
        each.publish(3)
    for each in streams:
        solver.get(f"{each.route}/centers", fresh=True).raise_for_status()
    time.sleep(_IDLE_SECONDS / 2)
    processes = [psutil.Process(each.process.pid) for each in (worker, solver)]
    before = [sum(each.cpu_times()[:2]) for each in processes]
    time.sleep(_IDLE_SECONDS)
    for name, each, used in zip(("worker", "solver"), processes, before, strict=True):
        share = (sum(each.cpu_times()[:2]) - used) / _IDLE_SECONDS
        report.note(f"the {name}, while they are idle", f"{share:.3f} of a core")
