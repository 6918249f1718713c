"""The live point of each key of one partition."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import repeat

import numpy as np

import kcenter
from kcenter.arrays import Ints
from kcenter.errors import KCenterError
from kcenter.points.weights import are_fractional
from kcenter_service.config import StreamSettings
from kcenter_service.latest.columns import Columns, batch_of, empty_columns, objects
from kcenter_service.latest.updates import DELETE, Updates

_NO_SLOT = -1
#: Columns grow by this factor, and shrink when they are this many times as long as is needed.
_GROWTH = 1.25
_SLACK = 4
_LEAST_SLOTS = 1024
#: The coordinates of one batch for a summary.
_BATCH_VALUES = 2**18


class TooManyKeysError(KCenterError):
    """A partition would have more live keys than its stream allows."""


class LivePoints:
    """Each key has a slot, which is a row of `columns`. A slot that is freed is used again."""

    def __init__(self, stream: StreamSettings) -> None:
        self._stream = stream
        self._slots: dict[bytes, int] = {}
        self._free: list[int] = []
        #: Slots from here on have never been used.
        self._unused = 0
        self.columns = empty_columns(stream.layout, 0)
        self._is_live = np.zeros(0, bool)
        #: How many changes there have been, and for each slot, the one that last touched it.
        self.revision = 0
        self.revisions = np.zeros(0, np.int64)

    def __len__(self) -> int:
        return len(self._slots)

    @property
    def weight(self) -> float:
        weights = self.columns.get("weights")
        return len(self) if weights is None else weights.sum().item()

    def slots(self, start: int = 0, stop: int | None = None) -> Ints:
        """Those in use."""
        return start + np.flatnonzero(self._is_live[start:stop])

    def batches(self, slots: Ints) -> Iterator[kcenter.Batch]:
        size = max(1, _BATCH_VALUES // self._stream.layout.dimensions)
        return (batch_of(self.columns, slots[at : at + size]) for at in range(0, len(slots), size))

    def apply(self, updates: Updates) -> Ints:
        """Make the changes, and give the times of the points that came and went.

        With the stream's `time`, a point does not replace a newer one. After a `TooManyKeysError`
        nothing has changed.
        """
        keys, end = updates.keys, len(self._is_live)
        slots = np.fromiter(map(self._slots.get, keys, repeat(_NO_SLOT)), np.int64, len(keys))
        # For now, a new key is known by a number beyond all slots.
        numbers: dict[bytes, int] = {}
        unknown = np.flatnonzero(slots == _NO_SLOT)
        slots[unknown] = [numbers.setdefault(keys[at], end + at) for at in unknown.tolist()]
        winners, were_deleted = self._winners(slots, updates)
        rows, slots = updates.rows[winners], slots[winners]
        is_known, is_delete = slots < end, rows == DELETE
        is_set = ~is_delete
        if self._stream.time:
            rivals = np.flatnonzero(is_known & ~were_deleted)
            stored = self.columns["times"][slots[rivals]]
            is_set[rivals] = updates.points["times"][rows[rivals]] >= stored
        new, gone = np.flatnonzero(is_set & ~is_known), slots[is_known & is_delete]
        self._require_room(len(new) - len(gone))

        times = [self.columns["times"][slots[is_known & (is_set | is_delete)]]]
        self._release(gone)
        slots[new] = self._take_slots([keys[at] for at in winners[new].tolist()])
        self._write(slots[is_set], updates.points, rows[is_set])
        times.append(updates.points["times"][rows[is_set]])
        self._shrink()
        return np.concatenate(times)

    def load(self, stored: Columns) -> None:
        """Add points whose keys are not here yet."""
        slots = self._take_slots(stored["keys"].tolist())
        self._write(slots, stored, np.arange(len(slots)))

    def expire(self, before: int) -> int:
        """Remove the points whose time is earlier, and say how many they were."""
        gone = np.flatnonzero(self._is_live & (self.columns["times"] < before))
        self._release(gone)
        self._shrink()
        return len(gone)

    def _winners(self, slots: Ints, updates: Updates) -> tuple[Ints, np.ndarray]:
        """For each key, the one change that decides its fate, and whether it had a delete."""
        is_delete = updates.rows == DELETE
        order = np.argsort(slots, kind="stable")
        is_last = np.diff(slots[order], append=_NO_SLOT) != 0
        deletes = np.cumsum(is_delete[order])
        were_deleted = np.diff(deletes[is_last], prepend=0) > 0
        if self._stream.time:
            # A key's changes since its last delete come last, and among those the newest time.
            order = order[np.lexsort((updates.times[order], deletes, slots[order]))]
        return order[is_last], were_deleted

    def _require_room(self, more: int) -> None:
        stream = self._stream
        if more > 0 and len(self) + more > stream.key_limit:
            raise TooManyKeysError(
                f"A partition of {stream.topic} has more live keys than the limit of "
                f"{stream.key_limit:,}; raise streams.{stream.name}.max_keys, if there is memory "
                "for more."
            )

    def _release(self, slots: Ints) -> None:
        for key in self.columns["keys"][slots].tolist():
            del self._slots[key]
        self._free += slots.tolist()
        self._is_live[slots] = False
        for column in self.columns.values():
            column[slots] = 0
        self._touch(slots)

    def _take_slots(self, keys: list[bytes]) -> Ints:
        kept = max(0, len(self._free) - len(keys))
        taken = self._free[kept:]
        del self._free[kept:]
        first, self._unused = self._unused, self._unused + len(keys) - len(taken)
        taken += range(first, self._unused)
        if self._unused > len(self._is_live):
            self._resize(round(_GROWTH * self._unused))
        self._slots.update(zip(keys, taken, strict=True))
        slots = np.array(taken, np.int64)
        self.columns["keys"][slots], self._is_live[slots] = objects(keys), True
        return slots

    def _write(self, slots: Ints, points: Columns, rows: Ints) -> None:
        if "weights" in points and are_fractional(points["weights"]):
            self.columns["weights"] = self.columns["weights"].astype(float, copy=False)
        for name, column in points.items():
            self.columns[name][slots] = column[rows]
        self._touch(slots)

    def _touch(self, slots: Ints) -> None:
        if len(slots):
            self.revision += 1
            self.revisions[slots] = self.revision

    def _resize(self, size: int) -> None:
        def resized(column: np.ndarray) -> np.ndarray:
            longer = np.zeros((size, *column.shape[1:]), column.dtype)
            longer[: len(column)] = column[:size]
            return longer

        # One at a time, so that memory is never doubled.
        for name in self.columns:
            self.columns[name] = resized(self.columns[name])
        self._is_live, self.revisions = resized(self._is_live), resized(self.revisions)

    def _shrink(self) -> None:
        """Once most keys have gone, move the rest together and let go of the memory."""
        if len(self._is_live) > max(_LEAST_SLOTS, _SLACK * len(self)):
            slots = self.slots()
            live = {name: column[slots] for name, column in self.columns.items()}
            self._slots, self._free, self._unused = {}, [], 0
            self._resize(0)
            self.load(live)
