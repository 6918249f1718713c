import random
from contextlib import suppress

import pytest

from kcenter.errors import FormatError
from kcenter_service.kafka import saves
from kcenter_service.kafka.manifest import (
    Lineage,
    Manifest,
    Pane,
    PaneCounts,
    Progress,
    WindowProgress,
)
from tests.support.memory_topic import LINEAGE, Topic


@pytest.fixture(autouse=True)
def small_records(monkeypatch):
    monkeypatch.setattr(saves, "RECORD_BYTES", 16)


def content(offset):
    return random.Random(offset).randbytes(1 + offset % 70)


async def write(writer, offset):
    await writer.write(Progress(offset), {"all": content(offset)})


@pytest.mark.parametrize("seed", range(20))
async def test_failed_writes_and_stale_writers_never_set_a_reader_back(seed):
    rng = random.Random(seed)
    reached = [0]

    def check():
        save = topic.furthest()
        offset = save.manifest.progress.offset if save else 0
        assert offset >= reached[-1]
        assert save is None or save.panes == {"all": content(offset)}
        reached.append(offset)

    topic = Topic(lambda: rng.random() < 0.08, check)
    writers = [topic.take_over()]
    for _ in range(100):
        if rng.random() < 0.2:
            writers.append(topic.take_over())
        writer = rng.choice(writers[-3:])
        with suppress(TimeoutError):
            # A worker's own offset only grows, even past writes that failed.
            writer.read = getattr(writer, "read", writer.offset) + rng.randint(1, 50)
            await write(writer, writer.read)
    assert reached[-1] > 0

    topic.flaky = lambda: False
    await write(topic.take_over(), reached[-1] + 1)
    assert len(topic.records) == 1 + topic.furthest().manifest.panes[0].parts


async def test_lineages_do_not_mix():
    topic, after_reset = Topic(), Lineage(2, "ab")
    await write(topic.take_over(), 900)
    assert topic.furthest(after_reset) is None
    assert topic.furthest(Lineage(1, "cd")) is None
    await write(topic.take_over(after_reset), 5)
    assert topic.furthest() is None
    await write(topic.take_over(), 901)
    assert topic.furthest(after_reset).manifest.progress.offset == 5


async def test_every_damaged_byte_and_lost_part_is_noticed():
    topic = Topic()
    await write(topic.take_over(), 40)
    for key, value in topic.records.items():
        spoilt = [value[:at] + bytes([value[at] ^ 1]) + value[at + 1 :] for at in range(len(value))]
        for damaged in [*spoilt, b"", value[:-1]]:
            with pytest.raises(FormatError):
                saves.furthest(topic.records | {key: damaged}, LINEAGE, 0)
    del topic.records[next(iter(topic.records))]
    with pytest.raises(FormatError, match="missing"):
        topic.furthest()


def test_a_manifest_of_format_1_opens():
    stored = (
        b"KCMF\x01\x00M~\xe0\xd7"
        b'{"progress":{"offset":9,"points":7,"rejected":1,"missed":2,"cells":3},'
        b'"fingerprint":{"cells":4},"written_at":1.5,'
        b'"panes":[{"name":"all","key":"k","parts":1,"size":2,"crc32":3}]}'
    )
    manifest = Manifest.from_bytes(stored)
    assert manifest == Manifest(
        Progress(9, 7, 1, 2, 3), {"cells": 4}, 1.5, (Pane("all", "k", 1, 2, 3),)
    )
    with pytest.raises(FormatError, match="later release"):
        Manifest.from_bytes(stored[:4] + b"\x02" + stored[5:])


async def write_panes(writer, offset, points, expired=0):
    """Save panes with so many points as a worker would, and give the names of those it sent."""
    held = writer.reusable_panes()
    contents = {str(n): None if held.get(str(n)) == c else content(c) for n, c in points.items()}
    counts = {pane: PaneCounts(count, 1, 0) for pane, count in points.items()}
    progress = Progress(offset, window=WindowProgress(0, expired, None, counts))
    if writer.is_behind(progress):
        await writer.write(progress, contents)
    return {name for name, sent in contents.items() if sent}


@pytest.mark.parametrize("seed", range(5))
async def test_failed_writes_spoil_no_pane_and_leave_none_behind(seed):
    rng = random.Random(seed)
    history, points, expired = {}, {}, 0

    def check():
        if save := topic.furthest():
            progress = save.manifest.progress
            assert save.panes == history[progress.offset, progress.expired]

    topic = Topic(after_each=check)
    writer, offset = topic.take_over(), 0
    for step in range(60):
        if points and rng.random() < 0.3:
            expired += points.pop(min(points))
        else:
            pane, offset = step // 5 + rng.randrange(3), offset + 1
            points[pane] = points.get(pane, 0) + rng.randint(1, 40)
        history[offset, expired] = {str(pane): content(count) for pane, count in points.items()}
        topic.flaky = lambda: rng.random() < 0.1
        with suppress(TimeoutError):
            await write_panes(writer, offset, points, expired)
        if rng.random() < 0.5:  # The stream is idle, and Kafka is well again.
            topic.flaky = lambda: False
            await write_panes(writer, offset, points, expired)
            save = topic.furthest()
            assert save.panes == history[offset, expired]
            assert len(topic.records) == 1 + sum(pane.parts for pane in save.manifest.panes)


async def test_panes_are_sent_again_when_they_change_grow_old_or_are_lost(monkeypatch):
    topic = Topic()
    writer = topic.take_over()
    assert await write_panes(writer, 1, {7: 20, 8: 30}) == {"7", "8"}
    assert await write_panes(writer, 2, {7: 20, 8: 31}) == {"8"}
    topic.records.clear()
    writer.forget()
    assert await write_panes(writer, 2, {7: 20, 8: 31}) == {"7", "8"}
    monkeypatch.setattr(saves, "_REUSE_SECONDS", 0)
    assert await write_panes(writer, 3, {7: 20, 8: 32}) == {"7", "8"}
    assert topic.furthest().panes == {"7": content(20), "8": content(32)}
