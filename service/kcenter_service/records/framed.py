"""The framing of a schema registry: a zero byte, the schema's id in four bytes, and the value."""

from collections.abc import Iterable

from kcenter_service.records.decoded import DecodedBuilder
from kcenter_service.records.flaws import Flaw, too_large_to_split
from kcenter_service.records.record_format import RecordFormat

HEADER_BYTES = 5


def schema_id(value: bytes) -> int:
    return int.from_bytes(value[1:HEADER_BYTES])


class FramedFormat(RecordFormat):
    """Framed records on a stream with no registry. `registry.formats` can read them."""

    def recognizes(self, value: bytes) -> bool:
        return value[:1] == b"\0" and len(value) >= HEADER_BYTES

    def decode(self, records: Iterable[tuple[int, bytes]], builder: DecodedBuilder) -> None:
        for offset, value in records:
            message = (
                f"The record is framed for a schema registry, with the id {schema_id(value)}; "
                "set schema_registry.url to read it."
            )
            builder.reject_record(offset, value, Flaw("schema", message))

    def split(self, value: bytes, most_bytes: int) -> list[bytes]:
        raise too_large_to_split(most_bytes)
