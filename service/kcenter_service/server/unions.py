"""The unions that a solver holds, and the memory that they and the solves on them share.

A union is the one summary that a view's snapshots make together, and is what a solve works on.
Work waits until its estimate fits beside that of the work under way. So small questions run side
by side, and the largest one at a time. A union that nothing uses is kept while there is room.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import kcenter
from kcenter.summary.union import UNION_BYTES

#: The largest union with its solve, and room beside it for small streams.
_MOST_BYTES = UNION_BYTES * 6 // 5
#: A union and a solve on it take up to this many times the bytes of their snapshots.
_EXPANSION = 12
#: The share of that which is the union's own.
_UNION_SHARE = 0.4
#: So many unions of one moment are kept, for different lengths of a window.
_MOST_SPANS = 4


@dataclass(frozen=True)
class UnionKey:
    """Which snapshots a union is made of."""

    stream: str
    #: Equal for the same snapshots.
    moment: Hashable
    panes: tuple[int, ...] | None
    #: In bytes.
    size: int


@dataclass
class _CachedUnion:
    """A union, which is built by its first user and may be dropped when it has none."""

    size: int
    users: int = 0
    summary: kcenter.Summary | None = None
    building: threading.Lock = field(default_factory=threading.Lock)


class UnionCache:
    """A cache of unions within a limit on memory. Its calls block, so keep them off the loop."""

    def __init__(self, most_bytes: int = _MOST_BYTES) -> None:
        self._most_bytes = most_bytes
        #: The one that was used last comes last.
        self._entries: dict[UnionKey, _CachedUnion] = {}
        self._solving_bytes = 0
        self._changed = threading.Condition()

    @contextmanager
    def using(
        self, key: UnionKey, build: Callable[[], kcenter.Summary], *, solving: bool
    ) -> Iterator[kcenter.Summary]:
        """The union of `key`, once there is memory for it and, if `solving`, for a solve."""
        whole = min(_EXPANSION * key.size, UNION_BYTES)
        own = int(_UNION_SHARE * whole)
        with self._changed:
            while True:
                # Building a union takes about as much as solving on it.
                work = whole - own if solving or key not in self._entries else 0
                if self._make_room(key, own + work):
                    break
                self._changed.wait()
            entry = self._entries[key] = self._entries.pop(key, _CachedUnion(own))
            entry.users += 1
            self._solving_bytes += work
        try:
            with entry.building:
                entry.summary = entry.summary or build()
            yield entry.summary
        finally:
            with self._changed:
                entry.users -= 1
                self._solving_bytes -= work
                if entry.summary is None and not entry.users:
                    del self._entries[key]
                self._changed.notify_all()

    def _make_room(self, key: UnionKey, needed: int) -> bool:
        """Drop idle unions that are outdated or in the way, unless that would not be enough."""
        others = {each: entry for each, entry in self._entries.items() if each != key}
        busy = self._solving_bytes + sum(entry.size for entry in others.values() if entry.users)
        if busy and busy + needed > self._most_bytes:
            return False
        room, spans = self._most_bytes - busy - needed, 1
        for each, entry in reversed(others.items()):
            if entry.users:
                continue
            spans += each.stream == key.stream
            is_outdated = each.moment != key.moment or spans > _MOST_SPANS
            if entry.size > room or (each.stream == key.stream and is_outdated):
                del self._entries[each]
            else:
                room -= entry.size
        return True
