"""Telling a trouble that lasts from one that passes, and saying so once."""

from __future__ import annotations

import logging
import time

from kcenter_service.kafka.failures import Stop, StopKind

log = logging.getLogger(__name__)

#: How long a failure must last to stop a stream. The other kinds do not pass by themselves.
_PATIENCE_SECONDS: dict[StopKind, float] = {
    # Brokers may differ for a moment about a topic or an ACL that has just changed.
    "source_missing": 2,
    "forbidden": 2,
    "registry": 2,
    "topic_refused": 2,
    # A hidden limit is found by halving, which takes some tries.
    "too_large": 15,
    # Kafka must notice a dead broker, and give its partitions new leaders.
    "unavailable": 15,
}


class Trouble:
    """The latest failure of something that is tried again and again, until a try succeeds."""

    def __init__(self) -> None:
        self.latest: Stop | None = None
        self._since = 0.0

    def note(self, stop: Stop | None) -> None:
        """Record a try's failure, or with `None`, its success."""
        if self.latest is None:
            self._since = time.monotonic()
        self.latest = stop

    @property
    def lasting(self) -> Stop | None:
        """The latest failure, once the tries have failed for long enough to stop a stream."""
        if (stop := self.latest) is None:
            return None
        has_lasted = time.monotonic() - self._since >= _PATIENCE_SECONDS.get(stop.kind, 0)
        return stop if has_lasted else None


class StopLog:
    """Logs when a stream stops, when its cause changes, and when it resumes."""

    def __init__(self) -> None:
        self._logged: dict[str, Stop | None] = {}

    def update(self, stream: str, stop: Stop | None) -> None:
        if stop == self._logged.get(stream):
            return
        self._logged[stream] = stop
        if stop:
            log.error("The stream %s is stopped. %s", stream, stop.message)
        else:
            log.info("The stream %s has resumed.", stream)
