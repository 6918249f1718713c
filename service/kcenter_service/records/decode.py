"""Kafka records to points. Bad data never raises: it comes back as rejects."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from kcenter_service.records import arrow, json_rows, limits, values
from kcenter_service.records.allowance import Allowance
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.layout import Layout
from kcenter_service.records.portion import QUOTED, Decoded, DecodedBuilder
from kcenter_service.records.table import Table
from kcenter_service.records.times import Timing
from kcenter_service.wording import shorten

#: Bounds on what is converted at once. A bad row takes as much room as a good one.
_TABLE_ROWS, _TABLE_VALUES = 2**16, 2**21
#: A portion ends with the record that takes it past one of these.
_PORTION_JSON, _PORTION_ARROW, _PORTION_POINTS = 2**22, 2**25, 2**16

Record = tuple[int, bytes | None]


class Decoder:
    """Reads the records of one stream. Only an `Allowance` makes a record depend on others.

    Neighbouring JSON records become one batch, so that records of one point share the fixed cost
    of converting columns and of updating a summary.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._fields = layout.fields
        self._json = json_rows.JsonRows(self._fields)
        width = layout.dimensions + len(self._fields)
        self._table_rows = max(1, min(_TABLE_ROWS, _TABLE_VALUES // width))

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
        allowance: Allowance | None = None,
        timing: Timing | None = None,
    ) -> Iterator[tuple[Decoded, int]]:
        """Decode the (offset, value) pairs of a fetch. Tombstones are skipped.

        A fetch can expand to any size, so it comes in portions of whole records, each with the
        offset after its last. There is usually one. Weights are taken from `allowance`.
        """
        portion = DecodedBuilder(self._layout, partition, allowance, timing)
        if self._add_single_objects(portion, records):
            yield portion.finish(), records[-1][0] + 1
            return
        texts: list[bytes] = []
        places: list[tuple[int, int]] = []
        for number, (offset, value) in enumerate(records, 1):
            try:
                if value is None:
                    pass
                elif len(value) > limits.VALUE_BYTES:
                    most = limits.VALUE_BYTES // 2**20
                    raise limits.OverLimit(f"The record is larger than the limit of {most} MiB.")
                elif value.startswith(arrow.MAGIC):
                    self._move_json(portion, texts, places)
                    self._add_arrow(portion, offset, value)
                else:
                    texts += json_rows.split(value)
                    places += [(offset, index) for index in range(len(texts) - len(places))]
                    portion.fill += len(value) / _PORTION_JSON
            except Flaw as flaw:
                portion.reject(offset, 0, flaw, _quoting([value]), 0)
            if portion.fill + len(texts) / _PORTION_POINTS >= 1 or number == len(records):
                self._move_json(portion, texts, places)
                yield portion.finish(), offset + 1
                portion = DecodedBuilder(self._layout, partition, allowance, timing)

    def _add_single_objects(self, portion: DecodedBuilder, records: Sequence[Record]) -> bool:
        """The fast path, if every record is one well-formed object."""
        texts = [value or b"" for _, value in records]
        if not 0 < len(texts) <= self._table_rows or sum(map(len, texts)) > _PORTION_JSON:
            return False
        if (table := self._json.parse_clean(texts)) is not None:
            offsets = [offset for offset, _ in records]
            portion.add(table, lambda row: (offsets[row], 0), _quoting(texts))
        return table is not None

    def _move_json(
        self, portion: DecodedBuilder, texts: list[bytes], places: list[tuple[int, int]]
    ) -> None:
        portion.fill += len(texts) / _PORTION_POINTS
        for start in range(0, len(texts), self._table_rows):
            rows = slice(start, start + self._table_rows)
            some = texts[rows]
            portion.add(self._json.parse(some), places[rows].__getitem__, _quoting(some))
        texts.clear()
        places.clear()

    def _add_arrow(self, portion: DecodedBuilder, offset: int, value: bytes) -> None:
        def add(table: Table, start: int) -> None:
            def quote(row: int) -> str:
                return values.text({name: column[row] for name, column in table.columns.items()})

            portion.add(table, lambda row: (offset, start + row), quote)

        columns = arrow.parse(value, self._fields)
        portion.fill += columns.size / _PORTION_ARROW
        for start in range(0, columns.rows, self._table_rows):
            add(columns.table(start, self._table_rows), start)


def _quoting(texts: Sequence[bytes | None]) -> Callable[[int], str]:
    def quote(row: int) -> str:
        start = (texts[row] or b"")[: 4 * QUOTED + 1]
        return shorten(start.decode(errors="backslashreplace"), QUOTED)

    return quote
