"""The service on a real broker: a worker's rate and memory, and how soon answers come."""

import asyncio
import itertools
import os
import statistics
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import msgspec
import numpy as np
import psutil
import pyarrow as pa
from aiokafka import AIOKafkaConsumer

import kcenter
from benchmarks.measure import BATCH, feed, timed
from benchmarks.speed.inputs import city_like
from benchmarks.speed.report import Run
from kcenter_service.broker import local_broker
from tests.support.deployment import Deployment
from tests.support.records import as_arrow

_STREAM = {"coords": ["x", "y", "z"], "dimensions": 3, "partitions": 4, "cells": 4096, "k": 20}
_USUAL_PACE = {
    "KCENTER_WORKER__SNAPSHOT_INTERVAL": "1",
    "KCENTER_WORKER__CHECKPOINT_INTERVAL": "10",
}
#: It ends at the newest record, so that none of a backlog is late.
_WINDOW = {"window": 12, "window_end": "event"}
_RECORDS, _POINTS_A_SECOND = 6000, 5_000_000
_POINTS = "kcenter_worker_points_total"


def run(data, report):
    space = city_like(data)[1]
    records = arrow_records(space)
    with deployments() as deployed:
        with deployed() as deployment:
            _json(deployment, space, report)
        with deployed() as deployment:
            _arrow(deployment, space, records, report)
        with deployed() as deployment:
            _more_workers(deployment, records, report)
        with deployed() as deployment:
            _latency(deployment, records, report)


def beside_a_window(space, report):
    """A real worker on the same records, with no window and with panes of one second."""
    records, some = arrow_records(space), space[:1_000_000]
    timed_window = _WINDOW | {"time": "t"}
    cases = {
        "Arrow": (lambda to: send_cycled(to, records, _RECORDS), _RECORDS * BATCH, _WINDOW),
        "Arrow, jittered": (lambda to: _send_jittered(to, space), _RECORDS * BATCH, timed_window),
        "JSON": (lambda to: send_json(to, some), len(some), _WINDOW),
    }
    with deployments() as deployed:
        for case, (send, total, window) in cases.items():
            runs = []
            for name, more in (("no window", {}), ("window", window)):
                with deployed(**more) as deployment:
                    send(deployment)
                    rate = rate_of(drain(deployment.start("worker"), total))
                runs.append(report.show(Run(f"one worker, {case}, {name}", rate)))
            report.faster(runs[1], runs[0], 0.5)


def arrow_record(rows, **more):
    """One record of points in x, y and z, with `more` columns."""
    return as_arrow(pa.table(dict(zip("xyz", rows.T.copy(), strict=True)) | more))


def arrow_records(space):
    return [arrow_record(space[at : at + BATCH]) for at in range(0, len(space), BATCH)]


def _send_jittered(deployment, space):
    """About as many points a second as a worker can read, each up to three panes old."""
    random, start = np.random.default_rng(0), time.time() - 3600

    def record(at):
        seconds = start + at / _POINTS_A_SECOND - random.uniform(0, 3, BATCH)
        times = (1000 * seconds).astype("datetime64[ms]")
        return arrow_record(space[at % len(space) :][:BATCH], t=times)

    for first in range(0, _RECORDS * BATCH, 100 * BATCH):
        deployment.send(list(map(record, range(first, first + 100 * BATCH, BATCH))))


@contextmanager
def deployments():
    """A function that deploys a stream on it."""
    with (
        tempfile.TemporaryDirectory() as folder,
        local_broker(0, folder) as bootstrap,
        mock.patch.dict(os.environ, _USUAL_PACE),
    ):

        @contextmanager
        def deployed(**more):
            with Deployment(bootstrap, Path(folder), **_STREAM | more) as deployment:
                # A first worker makes the topics.
                deployment.start("worker").ready().stop()
                yield deployment

        yield deployed


def send_cycled(deployment, records, count):
    values = itertools.islice(itertools.cycle(records), count)
    while batch := list(itertools.islice(values, 100)):
        deployment.send(batch)


def _cpu(worker):
    return sum(psutil.Process(worker.process.pid).cpu_times()[:2])


def drain(worker, total):
    """Points, CPU seconds and resident bytes, from the first point counted to the last."""
    samples = []
    while not samples or samples[-1][0] < total:
        time.sleep(0.25)
        if points := worker.metric(_POINTS):
            samples.append(
                (points, _cpu(worker), psutil.Process(worker.process.pid).memory_info().rss)
            )
    return samples


def rate_of(samples):
    return (samples[-1][0] - samples[0][0]) / (samples[-1][1] - samples[0][1])


def send_json(deployment, space, encode=msgspec.json.encode):
    """A record for each point. `encode` may write it as something else."""
    for at in range(0, len(space), 50_000):
        rows = enumerate(space[at : at + 50_000].round(3).tolist(), at)
        deployment.send(encode({"id": n, "x": x, "y": y, "z": z}) for n, (x, y, z) in rows)


def _json(deployment, space, report):
    send_json(deployment, space)
    seconds = timed(asyncio.run, bare_loop(deployment, len(space), msgspec.json.decode))[1]
    bare = report.show(Run("a bare aiokafka loop", len(space) / seconds))
    samples = drain(deployment.start("worker"), len(space))
    report.faster(report.show(Run("one worker, JSON", rate_of(samples))), bare, 0.5)


async def bare_loop(deployment, total, parse):
    options = {"bootstrap_servers": deployment.bootstrap, "auto_offset_reset": "earliest"}
    async with AIOKafkaConsumer(deployment.name, **options) as consumer:
        while total:
            for records in (await consumer.getmany(timeout_ms=100)).values():
                total -= len([parse(record.value) for record in records])


def _arrow(deployment, space, records, report):
    send_cycled(deployment, records, 10**8 // BATCH)
    seconds = timed(asyncio.run, bare_loop(deployment, 10**8 // BATCH, len))[1]
    report.show(Run("a bare aiokafka loop that only fetches", 10**8 / seconds))
    # As many points as the worker reads, half before and half after, since a host's speed drifts.
    summary, helping = kcenter.Summary(), space[: 10**8 // 40]
    seconds = timed(lambda: [feed(summary, helping) for _ in range(20)])[1]
    samples = drain(deployment.start("worker"), 10**8)
    seconds += timed(lambda: [feed(summary, helping) for _ in range(20)])[1]
    alone = report.show(Run("Summary.update alone", summary.points / seconds))
    report.faster(report.show(Run("one worker, Arrow", rate_of(samples))), alone, 0.5)
    first = max(10**7, samples[0][0])
    early = max(memory for points, _, memory in samples if points <= first)
    late = max(memory for _, _, memory in samples)
    report.note(
        "peak memory by 10 and 100 million points", f"{early / 1e6:.0f}, {late / 1e6:.0f} MB"
    )
    report.at_most("worker memory, 100 million points / 10", late / early, 1.1)


def _more_workers(deployment, records, report):
    workers, runs = [], []
    for count in (1, 4):
        workers += [deployment.start("worker") for _ in range(count - len(workers))]
        for worker in workers:
            worker.until(
                lambda worker=worker, count=count: worker.partitions == 4 // count, "a share"
            )
        # The first helping finds the scale.
        for helping in (4 * 10**6, 2 * 10**7):
            goal = sum(worker.metric(_POINTS) for worker in workers) + helping
            before = sum(map(_cpu, workers))
            send_cycled(deployment, records, helping // BATCH)
            while sum(worker.metric(_POINTS) for worker in workers) < goal:
                time.sleep(0.25)
        runs.append(
            report.show(Run(f"{count} at work", helping / (sum(map(_cpu, workers)) - before)))
        )
    report.faster(runs[1], runs[0], 0.8)


def _latency(deployment, records, report):
    solver = deployment.serve()[1]

    def ask(route="/solution", **question):
        start = time.monotonic()
        solver.get(deployment.route + route, **question).raise_for_status()
        return time.monotonic() - start

    def fresh():
        start = time.monotonic()
        deployment.send(records[:4])
        ask(outliers=100, fresh=True)
        return time.monotonic() - start

    def median(what, measure, count):
        report.note(what, f"{statistics.median(measure() for _ in range(count)):.3f} s")

    send_cycled(deployment, records, len(records))
    fresh()
    median("from publishing to a fresh answer", fresh, 5)
    median("a repeated question", lambda: ask(outliers=100), 21)
    with full_rate_ingest(deployment, records):
        median("a question during full-rate ingest", lambda: ask(outliers=100), 3)
        median("a stream's counts during full-rate ingest", lambda: ask(""), 11)


@contextmanager
def full_rate_ingest(deployment, records):
    """Publish as fast as Kafka takes the records, from two seconds before the block to its end."""
    stop = threading.Event()

    def flood():
        # Bounded, should the questions hang.
        for _ in range(300):
            if not stop.is_set():
                send_cycled(deployment, records, 100)

    feeder = threading.Thread(target=flood)
    feeder.start()
    try:
        time.sleep(2)
        yield
    finally:
        stop.set()
        feeder.join()
