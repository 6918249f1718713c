"""Unpacking a fetch, held against the records that went into it."""

import random
import struct

import pytest
from aiokafka import TopicPartition, errors
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from kcenter_service.kafka import batches
from kcenter_service.records import limits
from kcenter_service.records.decode import OversizedBatch

PLACE = TopicPartition("points", 0)


def stored_batch(first, values, codec=0, epoch=0):
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 2**30)
    for number, value in enumerate(values):
        builder.append(number, 1000 + first + number, None, value, [])
    stored = builder.build()
    # A broker fills these in, outside the checksum.
    struct.pack_into(">q", stored, 0, first)
    struct.pack_into(">i", stored, 12, epoch)
    return bytes(stored)


def unpack(stored, offset=0):
    """The records of one fetch, the offset after them, and their epoch."""
    raw = batches._Batches(stored)
    records = batches._PartitionRecords(PLACE, raw, [], offset, None, None, True, 1)
    return list(records), records.next_fetch_offset, raw.epoch


@pytest.mark.parametrize("seed", range(30))
def test_fetch_after_fetch_gives_each_record_once(seed, monkeypatch):
    monkeypatch.setattr(limits, "BATCH_BYTES", 3000)
    draw, log, wanted, epoch = random.Random(seed), [], [], 0
    for _ in range(20):
        values = [
            draw.choice([None, b"ab" * draw.randrange(100)]) for _ in range(draw.randint(1, 9))
        ]
        epoch += draw.random() < 0.2
        first = len(wanted)
        log.append((first + len(values), stored_batch(first, values, draw.randrange(5), epoch)))
        wanted += [(at, 1000 + at, value, epoch) for at, value in enumerate(values, first)]
    start = offset = draw.randrange(len(wanted))
    found = []
    while offset < len(wanted):
        # A broker sends whole batches from the one with the offset, and then part of another.
        rest = [stored for end, stored in log if end > offset]
        fetched = b"".join(rest)[: len(rest[0]) + draw.randrange(3000)]
        records, offset, epoch = unpack(fetched, offset)
        found += [(at, time, value, epoch) for at, value, time, _ in records]
    assert found == wanted[start:]


@pytest.mark.parametrize("codec", [1, 2, 3, 4])
def test_a_batch_is_read_up_to_the_limit_and_not_beyond(codec, monkeypatch):
    values = [bytes(5000)] * 3
    expanded = len(stored_batch(0, values)) - 61
    monkeypatch.setattr(limits, "BATCH_BYTES", expanded)
    assert [each[1] for each in unpack(stored_batch(0, values, codec))[0]] == values
    monkeypatch.setattr(limits, "BATCH_BYTES", expanded - 1)
    ((offset, stand_in, *_),), end, _ = unpack(stored_batch(0, values, codec))
    assert isinstance(stand_in, OversizedBatch)
    assert (offset, stand_in.records, end) == (2, 3, 3)


@pytest.mark.parametrize("codec", range(5))
def test_damage_is_named_with_its_offset(codec):
    damaged = bytearray(stored_batch(1, [b"point" * 100], codec))
    damaged[-3] ^= 1
    with pytest.raises(errors.CorruptRecordException, match="damaged batch at offset 1"):
        unpack(stored_batch(0, [b"whole"]) + bytes(damaged))
