"""aiokafka's unpacking of a fetch, changed so that no record stops a reader or fills its memory.

Kafka stores records in batches, which producers may compress. A small fetch can therefore expand
to any size. Here each batch has a limit, and a fetch is handed out in pieces. The layout of a batch
is in Kafka's documentation, under "Message Format".
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any

import google_crc32c
import pyarrow as pa
from aiokafka import codec, errors
from aiokafka.consumer import fetcher
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.structs import ConsumerRecord

from kcenter_service.records import limits
from kcenter_service.records.decode import OversizedBatch

#: An offset, a value, a timestamp and a key. A tuple costs a fraction of aiokafka's class.
Record = tuple[int, bytes | None, int, bytes | None]

#: A piece ends with the record that takes it to this size.
PIECE_BYTES = 16 * 2**20
#: About what Python's objects for a record take, besides its key and value.
_RECORD_OVERHEAD = 256

#: The first offset, and the length of all that follows the two.
_PREFIX = struct.Struct(">qi")
#: Then come the leader's epoch, the format's version, a checksum, the attributes, the last
#: offset's distance from the first, the first and the latest time, the producer, and the count.
_HEADER = struct.Struct(">qiibIhiqq14si")
_EPOCH_AND_VERSION = struct.Struct(">12xib")
#: The checksum is of all that follows it.
_CHECKSUM = struct.Struct(">17xI")
_ATTRIBUTES_AT, _CODEC_BITS = 22, 0x07
_SNAPPY = 2
_CODECS = {1: "gzip", 3: "lz4", 4: "zstd"}
_READ_BYTES = 2**20


class _Batches:
    """The whole batches at the start of a fetch that one leader wrote.

    They also end once they have expanded to the limit, so that other partitions get a turn. The
    rest is fetched again.
    """

    def __init__(self, raw: bytes) -> None:
        self._raw, self._at = raw, 0
        self.expanded = 0
        #: The leader's epoch, which tells these records from others that had the same offsets.
        self.epoch = self._next_epoch() if len(raw) >= _EPOCH_AND_VERSION.size else None

    def size_in_bytes(self) -> int:
        return len(self._raw)

    def has_next(self) -> bool:
        return (
            self._at + _EPOCH_AND_VERSION.size <= len(self._raw)
            and self._next_end() <= len(self._raw)
            and self._next_epoch() == self.epoch
            and self.expanded < limits.BATCH_BYTES
        )

    def take(self) -> bytes:
        start, self._at = self._at, self._next_end()
        return self._raw[start : self._at]

    def _next_end(self) -> int:
        return self._at + _PREFIX.size + int(_PREFIX.unpack_from(self._raw, self._at)[1])

    def _next_epoch(self) -> int | None:
        epoch, version = _EPOCH_AND_VERSION.unpack_from(self._raw, self._at)
        return epoch if version >= 2 and epoch >= 0 else None


class _PartitionRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    """The records of one partition in one fetch."""

    next_fetch_offset: int
    #: Whether compaction has removed any of the offsets that have been passed.
    has_gap = False

    def _unpack_records(self) -> Iterator[Record]:
        while self._records.has_next():
            stored = self._records.take()
            try:
                batch = MemoryRecords(stored).next_batch()
                if not _matches_checksum(stored, batch):
                    raise errors.CorruptRecordException
                self.has_gap |= _PREFIX.unpack_from(stored)[0] > self.next_fetch_offset
                if self._is_delivered(batch):
                    self.has_gap |= _is_thinned(stored)
                    yield from self._records_of(stored, batch)
            except (errors.KafkaError, OSError, ValueError) as error:
                raise errors.CorruptRecordException(
                    f"a damaged batch at offset {self.next_fetch_offset} "
                    f"of partition {self._tp.partition}"
                ) from error
            self.next_fetch_offset = batch.next_offset

    def _is_delivered(self, batch: Any) -> bool:
        """False for a transaction's marker, and for its records if it was aborted."""
        if self._isolation_level != fetcher.READ_COMMITTED or batch.producer_id is None:
            return not batch.is_control_batch
        self._consume_aborted_up_to(batch.base_offset)
        if batch.is_control_batch:
            # Compaction may leave a marker's batch empty, where aiokafka would raise.
            if any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
                self._aborted_producers.discard(batch.producer_id)
            return False
        return not (batch.is_transactional and batch.producer_id in self._aborted_producers)

    def _records_of(self, stored: bytes, batch: Any) -> Iterator[Record]:
        if _EPOCH_AND_VERSION.unpack_from(stored)[1] >= 2 and stored[_ATTRIBUTES_AT] & _CODEC_BITS:
            plain = _uncompressed(stored)
            self._records.expanded += len(plain) if plain else limits.BATCH_BYTES
            if plain is None:
                yield self._stand_in(stored, batch.next_offset)
                return
            batch = MemoryRecords(plain).next_batch()
        for record in batch:
            # A fetch begins with the whole batch that holds its offset.
            if (offset := record.offset) >= self.next_fetch_offset:
                self.next_fetch_offset = offset + 1
                yield offset, record.value, record.timestamp, record.key

    def _stand_in(self, stored: bytes, end: int) -> Record:
        *_, latest, _, count = _HEADER.unpack_from(stored)
        unread, self.next_fetch_offset = min(count, end - self.next_fetch_offset), end
        return end - 1, OversizedBatch.of(unread), latest, b""


class _FetchResult(fetcher.FetchResult):  # type: ignore[misc]
    """A partition's share of a fetch, which stays with the consumer until all of it is taken."""

    _partition_records: Any

    def __init__(self, place: Any, *, partition_records: Any, **options: Any) -> None:
        super().__init__(place, partition_records=partition_records, **options)
        self.epoch: int | None = partition_records._records.epoch
        #: The memory that the last piece takes.
        self.piece_bytes = 0
        self.has_gap = False

    def getall(self, max_records: int | None = None) -> list[ConsumerRecord]:
        """The next piece as aiokafka's records, but without their headers, which nothing reads."""
        place = self._topic_partition
        return [
            ConsumerRecord(*place, offset, time, 0, key, value, None, 0, 0, ())
            for offset, value, time, key in self.next_piece(max_records)
        ]

    def getone(self) -> ConsumerRecord | None:
        return next(iter(self.getall(1)), None)

    def next_piece(self, max_records: int | None = None) -> list[Record]:
        if not (self.has_more() and self.check_assignment(self._topic_partition)):
            return []
        piece, size, is_whole = [], 0, False
        for record in self._partition_records._records_iterator:
            piece.append(record)
            size += len(record[1] or b"") + len(record[3] or b"") + _RECORD_OVERHEAD
            if size >= PIECE_BYTES or len(piece) == max_records:
                break
        else:
            is_whole = True
        self._update_position()
        self.piece_bytes, self.has_gap = size, self._partition_records.has_gap
        if is_whole:
            self._partition_records = None
        return piece


def _matches_checksum(stored: bytes, batch: Any) -> bool:
    """aiokafka's own check does not use the processor's instruction, and is 14 times slower."""
    if _EPOCH_AND_VERSION.unpack_from(stored)[1] < 2 or google_crc32c.implementation != "c":
        return bool(batch.validate_crc())
    return bool(google_crc32c.value(stored[_CHECKSUM.size :]) == _CHECKSUM.unpack_from(stored)[0])


def _is_thinned(stored: bytes) -> bool:
    """Whether a batch has fewer records than offsets."""
    if _EPOCH_AND_VERSION.unpack_from(stored)[1] < 2:
        return False
    *_, last, _, _, _, count = _HEADER.unpack_from(stored)
    return bool(count <= last)


def _uncompressed(stored: bytes) -> bytes | None:
    """The same batch without compression, or `None` if that is over the limit."""
    header = bytearray(stored[: _HEADER.size])
    number = header[_ATTRIBUTES_AT] & _CODEC_BITS
    parts, size = [], 0
    for part in _expand(number, stored[_HEADER.size :]):
        parts.append(part)
        if (size := size + len(part)) > limits.BATCH_BYTES:
            return None
    header[_ATTRIBUTES_AT] -= number
    _PREFIX.pack_into(header, 0, _PREFIX.unpack_from(header)[0], _HEADER.size - _PREFIX.size + size)
    return b"".join([header, *parts])


def _expand(number: int, compressed: bytes) -> Iterator[bytes]:
    if number == _SNAPPY:  # It has no streaming form, but expands 22 times at most.
        try:
            yield codec.snappy_decode(compressed)
        except Exception as error:  # Its library's errors have no class in common.
            raise ValueError(error) from error
    elif number in _CODECS:
        with pa.CompressedInputStream(pa.BufferReader(compressed), _CODECS[number]) as stream:
            while part := stream.read(_READ_BYTES):
                yield part
    else:
        raise errors.UnsupportedCodecError(number)


def install() -> None:
    """Make every aiokafka consumer of this process unpack fetches in this way."""
    fetcher.MemoryRecords = _Batches
    fetcher.PartitionRecords = _PartitionRecords
    fetcher.FetchResult = _FetchResult
