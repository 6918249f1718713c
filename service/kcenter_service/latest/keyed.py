"""Turning what is published into one record for each point, with the point's id as its key."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

import msgspec

from kcenter.errors import InputError
from kcenter_service.records import limits, values
from kcenter_service.records.decode import Decoder
from kcenter_service.records.decoded import DecodedBuilder, Locate, Quote
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.layout import DEFAULT_ID, Layout
from kcenter_service.records.record_format import RecordFormat
from kcenter_service.records.table import Table

#: A key and its point as flat JSON, or `None` to delete it.
KeyedRecord = tuple[bytes, bytes | None]


def keyed_records(
    value: bytes, layout: Layout, formats: Sequence[RecordFormat], first: int = 0
) -> list[KeyedRecord]:
    """The records in order. A point with no id is an error; a worker judges the rest.

    `first` is how many points came before these, for a message.
    """
    builder = _RecordBuilder(layout, first)
    Decoder(layout, formats).fill(builder, deque([(0, value)]))
    return [builder.records[index] for index in sorted(builder.records)]


class _RecordBuilder(DecodedBuilder):
    """Writes each row as it is, where its parent would make a point of it."""

    def __init__(self, layout: Layout, first: int) -> None:
        super().__init__(layout, layout.fields, 0, None, None)
        self._id = layout.id or DEFAULT_ID
        self._first = first
        self.records: dict[int, KeyedRecord] = {}

    def add(self, table: Table, locate: Locate, quote: Quote) -> None:
        for row, flaw in sorted(table.flaws.items()):
            raise self._unusable(locate(row)[1], flaw.message)
        lists = [table[name].to_list() for name in self.fields]
        for row, items in enumerate(zip(*lists, strict=True)):
            point = dict(zip(self.fields, map(values.json_ready, items), strict=True))
            index = locate(row)[1]
            self.records[index] = self._key(index, point[self._id]), msgspec.json.encode(point)

    def delete(self, offset: int, index: int = 0, point_id: Any = None) -> None:
        self.records[index] = self._key(index, point_id), None

    def reject_record(self, offset: int, value: bytes, flaw: Flaw) -> None:
        raise InputError(f"The points cannot be read. {flaw.message}")

    def _key(self, index: int, point_id: Any) -> bytes:
        if values.is_blank(point_id):
            raise self._unusable(
                index, f"It has no {self._id!r}, which a stream with latest needs."
            )
        if len(key := values.text(point_id).encode()) > limits.KEY_BYTES:
            raise self._unusable(
                index, f"Its id is longer than the limit of {limits.KEY_BYTES:,} bytes."
            )
        return key

    def _unusable(self, index: int, cause: str) -> InputError:
        return InputError(f"Point {self._first + index + 1} cannot be given a key. {cause}")
