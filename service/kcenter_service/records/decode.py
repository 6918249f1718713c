"""Kafka records to points. Bad data never raises: it comes back as rejects.

Each record goes to the first of `FORMATS` that recognizes it, so one topic may mix formats. A fetch
can expand to any size, so it is decoded in portions: runs of whole records that fit in memory.
"""

from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

from kcenter_service.records import limits
from kcenter_service.records.arrow_format import ArrowFormat
from kcenter_service.records.decoded import Decoded, DecodedBuilder
from kcenter_service.records.flaws import Flaw, OverLimit
from kcenter_service.records.framed import FramedFormat
from kcenter_service.records.json_format import JsonFormat
from kcenter_service.records.layout import Layout
from kcenter_service.records.points import WeightAllowance
from kcenter_service.records.record_format import Record, RecordFormat
from kcenter_service.records.times import Timing

#: In the order in which they are asked. The last recognizes every value.
FORMATS: tuple[RecordFormat, ...] = (ArrowFormat(), FramedFormat(), JsonFormat())
_NO_KEY = Flaw("key", "The record has no key, which a stream with latest needs.")
_LONG_KEY = OverLimit(f"The record's key is longer than the limit of {limits.KEY_BYTES:,} bytes.")


class OversizedBatch(bytes):
    """The empty value that stands for a batch of records which was too large to decompress."""

    records: int

    @classmethod
    def of(cls, records: int) -> "OversizedBatch":
        value = cls()
        value.records = records
        return value


def format_of(value: bytes, formats: Sequence[RecordFormat]) -> RecordFormat:
    """The first format that recognizes the value."""
    for record_format in formats:
        if record_format.recognizes(value):
            break
    return record_format


class Decoder:
    """Reads the records of one stream. Only a `WeightAllowance` makes one depend on others."""

    def __init__(self, layout: Layout, formats: Sequence[RecordFormat] = FORMATS) -> None:
        self._layout = layout
        self._fields = layout.fields
        self._formats = formats

    def decode(self, partition: int, records: Sequence[Record]) -> Decoded:
        """All `portions` at once, for records that are known to be small."""
        whole = Decoded()
        for decoded, _ in self.portions(partition, records):
            whole.batches.extend(decoded.batches)
            whole.rejects.extend(decoded.rejects)
        return whole

    def portions(
        self,
        partition: int,
        records: Sequence[Record],
        allowance: WeightAllowance | None = None,
        timing: Timing | None = None,
        keys: Mapping[int, bytes | None] | None = None,
    ) -> Iterator[tuple[Decoded, int]]:
        """Decode a fetch, and yield each portion with the offset after its last record.

        There is usually one portion. Weights are taken from `allowance`, and with a `timing` each
        point gets a time. A stream with `latest` gives each record's key, by its offset.
        """
        if not records:
            return
        new_builder = partial(
            DecodedBuilder, self._layout, self._fields, partition, allowance, timing, keys
        )
        builder = new_builder()
        if keys is None or _are_usable(keys.values()):
            keys = None
            first = format_of(records[0][1] or b"", self._formats)
            if first.decode_single_points(records, builder):
                yield builder.finish(), records[-1][0] + 1
                return
        waiting = deque(records)
        while waiting:
            self.fill(builder, waiting, keys)
            last_offset, _ = records[-len(waiting) - 1]
            yield builder.finish(), last_offset + 1
            builder = new_builder()

    def fill(
        self,
        builder: DecodedBuilder,
        waiting: deque[Record],
        keys: Mapping[int, bytes | None] | None = None,
    ) -> None:
        """Take records from `waiting` into `builder`, until it is full."""
        formats, taken = self._formats, _take_until_full(waiting, builder, keys)
        for record_format, run in groupby(taken, lambda record: format_of(record[1], formats)):
            record_format.decode(run, builder)


def _are_usable(keys: Collection[Any]) -> bool:
    return all(keys) and max(map(len, keys), default=0) <= limits.KEY_BYTES


def _take_until_full(
    waiting: deque[Record], builder: DecodedBuilder, keys: Mapping[int, bytes | None] | None
) -> Iterator[tuple[int, bytes]]:
    """The next records that a format should see: no tombstone, and none that is too large."""
    while waiting and builder.fill < 1:
        offset, value = waiting.popleft()
        if isinstance(value, OversizedBatch):
            message = (
                f"A compressed batch of {value.records:,} records, of which this is the last, "
                f"expands to more than the limit of {limits.BATCH_BYTES // 2**20} MiB."
            )
            builder.reject_batch(offset, value.records, OverLimit(message))
        elif keys is not None and not _are_usable([keys[offset]]):
            builder.reject_record(offset, value or b"", _LONG_KEY if keys[offset] else _NO_KEY)
        elif value is None:
            builder.delete(offset)
        elif len(value) <= limits.VALUE_BYTES:
            yield offset, value
        else:
            message = f"The record is larger than the limit of {limits.VALUE_BYTES // 2**20} MiB."
            builder.reject_record(offset, value, OverLimit(message))
