"""What some records give: batches of good points, and a reject for each bad one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

import kcenter
from kcenter.arrays import Floats, Ints
from kcenter_service.records import limits
from kcenter_service.records.allowance import Allowance
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.layout import Layout
from kcenter_service.records.points import to_points
from kcenter_service.records.table import Table
from kcenter_service.records.times import Timing, flaws_of
from kcenter_service.wording import shorten

#: How many characters of a bad point are quoted in its reject.
QUOTED = 1000
#: A portion is full with this many.
_MOST_REJECTS = 2**14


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


class DecodedBuilder:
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
            self.fill += 1 / _MOST_REJECTS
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
