"""Kafka records to points. Bad data never raises: it comes back as rejects.

Each record goes to the first of `FORMATS` that recognizes it, so one topic may mix formats. A fetch
can expand to any size, so it is decoded in portions: runs of whole records that fit in memory.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import groupby

from kcenter_service.records import limits
from kcenter_service.records.arrow_format import ArrowFormat
from kcenter_service.records.decoded import Decoded, DecodedBuilder
from kcenter_service.records.flaws import OverLimit
from kcenter_service.records.json_format import JsonFormat
from kcenter_service.records.layout import Layout
from kcenter_service.records.points import WeightAllowance
from kcenter_service.records.record_format import Record, RecordFormat
from kcenter_service.records.times import Timing

#: In the order in which they are asked. The last recognizes every value.
FORMATS: tuple[RecordFormat, ...] = (ArrowFormat(), JsonFormat())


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
    ) -> Iterator[tuple[Decoded, int]]:
        """Decode a fetch, and yield each portion with the offset after its last record.

        There is usually one portion. Tombstones are skipped. Weights are taken from `allowance`,
        and with a `timing` each point gets a time.
        """
        if not records:
            return
        formats = self._formats
        builder = DecodedBuilder(self._layout, self._fields, partition, allowance, timing)
        if format_of(records[0][1] or b"", formats).decode_single_points(records, builder):
            yield builder.finish(), records[-1][0] + 1
            return
        waiting = deque(records)
        while waiting:
            taken = _take_until_full(waiting, builder)
            for record_format, run in groupby(taken, lambda record: format_of(record[1], formats)):
                record_format.decode(run, builder)
            last_offset, _ = records[-len(waiting) - 1]
            yield builder.finish(), last_offset + 1
            builder = DecodedBuilder(self._layout, self._fields, partition, allowance, timing)


def _take_until_full(
    waiting: deque[Record], builder: DecodedBuilder
) -> Iterator[tuple[int, bytes]]:
    """The next records that a format should see: no tombstone, and none that is too large."""
    while waiting and builder.fill < 1:
        offset, value = waiting.popleft()
        if value is None:
            continue
        if isinstance(value, OversizedBatch):
            message = (
                f"A compressed batch of {value.records:,} records, of which this is the last, "
                f"expands to more than the limit of {limits.BATCH_BYTES // 2**20} MiB."
            )
            builder.reject_batch(offset, value.records, OverLimit(message))
        elif len(value) <= limits.VALUE_BYTES:
            yield offset, value
        else:
            message = f"The record is larger than the limit of {limits.VALUE_BYTES // 2**20} MiB."
            builder.reject_record(offset, value, OverLimit(message))
