"""Streams with `latest`, held against a dictionary that takes one record at a time."""

import base64
import json
import os
import random
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import kcenter
from kcenter.window import SECOND
from kcenter_service.config import StreamSettings
from kcenter_service.kafka.manifest import fingerprint
from kcenter_service.latest.live_points import TooManyKeysError
from kcenter_service.records.decode import Decoder
from kcenter_service.server.view import View
from kcenter_service.worker.restore import restore_state
from tests.core.brute_force import STREAM_LIMITS, at_most, random_problem
from tests.core.diverse_force import diverse_problem
from tests.service.test_windows import (
    centers_of,
    check_covering,
    part_of,
    seeds,
    settings_and_points,
)
from tests.support.memory_topic import Topic
from tests.support.records import as_arrow

START = 1_800_000_000
FIXTURE = Path(__file__).parents[1] / "fixtures" / "latest-1.json"


def stream_of(**names):
    plain = {"name": "s", "topic": "s", "coords": ["x"], "dimensions": 1, "latest": True}
    return StreamSettings(**plain | names)


class KeyedPartition:
    """A partition's records, each a key, a value and a timestamp, and their worker."""

    def __init__(self, stream):
        self.stream, self.now, self.records = stream, START, []
        self.checkpoints, self.snapshots = Topic(), Topic()
        self.restart()

    def restart(self):
        self.state = restore_state(self.stream, self.checkpoints.furthest(), 0, lambda: self.now)
        topics = self.checkpoints, self.snapshots
        self._writers = {
            each: each.take_over(fingerprint=fingerprint(self.stream)) for each in topics
        }

    def send(self, key, point, stamp=START):
        value = json.dumps(point).encode() if isinstance(point, dict | list) else point
        self.records.append((key and key.encode(), value, stamp * 1000))

    def read(self, most=None):
        unread = list(enumerate(self.records))[self.state.progress.offset :][:most]
        keys, values, stamps = ({at: each[part] for at, each in unread} for part in range(3))
        timing, decoder = self.state.timing(lambda: stamps), Decoder(self.stream.layout)
        for portion in decoder.portions(0, list(values.items()), None, timing, keys):
            self.state.add(*portion)

    async def save(self, topic):
        """The panes that were sent."""
        self.state.expire()
        writer = self._writers[topic]
        capture = self.state.checkpoint if topic is self.checkpoints else self.state.snapshot
        if not writer.is_behind(self.state.progress):
            return []
        progress, panes = capture(writer.reusable_panes())
        await writer.write(progress, panes)
        return [name for name, content in panes.items() if content is not None]

    async def view(self, last=None):
        self.read()
        await self.save(self.snapshots)
        saves = {0: save} if (save := self.snapshots.furthest()) else {}
        return View(self.stream, 1, saves).within(last, self.now)

    async def meet_a_mishap(self, draw):
        mishap = draw.randrange(6)
        if mishap == 0:
            self.restart()
        elif mishap < 3:
            await self.save([self.checkpoints, self.snapshots][mishap - 1])
        else:
            self.read(draw.choice([1, 5, None]))


def everything(view):
    return {
        each.id: each.coords for each in view.solve(kcenter.Question(k=200, effort="quick")).centers
    }


@pytest.mark.parametrize("seed", range(int(os.environ.get("KCENTER_TEST_SEEDS", "24"))))
async def test_the_live_points_are_each_keys_newest(seed):
    draw = random.Random(seed)
    has_time, window = seed % 2, [None, "clock", "event"][seed % 3]
    names = {"time": "t"} if has_time else {}
    names |= {"window": 60, "panes": 4, "window_end": window} if window else {}
    partition, live = KeyedPartition(stream_of(**names)), {}
    for step in range(300):
        partition.now += draw.random() < 0.3
        key, time = f"k{draw.randrange(25)}", partition.now - draw.choice([0, 0, 3, 20, 100])
        point, chance = {"x": [float(step)], "t": time}, draw.random()
        if chance < 0.15:
            change = {"op": "d", "before": point, "after": None}
            partition.send(key, draw.choice([None, change, point | {"__deleted": "true"}]))
            live.pop(key, None)
        elif chance < 0.2:
            partition.send(*draw.choice([(None, point), (key, {"x": "bad", "t": time})]))
        else:
            forms = [point, [point], {"op": "u", "after": point}, as_arrow([point])]
            partition.send(key, draw.choice(forms), time)
            if not (has_time and key in live and live[key][1] > time):
                live[key] = point["x"], time
        if draw.random() < 0.2:
            await partition.meet_a_mishap(draw)
        if step % 60 == 59:
            view = await partition.view(draw.choice([None, 20 * SECOND]) if window else None)
            start = view.span.start / SECOND if window else 0
            wanted = {key: x for key, (x, time) in live.items() if time >= start}
            assert (everything(view), view.points) == (wanted, len(wanted))


async def churned(seed, problem, **names):
    """Publish a problem's points under few keys. Gives views, each with its live rows."""
    draw, (settings, points) = random.Random(seed), settings_and_points(problem)
    partition, live = KeyedPartition(stream_of(**settings, **names)), {}
    for _ in range(2):
        for _ in range(30):
            key, row = f"k{draw.randrange(10)}", draw.randrange(len(points))
            if draw.random() < 0.15:
                partition.send(key, None)
                live.pop(key, None)
            elif row not in live.values():
                partition.send(key, points[row])
                live[key] = row
            await partition.meet_a_mishap(draw)
        yield await partition.view(), sorted(live.values())


@pytest.mark.parametrize("limit", STREAM_LIMITS)
async def test_covering_is_certified_for_exactly_the_live_points(limit):
    answered = 0
    for seed in seeds(limit):
        problem = random_problem(seed, limit, size=14)
        question = kcenter.Question(**problem.question, effort="quick")
        async for view, rows in churned(seed, problem, cells=[3, 64][seed % 2]):
            answered += check_covering(partial(view.solve, question), problem, rows)
    assert answered


async def test_diversity_is_certified_for_exactly_the_live_points():
    answered = 0
    for seed in range(12):
        problem = diverse_problem(seed, "quotas")
        question = kcenter.DiverseQuestion(**problem.question, objective=problem.objective)
        async for view, rows in churned(seed, problem, diverse=8, cells=[3, 64][seed % 2]):
            part = part_of(problem, rows)
            if not part.full_sets:
                continue
            answer = view.solve(question)
            centers = centers_of(answer, part, rows)
            assert tuple(sorted(centers)) in part.full_sets
            assert at_most(answer.value, part.value(centers))
            assert at_most(part.best, answer.upper_bound)
            answered += 1
    assert answered > 5


async def test_only_the_parts_that_changed_are_saved_and_memory_follows_the_keys():
    partition = KeyedPartition(stream_of())
    for number in range(10_000):
        partition.send(f"k{number}", {"x": number})
    partition.read()
    assert len(await partition.save(partition.checkpoints)) > 5
    partition.send("k7000", {"x": -1})
    partition.read()
    assert len(await partition.save(partition.checkpoints)) == 1

    partition.restart()
    for number in range(100, 10_000):
        partition.send(f"k{number}", None if number != 7000 else b"[]")
    assert (await partition.view()).points == 101
    assert len(partition.state._live.revisions) < 1100
    await partition.save(partition.checkpoints)
    assert sum(map(len, partition.checkpoints.records.values())) < 10_000
    partition.restart()
    assert everything(await partition.view()) == {f"k{n}": [n] for n in range(100)} | {
        "k7000": [-1]
    }


async def test_past_the_limit_nothing_changes():
    partition = KeyedPartition(stream_of(max_keys=3))
    for key, point in [*((key, {"x": ord(key)}) for key in "abcd"), ("a", None)]:
        partition.send(key, point)
    partition.read()
    partition.send("b", {"x": 1})
    partition.send("e", {"x": 2})
    with pytest.raises(TooManyKeysError, match=r"limit of 3; raise streams\.s\.max_keys"):
        partition.read()
    await partition.save(partition.checkpoints)
    partition.stream = stream_of(max_keys=4)
    partition.restart()
    assert partition.state.progress.offset == 5
    assert everything(await partition.view()) == {"b": [1], "c": [99], "d": [100], "e": [2]}


async def test_stored_live_points_still_open():
    """The fixture never changes."""
    stored = json.loads(FIXTURE.read_text())
    partition = KeyedPartition(StreamSettings(**stored["stream"]))
    records = {key.encode(): base64.b64decode(value) for key, value in stored["records"].items()}
    partition.checkpoints.records |= records
    partition.records = [None] * len(stored["points"])
    partition.restart()
    first, *rest = stored["points"]
    partition.send(first["id"], None)
    partition.send(rest[0]["id"], rest[0] | {"x": [9.0, 9.0], "t": rest[0]["t"] - 1})
    answer = (await partition.view()).solve(kcenter.Question(k=9))
    found = {each.id: replace(each, id=None) for each in answer.centers}
    for point in rest:
        center = found.pop(point["id"])
        assert (center.coords, center.group) == (point["x"], f"{point['a']}/{point['b']}")
        assert (center.cost, center.size) == (point["cost"], point["weight"])
        assert center.fields == {"note": point["note"]}
    assert not found
    assert np.isclose(answer.radius, 0)
