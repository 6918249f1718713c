"""Kafka records to points. Bad data never raises: it comes back as rejects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

import kcenter
from kcenter.arrays import Floats, Ints
from kcenter_service.records import arrow, json_rows, limits, values
from kcenter_service.records.allowance import Allowance
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.layout import Layout
from kcenter_service.records.points import to_points
from kcenter_service.records.table import Table
from kcenter_service.records.times import Timing, flaws_of
from kcenter_service.wording import shorten

#: How many characters of a bad point are quoted in its reject.
QUOTED = 1000
#: Bounds on what is converted at once. A bad row takes as much room as a good one.
_TABLE_ROWS, _TABLE_VALUES = 2**16, 2**21
#: A portion ends with the record that takes it past one of these.
_PORTION_JSON, _PORTION_ARROW, _PORTION_POINTS, _PORTION_REJECTS = 2**22, 2**25, 2**16, 2**14

Record = tuple[int, bytes | None]


class Reject(msgspec.Struct, frozen=True, omit_defaults=True):
    """A point that cannot be used: where it was, and why."""

    partition: int
    offset: int
    #: The point's place in its record, from 0.
    index: int
    cause: str
    message: str
    text: str
    #: How many points this stands for.
    count: int = 1

    def to_json(self) -> bytes:
        """The record for `TOPIC.rejected`."""
        return msgspec.json.encode(self)


@dataclass(frozen=True)
class Decoded:
    """The good points and the bad ones, each in the order of the records."""

    batches: list[kcenter.Batch] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    #: With a `Timing`, the times of each batch's points.
    times: list[Ints] = field(default_factory=list)

    @property
    def rejected(self) -> int:
        """How many points are bad."""
        return sum(reject.count for reject in self.rejects)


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
        portion = _Portion(self._layout, partition, allowance, timing)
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
                portion = _Portion(self._layout, partition, allowance, timing)

    def _add_single_objects(self, portion: _Portion, records: Sequence[Record]) -> bool:
        """The fast path, if every record is one well-formed object."""
        texts = [value or b"" for _, value in records]
        if not 0 < len(texts) <= self._table_rows or sum(map(len, texts)) > _PORTION_JSON:
            return False
        if (table := self._json.parse_clean(texts)) is not None:
            offsets = [offset for offset, _ in records]
            portion.add(table, lambda row: (offsets[row], 0), _quoting(texts))
        return table is not None

    def _move_json(
        self, portion: _Portion, texts: list[bytes], places: list[tuple[int, int]]
    ) -> None:
        portion.fill += len(texts) / _PORTION_POINTS
        for start in range(0, len(texts), self._table_rows):
            rows = slice(start, start + self._table_rows)
            some = texts[rows]
            portion.add(self._json.parse(some), places[rows].__getitem__, _quoting(some))
        texts.clear()
        places.clear()

    def _add_arrow(self, portion: _Portion, offset: int, value: bytes) -> None:
        def add(table: Table, start: int) -> None:
            def quote(row: int) -> str:
                return values.text({name: column[row] for name, column in table.columns.items()})

            portion.add(table, lambda row: (offset, start + row), quote)

        columns = arrow.parse(value, self._fields)
        portion.fill += columns.size / _PORTION_ARROW
        for start in range(0, columns.rows, self._table_rows):
            add(columns.table(start, self._table_rows), start)


class _Portion:
    """A `Decoded` in the making."""

    def __init__(
        self, layout: Layout, partition: int, allowance: Allowance | None, timing: Timing | None
    ) -> None:
        self._timing = timing
        self._allowance = allowance
        self._layout = layout
        self._partition = partition
        self._decoded = Decoded()
        self._quoted: Counter[int] = Counter()
        #: For an offset and a cause, the first reject that is not quoted, and how many there are.
        self._first_unquoted: dict[tuple[int, str], int] = {}
        self._unquoted: Counter[tuple[int, str]] = Counter()
        #: It is full at 1.
        self.fill = 0.0

    def add(
        self, table: Table, place: Callable[[int], tuple[int, int]], quote: Callable[[int], str]
    ) -> None:
        # A batch that referred to `self` would be freed only by the garbage collector.
        partition = self._partition

        def default_id(row: int) -> str:
            offset, index = place(row)
            return f"{partition}:{offset}:{index}"

        moments = None
        if self._timing:
            table, moments = self._timed(table, self._timing, place)
        batch, flaws = to_points(table, self._layout, default_id, self._allowance)
        if batch is not None:
            self._decoded.batches.append(batch)
            if moments is not None:
                good = np.delete(moments, list(flaws)) if flaws else moments
                self._decoded.times.append(good.astype(np.int64))
        for row in sorted(flaws):
            self.reject(*place(row), flaws[row], quote, row)

    def _timed(
        self, table: Table, timing: Timing, place: Callable[[int], tuple[int, int]]
    ) -> tuple[Table, Floats]:
        """Each row's time, and the table with the rows marked whose time cannot be used."""
        flaws, first, last = dict(table.flaws), place(0)[0], place(table.rows - 1)[0]
        if self._layout.time:
            moments = table[self._layout.time].times(flaws)
        else:
            offsets = [first] if first == last else [place(row)[0] for row in range(table.rows)]
            stamps = np.array([timing.stamps[offset] for offset in offsets], float)
            # Kafka marks a record with no timestamp by -1.
            moments = np.broadcast_to(np.where(stamps < 0, np.nan, stamps * 1000), table.rows)
        return replace(table, flaws=flaws_of(moments, timing.latest) | flaws), moments

    def reject(
        self, offset: int, index: int, flaw: Flaw, quote: Callable[[int], str], row: int
    ) -> None:
        if self._quoted[offset] < limits.QUOTED_REJECTS:
            self._quoted[offset] += 1
            self.fill += 1 / _PORTION_REJECTS
            text = shorten(quote(row), QUOTED)
            self._decoded.rejects.append(
                Reject(self._partition, offset, index, flaw.cause, flaw.message, text)
            )
        else:
            self._first_unquoted.setdefault((offset, flaw.cause), index)
            self._unquoted[offset, flaw.cause] += 1

    def finish(self) -> Decoded:
        rejects = self._decoded.rejects
        for (offset, cause), count in self._unquoted.items():
            index = self._first_unquoted[offset, cause]
            message = (
                f"Only the first {limits.QUOTED_REJECTS:,} bad points of a record are quoted; "
                f"this one has {count:,} more with this cause."
            )
            rejects.append(Reject(self._partition, offset, index, cause, message, "", count))
        rejects.sort(key=lambda reject: (reject.offset, reject.index))
        return self._decoded


def _quoting(texts: Sequence[bytes | None]) -> Callable[[int], str]:
    def quote(row: int) -> str:
        start = (texts[row] or b"")[: 4 * QUOTED + 1]
        return shorten(start.decode(errors="backslashreplace"), QUOTED)

    return quote
