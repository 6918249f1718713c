"""What some records give: batches of good points, and a reject for each bad one."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import msgspec
import numpy as np

import kcenter
from kcenter.arrays import Floats, Ints
from kcenter_service.records import limits
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.layout import Layout
from kcenter_service.records.points import WeightAllowance, to_points
from kcenter_service.records.table import Table
from kcenter_service.records.times import MILLISECOND, Timing, flaws_of
from kcenter_service.wording import shorten

#: How many characters of a bad point are quoted in its reject.
_QUOTED_CHARACTERS = 1000
#: So many quoted rejects fill a builder.
_MOST_REJECTS = 2**14
#: The most rows, and the most values, of one table. A bad row takes as much room as a good one.
_TABLE_ROWS = 2**16
_TABLE_VALUES = 2**21
#: So many bits fill a builder. A short list of the set ones may stand for thousands.
_PORTION_BITS = 2**25

#: Takes a row of a table, and gives its record's offset and its index in that record.
Locate = Callable[[int], tuple[int, int]]
#: Takes a row of a table, and gives its text.
Quote = Callable[[int], str]


class Reject(msgspec.Struct, frozen=True, omit_defaults=True):
    """A point that cannot be used: where it was, and why."""

    partition: int
    offset: int
    #: The point's index in its record, from 0.
    index: int
    cause: str
    message: str
    text: str
    #: How many points this stands for.
    count: int = 1

    def to_json(self) -> bytes:
        """The record for the topic of rejects."""
        return msgspec.json.encode(self)


@dataclass(frozen=True)
class Decoded:
    """The good points and the bad ones, each in the order of the records."""

    batches: list[kcenter.Batch] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    #: With a `Timing`, the times of each batch's points.
    times: list[Ints] = field(default_factory=list)
    #: With `latest`: for each batch, the offset and the index in that record of each point.
    places: list[Ints] = field(default_factory=list)
    #: With `latest`: the same for each tombstone and delete event, and each record's key.
    deletes: list[tuple[int, int]] = field(default_factory=list)
    keys: Mapping[int, bytes | None] = field(default_factory=dict)

    @property
    def accepted(self) -> int:
        """How many points are good."""
        return sum(len(batch.coords) for batch in self.batches)

    @property
    def rejected(self) -> int:
        """How many points are bad."""
        return sum(reject.count for reject in self.rejects)


class DecodedBuilder:
    """Collects the tables and the bad records of one portion of a fetch into a `Decoded`.

    Attributes:
        fields: The fields that a table needs.
        table_rows: The most rows that a table may have.
        fill: The share of the portion's memory that is used. A format adds to it for each record.
    """

    def __init__(
        self,
        layout: Layout,
        fields: tuple[str, ...],
        partition: int,
        allowance: WeightAllowance | None,
        timing: Timing | None,
        keys: Mapping[int, bytes | None] | None = None,
    ) -> None:
        self.fields = fields
        width = layout.dimensions + len(self.fields)
        self.table_rows = max(1, min(_TABLE_ROWS, _TABLE_VALUES // width))
        self.fill = 0.0
        self._timing = timing
        self._allowance = allowance
        self.layout = layout
        self._partition = partition
        self._decoded = Decoded(keys=keys or {})
        self._quoted: Counter[int] = Counter()
        #: For an offset and a cause, the first reject that is not quoted, and how many there are.
        self._first_unquoted: dict[tuple[int, str], int] = {}
        self._unquoted: Counter[tuple[int, str]] = Counter()

    def add(self, table: Table, locate: Locate, quote: Quote) -> None:
        """Turn the table's rows into points and rejects."""
        # A batch that referred to `self` would be freed only by the garbage collector.
        partition, keys = self._partition, self._decoded.keys

        def default_id(row: int) -> str:
            offset, index = locate(row)
            if key := keys.get(offset):
                return key.decode(errors="backslashreplace")
            return f"{partition}:{offset}:{index}"

        moments = None
        if self._timing:
            table, moments = self._with_times(table, self._timing, locate)
        batch, flaws = to_points(table, self.layout, default_id, self._allowance)
        if batch is not None:
            self._decoded.batches.append(batch)
            if self.layout.has_bits:
                self.fill += batch.coords.size / _PORTION_BITS
            if moments is not None:
                good = np.delete(moments, list(flaws)) if flaws else moments
                self._decoded.times.append(good.astype(np.int64))
            if self.layout.latest:
                places = chain.from_iterable(map(locate, range(table.rows)))
                every = np.fromiter(places, np.int64, 2 * table.rows).reshape(-1, 2)
                self._decoded.places.append(np.delete(every, list(flaws), axis=0))
        for row in sorted(flaws):
            self._reject(*locate(row), flaws[row], quote, row)

    def delete(self, offset: int, index: int = 0, point_id: Any = None) -> None:
        """Note a tombstone or a delete event. It means nothing to a stream without `latest`."""
        if self.layout.latest:
            self._decoded.deletes.append((offset, index))

    def reject_record(self, offset: int, value: bytes, flaw: Flaw) -> None:
        """Reject a record whose points cannot be told apart."""
        self._reject(offset, 0, flaw, quote_bytes([value]), 0)

    def reject_batch(self, offset: int, records: int, flaw: Flaw) -> None:
        """Reject records that were never read. Each counts as one point."""
        reject = Reject(self._partition, offset, 0, flaw.cause, flaw.message, "", records)
        self._decoded.rejects.append(reject)

    def finish(self) -> Decoded:
        """The result, with one more reject for each kind of bad point that was only counted."""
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

    def _with_times(self, table: Table, timing: Timing, locate: Locate) -> tuple[Table, Floats]:
        """Each row's time, and the table with the rows marked whose time cannot be used."""
        flaws, first, last = dict(table.flaws), locate(0)[0], locate(table.rows - 1)[0]
        if self.layout.time:
            moments = table[self.layout.time].times(flaws)
        else:
            offsets = [first] if first == last else [locate(row)[0] for row in range(table.rows)]
            stamps = np.array([timing.stamps[offset] for offset in offsets], float)
            # Kafka marks a record with no timestamp by -1.
            stamps[stamps < 0] = np.nan
            moments = np.broadcast_to(stamps * MILLISECOND, table.rows)
        return replace(table, flaws=flaws_of(moments, timing.latest) | flaws), moments

    def _reject(self, offset: int, index: int, flaw: Flaw, quote: Quote, row: int) -> None:
        if self._quoted[offset] < limits.QUOTED_REJECTS:
            self._quoted[offset] += 1
            self.fill += 1 / _MOST_REJECTS
            text = shorten(quote(row), _QUOTED_CHARACTERS)
            self._decoded.rejects.append(
                Reject(self._partition, offset, index, flaw.cause, flaw.message, text)
            )
        else:
            self._first_unquoted.setdefault((offset, flaw.cause), index)
            self._unquoted[offset, flaw.cause] += 1


def quote_bytes(texts: Sequence[bytes]) -> Quote:
    """Quotes each row from the start of its bytes."""

    def quote(row: int) -> str:
        start = texts[row][: 4 * _QUOTED_CHARACTERS + 1]  # A character has at most four bytes.
        return shorten(start.decode(errors="backslashreplace"), _QUOTED_CHARACTERS)

    return quote
