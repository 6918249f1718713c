"""Kafka records to points. Bad data never raises: it comes back as rejects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import msgspec

import kcenter
from kcenter_service.records import arrow, json_rows, values
from kcenter_service.records.layout import Layout
from kcenter_service.records.points import to_points
from kcenter_service.records.table import Table
from kcenter_service.records.values import Flaw
from kcenter_service.wording import shorten

#: How many characters of a bad point are quoted in its reject.
QUOTED = 1000


@dataclass(frozen=True)
class Reject:
    """A point that cannot be used: where it was, and why."""

    partition: int
    offset: int
    #: The point's place in its record, from 0.
    index: int
    cause: str
    message: str
    text: str

    def to_json(self) -> bytes:
        """The record for `TOPIC.rejected`."""
        return msgspec.json.encode(self)


@dataclass(frozen=True)
class Decoded:
    """The good points and the bad ones, each in the order of the records."""

    batches: list[kcenter.Batch] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)


class Decoder:
    """Reads the records of one stream.

    Neighbouring JSON records become one batch, so that records of one point share the fixed cost
    of converting columns and of updating a summary.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._fields = layout.fields
        self._json = json_rows.JsonRows(self._fields)

    def decode(self, partition: int, records: Sequence[tuple[int, bytes | None]]) -> Decoded:
        """Decode the (offset, value) pairs of a fetch. Tombstones are skipped."""
        decoded = Decoded()
        offsets = [offset for offset, _ in records]
        texts = [value for _, value in records]
        if (table := self._json.parse_clean(texts)) is not None:
            self._add(decoded, partition, table, lambda row: (offsets[row], 0), _quoting(texts))
            return decoded
        present = [(offset, value) for offset, value in records if value is not None]
        for is_arrow, run in groupby(present, lambda record: record[1].startswith(arrow.MAGIC)):
            if is_arrow:
                for offset, value in run:
                    self._add_arrow(decoded, partition, offset, value)
            else:
                self._add_json(decoded, partition, list(run))
        return decoded

    def _add_json(self, decoded: Decoded, partition: int, records: list[tuple[int, bytes]]) -> None:
        texts: list[bytes] = []
        places: list[tuple[int, int]] = []
        for offset, value in records:
            points = json_rows.split(value)
            texts += points
            places += [(offset, index) for index in range(len(points))]
        self._add(decoded, partition, self._json.parse(texts), places.__getitem__, _quoting(texts))

    def _add_arrow(self, decoded: Decoded, partition: int, offset: int, value: bytes) -> None:
        try:
            table = arrow.parse(value, self._fields)
        except Flaw as flaw:
            text = _quoting([value])(0)
            decoded.rejects.append(Reject(partition, offset, 0, flaw.cause, flaw.message, text))
            return

        def quote(row: int) -> str:
            return values.text({name: column[row] for name, column in table.columns.items()})

        self._add(decoded, partition, table, lambda row: (offset, row), quote)

    def _add(
        self,
        decoded: Decoded,
        partition: int,
        table: Table,
        place: Callable[[int], tuple[int, int]],
        quote: Callable[[int], str],
    ) -> None:
        def default_id(row: int) -> str:
            offset, index = place(row)
            return f"{partition}:{offset}:{index}"

        batch, flaws = to_points(table, self._layout, default_id)
        if batch is not None:
            decoded.batches.append(batch)
        decoded.rejects.extend(
            Reject(partition, *place(row), flaw.cause, flaw.message, shorten(quote(row), QUOTED))
            for row, flaw in sorted(flaws.items())
        )


def _quoting(texts: Sequence[bytes | None]) -> Callable[[int], str]:
    def quote(row: int) -> str:
        start = (texts[row] or b"")[: 4 * QUOTED + 1]
        return shorten(start.decode(errors="backslashreplace"), QUOTED)

    return quote
