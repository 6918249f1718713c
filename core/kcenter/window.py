"""A window of time, cut into panes. Times are whole microseconds since the epoch.

A pane is a fixed stretch of time with a summary of its own. A window is always made of whole panes,
so it reaches back up to one pane farther than its length.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

SECOND = 10**6
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
#: Clocks that are set by the network differ by far less than this.
SKEW = 300 * SECOND


@dataclass(frozen=True)
class Period:
    """The times from `start` to `end`, both included."""

    start: int
    end: int

    def texts(self) -> tuple[str, str]:
        """Both ends in ISO 8601."""
        return _text(self.start), _text(self.end)


@dataclass(frozen=True)
class Window:
    """The last `length` of time: up to the clock's now or, `by_events`, to the newest point."""

    length: int
    panes: int = 12
    by_events: bool = False

    @property
    def pane(self) -> int:
        """The length of a pane. Pane number n starts at n times this."""
        return max(1, self.length // self.panes)

    def latest(self, now: int) -> int:
        """A point after this is a mistake, and not merely from a clock that runs ahead."""
        return now + max(self.pane, min(SKEW, self.length))

    def span(
        self, now: int, newest: Mapping[int, int], horizon: int | None, last: int | None = None
    ) -> Period | None:
        """A span that holds every point of its panes, and at most one pane more than `last`.

        `newest` has each pane's latest time. No pane before `horizon` is whole any more. Without
        points, a window that ends at the newest has no span.
        """
        if self.by_events and not newest:
            return None
        if self.by_events:
            end = max(newest.values())
        else:
            # A worker whose clock is ahead of ours may have let go of more than we would.
            now = now if horizon is None else max(now, horizon * self.pane)
            end = max(now, newest.get(now // self.pane, now))
        first = (end - (last or self.length)) // self.pane
        return Period(max(first, first if horizon is None else horizon) * self.pane, end)

    def panes_of(self, span: Period | None) -> range:
        """The numbers of a span's panes."""
        return range(span.start // self.pane, span.end // self.pane + 1) if span else range(0)


def _text(time: int) -> str:
    return (EPOCH + timedelta(microseconds=time)).isoformat().replace("+00:00", "Z")
