"""The interface of a record format. To add one, implement it and list it in `decode.FORMATS`.

A format holds no layout, and one object serves every stream. A format that needs settings, such as
the address of a schema registry, takes them when it is made, and a stream that has them passes its
own list of formats to `Decoder` and to `kafka.splitting`.
"""

from collections.abc import Iterable, Sequence
from typing import Protocol

from kcenter_service.records.decoded import DecodedBuilder

#: A record's offset and value. A tombstone has no value.
Record = tuple[int, bytes | None]


class RecordFormat(Protocol):
    """One way to write points into the value of a Kafka record."""

    def recognizes(self, value: bytes) -> bool:
        """Whether the value is meant to be in this format, damaged or not."""

    def decode(self, records: Iterable[tuple[int, bytes]], builder: DecodedBuilder) -> None:
        """Add neighbouring records to `builder`. Bad data is rejected there, and never raises.

        Add a record's memory to `builder.fill` before taking the next one, since `records` ends
        as soon as the builder is full.
        """

    def decode_single_points(self, records: Sequence[Record], builder: DecodedBuilder) -> bool:
        """The fast path for a whole fetch, if each of its records is one well-formed point.

        Only the first record has been recognized. Returns whether all were added; if not, none was.
        """
        return False

    def fits(self, value: bytes, most_bytes: int) -> bool:
        """Whether the value can be one record. If it is damaged, a worker will say so."""
        return len(value) <= most_bytes

    def split(self, value: bytes, most_bytes: int) -> list[bytes]:
        """Values that each fit, and hold the same points in the same order; or else a `Flaw`."""
