import random
from contextlib import suppress

import pytest

from kcenter.errors import FormatError
from kcenter_service.kafka import saves
from kcenter_service.kafka.manifest import Lineage, Manifest, Pane, Progress

LINEAGE = Lineage(generation=1, topic_id="ab")


@pytest.fixture(autouse=True)
def small_records(monkeypatch):
    monkeypatch.setattr(saves, "RECORD_BYTES", 16)


def content(offset):
    return random.Random(offset).randbytes(1 + offset % 70)


class Topic:
    """A compacted partition whose writes fail half-way when `flaky` says so."""

    def __init__(self, flaky=lambda: False, after_each=lambda: None):
        self.records = {}
        self.flaky = flaky
        self.after_each = after_each

    async def send(self, records):
        for key, value in records.items():
            if value is None:
                self.records.pop(key, None)
            else:
                self.records[key] = value
            self.after_each()
            if self.flaky():
                raise TimeoutError

    def furthest(self, lineage=LINEAGE):
        return saves.furthest(self.records, lineage, 0)

    def take_over(self, lineage=LINEAGE):
        last = self.furthest(lineage)
        offset = last.manifest.progress.offset if last else 0
        return saves.Writer(self.send, lineage, 0, {}, list(self.records), offset)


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
