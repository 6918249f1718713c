"""A standing answer from one view to the next, against brute force, and what it may cost."""

import json
import random
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import kcenter
from kcenter.window import SECOND
from kcenter_service.config import StreamSettings
from kcenter_service.kafka.manifest import Lineage
from kcenter_service.kafka.versions import Basis, Version
from kcenter_service.records.decode import Decoder
from kcenter_service.server.standing import scheduler
from kcenter_service.server.standing.step import Standing, next_standing
from tests.core.brute_force import STREAM_LIMITS, random_problem
from tests.service import test_latest, test_windows
from tests.service.test_windows import START, at, check_covering, seeds, settings_and_points


class Steps:
    """What a solver carries from one view to the next."""

    def __init__(self, **question):
        self.question = kcenter.Question(**question, effort="quick")
        self.standing = Standing(kcenter.Summary().solve(k=1), [], None, 0, False)

    def to(self, view, search=False):
        was = self.standing
        self.standing = next_standing(
            view, self.question, was.answer.centers, was.panes, was.last, search=search
        )
        return self.standing.answer

    def check(self, view, problem, rows):
        return check_covering(partial(self.to, view), problem, rows)


@pytest.mark.parametrize("limit", STREAM_LIMITS)
async def test_every_step_of_a_growing_stream_is_certified(limit):
    answered = 0
    for seed in seeds(limit):
        problem = random_problem(seed, limit, size=12)
        names, points = settings_and_points(problem)
        partition = plain_partition(**names, cells=[2, 4, 64][seed % 3])
        steps = Steps(**problem.question)
        for end in range(3, len(points) + 1, 3):
            view = await view_after(partition, points[end - 3 : end])
            answered += steps.check(view, problem, list(range(end)))
    assert answered


def plain_partition(**names):
    return test_windows.Partition(StreamSettings(name="s", topic="s", coords=["x"], **names))


async def view_after(partition, points):
    record = partition.state.progress.offset, json.dumps(points).encode()
    for portion in Decoder(partition.stream.layout).portions(0, [record], None, None):
        partition.state.add(*portion)
    return await test_windows.view_of([partition], None, START)


@pytest.mark.parametrize("limit", STREAM_LIMITS)
async def test_every_step_of_a_window_is_certified_for_its_span(limit):
    answered = 0
    for seed in seeds(limit):
        problem = random_problem(seed, limit, size=24)
        steps = Steps(**problem.question)
        async for view, rows in test_windows.histories(seed, problem, cells=[2, 64][seed % 2]):
            if len(rows) <= 12:
                answered += steps.check(view, problem, rows)
    assert answered


@pytest.mark.parametrize("limit", STREAM_LIMITS)
async def test_every_step_with_latest_is_certified_for_the_live_points(limit):
    answered = 0
    for seed in seeds(limit):
        problem = random_problem(seed, limit, size=14)
        steps = Steps(**problem.question)
        async for view, rows in test_latest.churned(seed, problem, cells=[3, 64][seed % 2]):
            answered += steps.check(view, problem, rows)
    assert answered


async def test_a_center_stays_until_its_pane_leaves_the_window():
    partition = test_windows.Partition(test_windows.stream_of(id="id", window=4, panes=4, cells=2))
    steps, seen = Steps(k=1), []
    for second in range(8):
        partition.now = START + second * SECOND
        partition.publish(at(partition.now, id=f"p{second}"))
        view = await test_windows.view_of([partition], None, partition.now)
        seen.append(steps.to(view).centers[0].id)
    assert seen[:5] == ["p0"] * 5
    assert "p0" not in seen[5:]


async def test_a_watched_key_stays_a_center_as_it_moves_and_goes_when_deleted():
    draw, steps = random.Random(0), Steps(k=1)
    partition = test_latest.KeyedPartition(test_latest.stream_of(cells=8, tolerance=0.5))
    for key in range(500):
        partition.send(f"k{key}", {"x": [draw.random()]})
    (center,) = steps.to(await partition.view()).centers
    partition.state.watched = frozenset([center.id])
    partition.send(center.id, {"x": [0.4567]})
    (moved,) = steps.to(await partition.view()).centers
    assert (moved.id, moved.coords) == (center.id, [0.4567])
    partition.send(center.id, None)
    answer = steps.to(await partition.view())
    assert (answer.centers[0].id != center.id, answer.points) == (True, 499)


async def test_a_few_more_points_need_no_search_and_move_nothing():
    X = np.random.default_rng(0).random((2020, 2)).tolist()
    partition, steps, answers = plain_partition(dimensions=2, cells=512), Steps(k=8), []
    for rows in (X[:2000], X[2000:]):
        answers.append(steps.to(await view_after(partition, [{"x": x} for x in rows])))
    assert not steps.standing.searched
    assert [each.coords for each in answers[1].centers] == [
        each.coords for each in answers[0].centers
    ]
    assert answers[1].points == 2020
    assert answers[1].lower_bound >= 0.9 * answers[0].lower_bound


def test_a_version_is_read_back_and_other_records_are_not():
    answer = kcenter.solve([[0], [4]], k=1)
    body = answer.to_dict() | {"version": 3, "offsets": {"0": 2}}
    basis = Basis(Lineage(0, "topic"), {"k": 1}, [7])
    stored = Version(3, answer.centers, basis, body).to_bytes()
    assert Version.from_bytes(stored) == Version(3, answer.centers, basis, body)
    later = stored.replace(b'"format":1', b'"format":2')
    assert [Version.from_bytes(each) for each in (None, b"{}", b"[", later)] == [None] * 4


@pytest.mark.parametrize("streams", [1, 50])
async def test_any_number_of_streams_keep_to_one_share(monkeypatch, streams):
    clock = SimpleNamespace(now=0.0, used=0.0)
    clock.monotonic, clock.process_time = lambda: clock.now, lambda: clock.used

    async def sleep(seconds):
        clock.now += seconds

    async def update(in_background):
        clock.now, clock.used = clock.now + 2, clock.used + 2

    monkeypatch.setattr(scheduler, "time", clock)
    turns = scheduler.Scheduler(0.1)
    monkeypatch.setattr(scheduler, "asyncio", SimpleNamespace(sleep=sleep))
    answer = SimpleNamespace(stream=SimpleNamespace(name="shared"), is_due=True, update=update)
    for _ in range(200 // streams):
        await turns.take_turns([answer] * streams)
    assert clock.used / clock.now == pytest.approx(0.1, rel=0.02)
    answer.is_due, before = False, vars(clock).copy()
    await turns.take_turns([answer] * streams)
    assert vars(clock) == before
