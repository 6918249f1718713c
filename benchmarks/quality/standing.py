"""Centers that stay put as the points change, beside solving anew each time."""

import csv
import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

import kcenter
from benchmarks.datasets import Datasets
from benchmarks.measure import feed, timed, true_radius
from benchmarks.quality.report import Case, Report
from kcenter_service.demo import sunset_stream

STEPS = 20
#: The ids and places of the points at one moment, and the way to ask about them.
Moment = tuple[list[str], np.ndarray, Callable[..., kcenter.Answer]]


def run(data: Datasets, report: Report) -> None:
    X = data.cities().X
    X = X[np.random.default_rng(0).permutation(len(X))]
    for name, moments in (("cities, a stream", _stream), ("cities, a file", _file)):
        changes, excess = _follow(report, name, moments(X), k=50, outliers=20)
        report.target(f"{name}: centers changed in a step", changes, 1)
        report.target(f"{name}: worst radius over a new solve's", excess, 1.05)
    for k, outliers in [(5, 2), (500, 200)]:
        _follow(report, f"cities, k={k}", itertools.islice(_stream(X), 6), k=k, outliers=outliers)
    _follow(report, "the demo's evening", _evening(), k=12)
    _follow(report, "vessels", _vessels(data), k=10)


def _follow(
    report: Report, name: str, moments: Iterable[Moment], **question: int
) -> tuple[list[float], list[float]]:
    """The mean changes of a step, and each step's true radius over that of a new solve."""
    if not report.wants(name):
        return [], []
    kept = anew = None
    changes, changes_anew, excess = [], [], []
    for step, (ids, X, solve) in enumerate(moments):
        before, (anew, seconds) = anew, timed(solve, **question)
        kept, seconds = timed(solve, previous=kept, **question) if kept else (anew, seconds)
        row_of = {each: row for row, each in enumerate(ids)}
        radius, radius_anew = (
            true_radius(
                X,
                [row_of[each.id] for each in answer.centers],
                "haversine",
                question.get("outliers", 0),
            )
            for answer in (kept, anew)
        )
        if before:
            changes.append(len(kept.added))
            changes_anew.append(len({c.id for c in anew.centers} - {c.id for c in before.centers}))
            excess.append(radius / radius_anew)
            note = f"{changes[-1]} changed; {changes_anew[-1]} anew"
            report.add(Case(f"{name} {step}", kept, radius, seconds, radius_anew), note)
    print(
        f"{name}: {np.mean(changes):.2f} centers change in a step, and {np.mean(changes_anew):.2f} "
        f"anew. The radius is {np.mean(excess):.3f} of a new solve's, at most {max(excess):.3f}."
    )
    return [float(np.mean(changes))], excess


def _sizes(X: np.ndarray) -> list[int]:
    """Each is 1% more than the one before, and the last is all."""
    return [round(len(X) / 1.01**left) for left in range(STEPS, -1, -1)]


def _whole(ids: list[str], X: np.ndarray) -> Moment:
    return ids, X, partial(kcenter.solve, X, ids=ids, metric="haversine")


def _file(X: np.ndarray) -> Iterator[Moment]:
    return (_whole(list(map(str, range(size))), X[:size]) for size in _sizes(X))


def _stream(X: np.ndarray) -> Iterator[Moment]:
    """Four partitions with the default cells."""
    parts, ids = (
        [kcenter.Summary("haversine", max_k=500) for _ in range(4)],
        np.arange(len(X)).astype(str),
    )
    for start, end in itertools.pairwise([0, *_sizes(X)]):
        for number, part in enumerate(parts):
            rows = slice(start + number, end, len(parts))
            feed(part, X[rows], ids=ids[rows])
        yield ids[:end].tolist(), X[:end], kcenter.Summary.union(parts).solve


def _evening() -> Iterator[Moment]:
    """A step is one of the window's twelve panes."""
    places, window = sunset_stream.sample(), sunset_stream.WINDOW_SECONDS
    for step in range(STEPS + 1):
        now = window + step * window / 12
        cities = list(sunset_stream.sunsets(places, now - window, now))
        X = np.array([[city["lat"], city["lon"]] for city in cities])
        yield _whole([str(city["id"]) for city in cities], X)


def _vessels(data: Datasets) -> Iterator[Moment]:
    """Each ship's last position, at even steps through the second half of the reports."""
    with data.vessels().open() as file:
        reports = sorted(csv.DictReader(file), key=lambda row: row["BaseDateTime"])
    for end in np.linspace(len(reports) / 2, len(reports), STEPS + 1).astype(int):
        last = {row["MMSI"]: [float(row["LAT"]), float(row["LON"])] for row in reports[:end]}
        yield _whole(list(last), np.array(list(last.values())))
