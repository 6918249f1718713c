"""What a window costs: in a real worker, and in harder cases with a clock of our own."""

import asyncio
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import msgspec
import numpy as np
import psutil

from benchmarks.measure import BATCH, timed
from benchmarks.speed.inputs import K, city_like
from benchmarks.speed.report import Run
from benchmarks.speed.workers import arrow_record, beside_a_window
from kcenter_service.config import StreamSettings
from kcenter_service.records.decode import Decoder
from kcenter_service.worker.restore import restore_state
from tests.support.memory_topic import Topic

_PLAIN = {"name": "s", "topic": "s", "coords": ["x", "y", "z"], "k": K}
_WINDOW, _PANE = 60, 5
_WINDOWED = _PLAIN | {"window": _WINDOW, "time": "t"}
_START = 1_800_000_000
_PANES_TIMED, _JITTER = 6, 3 * _PANE


def run(data, report):
    space = city_like(data)[1]
    beside_a_window(space, report)
    for form, per_pane in ((_arrow, 1_000_000), (_arrow, 100_000), (_json, 100_000)):
        for jitter in (0, _JITTER):
            _compare(report, space, form, per_pane, jitter)
    _compare(report, space, _iso_json, 100_000, 0)
    # In a process of its own, where no freed memory is left over to hide growth in.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        sizes = np.array(fresh.submit(_sizes, space[: 100 * BATCH]).result()) / 1e6
    for what, each in zip(("memory", "live saves"), sizes.T, strict=True):
        early, late = each[:10].max(), each.max()
        report.note(f"{what} by 10 and 100 windows", f"{early:.1f}, {late:.1f} MB")
        report.at_most(f"{what}, 100 windows / 10", late / early, 1.1)


def _arrow(rows, times):
    return [arrow_record(rows, t=times.astype("datetime64[ms]"))]


def _json(rows, times):
    pairs = zip(rows.round(3).tolist(), times.tolist(), strict=True)
    return [msgspec.json.encode({"x": x, "y": y, "z": z, "t": t}) for (x, y, z), t in pairs]


def _iso_json(rows, times):
    return _json(rows, np.datetime_as_string(times.astype("datetime64[ms]"), timezone="UTC"))


_NAMES = {_arrow: "Arrow", _json: "JSON", _iso_json: "JSON with ISO times"}


def _fetches(space, form, per_pane, panes, jitter=0):
    """When each batch of points arrives, and its records."""
    random, offset = np.random.default_rng(0), 0
    for at in range(0, per_pane * panes, BATCH):
        seconds = _START + np.arange(at, at + BATCH) * _PANE / per_pane
        times = (1000 * (seconds - random.uniform(0, jitter, BATCH))).astype(np.int64)
        values = form(space[at % len(space) :][:BATCH], times)
        yield seconds[-1], list(enumerate(values, offset))
        offset += len(values)


class _Worker:
    """One partition, saved at the default intervals."""

    def __init__(self, settings):
        stream = StreamSettings(**settings)
        self._now = _START
        self._decoder = Decoder(stream.layout)
        self.state = restore_state(stream, None, 0, lambda: self._now)
        self.topics = Topic(), Topic()
        self._saves = [
            (1, self.topics[0].take_over(), self.state.snapshot),
            (10, self.topics[1].take_over(), self.state.checkpoint),
        ]

    async def read(self, fetches):
        for now, records in fetches:
            before, self._now = self._now, now
            for portion in self._decoder.portions(0, records, None, self.state.timing(dict)):
                self.state.add(*portion)
            for interval, writer, capture in self._saves:
                if now // interval > before // interval:
                    self.state.expire()
                    await writer.write(*capture(writer.reusable_panes()))


def _compare(report, space, form, per_pane, jitter):
    fetches = list(_fetches(space, form, per_pane, _PANES_TIMED, jitter))

    def rate(settings):
        worker = _Worker(settings)
        seconds = timed(asyncio.run, worker.read(fetches))[1]
        assert worker.state.progress.points == per_pane * _PANES_TIMED
        return worker.state.progress.points / seconds

    plain, windowed = np.max([(rate(_PLAIN), rate(_WINDOWED)) for _ in range(3)], axis=0)
    name = f"{_NAMES[form]}, {per_pane:,} a pane" + ", jittered" * bool(jitter)
    report.faster(report.show(Run(name, windowed)), report.show(Run("no window", plain)), 0.5)


def _sizes(space):
    """Resident bytes, and those of the saves that are live, after each of 100 windows."""
    panes, sizes = 3, []
    worker = _Worker(_WINDOWED | {"window": panes * _PANE, "panes": panes})
    fetches = _fetches(space, _arrow, BATCH, 100 * panes)
    for _ in range(100):
        asyncio.run(worker.read(next(fetches) for _ in range(panes)))
        saved = sum(len(value) for topic in worker.topics for value in topic.records.values())
        sizes.append((psutil.Process().memory_info().rss, saved))
    return sizes
