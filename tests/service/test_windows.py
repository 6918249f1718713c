"""Windows from records to answers, with clocks of our own, against brute force on each span."""

import json
import math
import os
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

import numpy as np
import pytest

import kcenter
from kcenter.errors import FormatError
from kcenter.question import DiverseQuestion
from kcenter.window import EPOCH, SECOND
from kcenter_service.config import StreamSettings
from kcenter_service.kafka.manifest import fingerprint
from kcenter_service.records.decode import Decoder
from kcenter_service.server.view import View
from kcenter_service.worker.restore import restore_state
from tests.core.brute_force import STREAM_LIMITS, at_most, random_problem
from tests.core.diverse_force import diverse_problem
from tests.support.memory_topic import Topic
from tests.support.records import as_arrow

SEEDS = int(os.environ.get("KCENTER_TEST_SEEDS", "4"))
START = 1_800_000_000 * SECOND
MICROSECOND = timedelta(microseconds=1)
#: The setting that names each of a problem's columns.
SETTINGS = {"tags": "tags", "costs": "cost", "weights": "weight", "eligible": "eligible"}


def seeds(case):
    """Each case has its own, so that together they meet every metric and objective."""
    for seed in range(sum(case.encode()), sum(case.encode()) + SEEDS):
        print("seed", seed)
        yield seed


def stream_of(**names):
    plain = {"name": "s", "topic": "s", "coords": ["x"], "dimensions": 1, "time": "t"}
    return StreamSettings(**plain | names)


def at(time, **fields):
    return {"x": [0.0], "t": (EPOCH + time * MICROSECOND).isoformat()} | fields


class Partition:
    """A topic's partition with the worker that holds it, and what each point's fate must be."""

    def __init__(self, stream, now=START):
        self.stream, self.now = stream, now
        self.records, self.times = [], []
        self.checkpoints, self.snapshots = Topic(), Topic()
        #: The times that were not rejected, by record: as read, as checkpointed, and as shown.
        self._taken, self._checkpointed, self.shown = [], [], []
        self.restart()

    def restart(self):
        checkpoint = self.checkpoints.furthest()
        self.state = restore_state(self.stream, checkpoint, 0, lambda: self.now / SECOND)
        self._writers = {
            topic: topic.take_over(fingerprint=fingerprint(self.stream))
            for topic in (self.checkpoints, self.snapshots)
        }
        self._taken = list(self._checkpointed)
        self._read()

    def publish(self, *points, arrow=False):
        self.records.append(as_arrow(list(points)) if arrow else json.dumps(points).encode())
        self.times.append([(point.get("id"), microseconds(point["t"])) for point in points])
        self._read()

    def _read(self):
        records = list(enumerate(self.records))[self.state.progress.offset :]
        decoder, window = Decoder(self.stream.layout), self.stream.time_window
        for portion in decoder.portions(0, records, None, self.state.timing(dict)):
            assert {reject.cause for reject in portion[0].rejects} <= {"future"}
            self.state.add(*portion)
        for offset, _ in records:
            latest = self.now + max(window.pane, min(300 * SECOND, window.length))
            self._taken.append([pair for pair in self.times[offset] if pair[1] <= latest])

    async def checkpoint(self):
        if await self._save(self.checkpoints, self.state.checkpoint):
            self._checkpointed = list(self._taken)

    async def snapshot(self):
        if await self._save(self.snapshots, self.state.snapshot):
            self.shown = list(self._taken)
        return self.snapshots.furthest()

    async def _save(self, topic, capture):
        self.state.expire()
        writer = self._writers[topic]
        if behind := writer.is_behind(self.state.progress):
            await writer.write(*capture(writer.reusable_panes()))
        return behind


def microseconds(text):
    return (datetime.fromisoformat(text) - EPOCH) // MICROSECOND


async def view_of(partitions, last, now):
    snapshots = {n: save for n, each in enumerate(partitions) if (save := await each.snapshot())}
    return View(partitions[0].stream, len(partitions), snapshots).within(last, now / SECOND)


def settings_and_points(problem):
    """A problem as a stream's settings and its points, whose ids are their rows."""
    names = {"id": "id", "metric": problem.metric, "dimensions": problem.X.shape[1]}
    points = [{"id": str(row), "x": x} for row, x in enumerate(problem.X.tolist())]
    for column, values in problem.columns.items():
        if column == "groups":
            values = [(value,) if isinstance(value, str) else value for value in values]
            names["group"] = ["outer", "inner"][: len(values[0])]
            fields = [dict(zip(names["group"], value, strict=True)) for value in values]
        else:
            names[SETTINGS[column]] = column
            fields = [{column: np.asarray(value).tolist()} for value in values]
        points = [point | more for point, more in zip(points, fields, strict=True)]
    return names, points


async def histories(seed, problem, **names):
    """Publish a problem's points amid mishaps. Gives views, each with the rows of its span."""
    rng = np.random.default_rng([seed, len(problem.X), *problem.X.tobytes()[:8]])
    settings, points = settings_and_points(problem)
    length, panes = int(rng.choice([7, 60, 3600])) * SECOND, int(rng.choice([1, 3, 12]))
    by_events, skewed = rng.random() < 0.35, rng.random() < 0.5
    end = "event" if by_events else "clock"
    stream = stream_of(window=length / SECOND, panes=panes, window_end=end, **settings, **names)
    pane, now, published = length // panes, START, 0
    partitions = [Partition(stream) for _ in range(rng.integers(1, 4))]

    def near(time):
        """As often as not, on a pane's boundary or a microsecond from it."""
        return int(time if rng.random() < 0.5 else time // pane * pane + rng.integers(-1, 2))

    def moment():
        reach = rng.choice([-0.6, -1.5, 0.2, 3], p=[0.7, 0.15, 0.1, 0.05])
        return near(now + reach * length * rng.random())

    while published < len(points):
        now = max(now, near(now + rng.exponential(length * 1.5 / len(points))))
        for each in partitions:
            each.now = near(now + rng.normal() * length / 8) if skewed else now
        some = points[published : published + rng.integers(1, 2 + len(points) // 6)]
        published += len(some)
        partition = partitions[rng.integers(len(partitions))]
        partition.publish(*(at(moment(), **point) for point in some), arrow=rng.random() < 0.3)
        for mishap in rng.integers(5, size=2):
            if mishap == 0:
                partition.restart()
            elif mishap < 3:
                await (partition.checkpoint if mishap == 1 else partition.snapshot)()
        if published < len(points) and rng.random() < 0.7:
            continue

        last = int(rng.integers(1000, length)) if rng.random() < 0.4 else None
        view = await view_of(partitions, last, now)
        taken = {id: t for each in partitions for record in each.shown for id, t in record}
        assert view.rejected == published - len(taken)
        assert view.points + view.expired + view.early + view.late == len(taken)
        if by_events and not taken:
            assert (view.points, view.span_fields) == (0, {})
            continue
        start, stop = map(microseconds, view.span_fields.values())
        assert 0 <= stop - start <= (last or length) + pane
        if by_events:
            assert stop == max(taken.values())
        if not skewed:
            assert by_events or now <= stop < now + pane
            assert start <= stop - (last or length)
        rows = sorted(int(id) for id, time in taken.items() if start <= time <= stop)
        assert view.points == len(rows)
        assert view.early == sum(time > stop for time in taken.values())
        yield view, rows


def part_of(problem, rows):
    columns = {
        name: values[rows] if isinstance(values, np.ndarray) else [values[row] for row in rows]
        for name, values in problem.columns.items()
    }
    return replace(problem, X=problem.X[rows], columns=columns)


def centers_of(answer, part, rows):
    """Where the centers are among the span's points, which none may be outside."""
    centers = [rows.index(int(center.id)) for center in answer.centers]
    assert [center.coords for center in answer.centers] == part.X[centers].tolist()
    assert answer.points == len(rows)
    return centers


def check_covering(solve, problem, rows):
    """Whether `solve` has an answer, which must be true for exactly these rows."""
    if not rows:
        assert solve().centers == []
        return False
    part = part_of(problem, rows)
    if (optimum := part.optimum()) == math.inf:
        with pytest.raises(kcenter.InfeasibleError):
            solve()
        return False
    answer = solve()
    centers = centers_of(answer, part, rows)
    assert part.allows(centers)
    assert at_most(answer.lower_bound, optimum)
    assert at_most(part.radius(centers), answer.radius)
    return True


@pytest.mark.parametrize("limit", STREAM_LIMITS)
async def test_covering_is_certified_for_exactly_the_span(limit):
    answered = 0
    for seed in seeds(limit):
        problem = random_problem(seed, limit, size=14)
        question = kcenter.Question(**problem.question)
        async for view, rows in histories(seed, problem, cells=[3, 64][seed % 2]):
            answered += check_covering(partial(view.solve, question), problem, rows)
    assert answered >= SEEDS / 2


@pytest.mark.parametrize("kind", ["none", "quotas", "others", "nested", "tags"])
async def test_diversity_is_certified_for_exactly_the_span(kind):
    answered = 0
    for seed in seeds(kind):
        problem = diverse_problem(seed, kind, tight=seed % 3 == 0)
        question = DiverseQuestion(objective=problem.objective, **problem.question)
        async for view, rows in histories(seed, problem, diverse=6, cells=[8, 64][seed % 2]):
            if not rows:
                assert view.solve(question).centers == []
                continue
            part = part_of(problem, rows)
            if not part.full_sets:
                with pytest.raises(kcenter.InfeasibleError):
                    view.solve(question)
                continue
            answer = view.solve(question)
            centers = centers_of(answer, part, rows)
            assert tuple(sorted(centers)) in part.full_sets
            assert at_most(answer.value, part.value(centers))
            assert at_most(part.best, answer.upper_bound)
            answered += 1
    assert answered >= SEEDS / 2


async def test_each_fate_of_a_point():
    partition = Partition(stream_of(window="1m"))
    minute = 60 * SECOND
    times = [START - minute - 1, START - minute, START, START + minute, START + minute + 1]
    partition.publish(*map(at, times))

    async def fates(now):
        partition.now = now
        view = await view_of([partition], None, now)
        return view.late, view.expired, view.points, view.early, view.rejected

    assert await fates(START) == (1, 0, 2, 1, 1)
    assert await fates(START + 5 * SECOND - 1) == (1, 0, 2, 1, 1)
    assert await fates(START + 5 * SECOND) == (1, 1, 1, 1, 1)
    assert await fates(START + minute) == (1, 1, 2, 0, 1)
    assert await fates(START + 3 * minute) == (1, 3, 0, 0, 1)


async def test_the_records_of_one_fetch_reach_their_panes_with_all_their_fields():
    partition = Partition(stream_of(window="1m", group="kind", keep=["name"], weight="weight"))
    points = [
        at(START - n % 3 * 10 * SECOND, x=[n], id=f"p{n}", kind=f"k{n}", name=n, weight=n + 1)
        for n in range(9)
    ]
    forms = (as_arrow, lambda some: json.dumps(some).encode(), as_arrow)
    partition.records += [form(points[3 * n : 3 * n + 3]) for n, form in enumerate(forms)]
    partition.times += [[]] * len(forms)
    partition.restart()
    view = await view_of([partition], 10 * SECOND, START)
    centers = view.solve(kcenter.Question(k=9)).centers
    assert sorted((c.id, c.coords, c.group, c.fields, c.size) for c in centers) == [
        (f"p{n}", [n], f"k{n}", {"name": n}, n + 1) for n in range(9) if n % 3 < 2
    ]


async def test_a_point_from_the_future_expires_no_recorded_data():
    partition = Partition(stream_of(window="1m", window_end="event"))
    partition.publish(at(START // 2), at(START * 2), at(START // 2 - SECOND))
    view = await view_of([partition], None, START)
    assert (view.points, view.rejected, view.late, view.span.end) == (2, 1, 0, START // 2)


async def test_a_save_sends_only_the_panes_that_changed():
    partition = Partition(stream_of(window="1m"))
    partition.publish(*(at(START - back * 5 * SECOND) for back in range(12)))
    await partition.checkpoint()
    await partition.snapshot()
    partition.publish(at(START - 7 * SECOND))
    for topic, save in [
        (partition.checkpoints, partition.checkpoint),
        (partition.snapshots, partition.snapshot),
    ]:
        before = set(topic.records)
        await save()
        sent = {key.decode().split("/")[5] for key in set(topic.records) - before}
        assert sent == {str(START // (5 * SECOND) - 2), "manifest"}
        assert len(topic.records) == len(before) == 13


@pytest.mark.parametrize("checkpointed", [True, False])
@pytest.mark.parametrize("restarted", [True, False])
async def test_the_panes_of_an_idle_stream_leave_both_topics(checkpointed, restarted):
    partition = Partition(stream_of(window="1m"))
    partition.publish(at(START), at(START - 30 * SECOND))
    await partition.snapshot()
    if checkpointed:
        await partition.checkpoint()
    partition.now += 120 * SECOND
    if restarted:
        partition.restart()
    await partition.checkpoint()
    await partition.snapshot()
    for topic in (partition.checkpoints, partition.snapshots):
        assert [key.rpartition(b"/")[2] for key in topic.records] == [b"manifest"]
    settled = dict(partition.snapshots.records)
    partition.now += 120 * SECOND
    await partition.snapshot()
    assert partition.snapshots.records == settled


@pytest.mark.parametrize(
    "change", [{"window": "2m"}, {"panes": 6}, {"window_end": "event"}, {"time": "u"}]
)
async def test_a_checkpoint_of_another_window_is_refused(change):
    partition = Partition(stream_of(window="1m"))
    partition.publish(at(START))
    await partition.checkpoint()
    checkpoint = partition.checkpoints.furthest()
    assert restore_state(stream_of(window=60, last="5s"), checkpoint, 0).progress.points == 1
    with pytest.raises(FormatError, match=next(iter(change))):
        restore_state(stream_of(**{"window": "1m"} | change), checkpoint, 0)
