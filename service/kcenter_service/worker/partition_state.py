"""What a worker keeps of one partition's points, and the offset that it has read up to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

from msgspec import UNSET
from msgspec.structs import replace

from kcenter.window import SECOND
from kcenter_service.config import StreamSettings
from kcenter_service.kafka.manifest import Progress
from kcenter_service.latest.live_points import TooManyKeysError
from kcenter_service.records.decoded import Decoded
from kcenter_service.records.reject_causes import with_rejects
from kcenter_service.records.times import Timing

#: What a save holds: the progress, and each pane as bytes, or `None` if it is unchanged.
SaveContent = tuple[Progress, Mapping[str, bytes | None]]
#: Each pane's revision when it was last saved; see `Progress.pane_revisions`.
Revisions = Mapping[str, int]


class PartitionState(ABC):
    """A partition's points, in some form, and its offset.

    They change together and are saved together, so every point counts exactly once. The methods
    that change or save them must all run on one thread. The attributes may be read from any.
    """

    progress: Progress
    weight: float

    def __init__(
        self, stream: StreamSettings, progress: Progress, clock: Callable[[], float]
    ) -> None:
        self._stream = stream
        self._clock = clock
        #: False during an `add`, and for good after one has failed half-way.
        self._is_consistent = True
        #: Each guess's scale and cells, in the newest pane.
        self.guesses: list[tuple[float, int]] = []
        #: How long to wait after the last snapshot, if those are costly to make.
        self.rest_seconds = 0.0
        self._set_progress(progress)

    def timing(self, timestamps: Callable[[], Mapping[int, int]]) -> Timing | None:
        """What the decoder needs to know of time, if anything."""
        return self._stream.timing(self._now(), timestamps)

    def add(self, decoded: Decoded, end: int, epoch: int | None = None) -> int:
        """Count what was decoded from the records between our offset and `end`.

        `epoch` is that of the leader that wrote them. Gives the number of points that were added.
        """
        self._is_consistent = False
        try:
            added = self._add_points(decoded)
        except TooManyKeysError:  # Raised before anything has changed.
            self._is_consistent = True
            raise
        progress = replace(self.progress, offset=end, epoch=UNSET if epoch is None else epoch)
        if decoded.rejects:
            causes = with_rejects(progress.causes or {}, decoded.rejects)
            rejected = progress.rejected + decoded.rejected
            progress = replace(progress, rejected=rejected, causes=causes)
        self._set_progress(progress)
        self._is_consistent = True
        return added

    def expire(self) -> None:  # noqa: B027
        """Drop what has left the window."""

    @abstractmethod
    def checkpoint(self, reusable: Revisions | None = None) -> SaveContent | None:
        """Everything needed to go on; nothing once an `add` has failed half-way."""

    @abstractmethod
    def snapshot(self, reusable: Revisions | None = None) -> SaveContent | None:
        """Only what the solver needs."""

    @abstractmethod
    def _add_points(self, decoded: Decoded) -> int:
        """Add the points, and say how many were not too late."""

    @abstractmethod
    def _set_progress(self, progress: Progress) -> None:
        """Copy the counts for other threads, which would otherwise wait for a batch to end."""

    def _now(self) -> int:
        return round(self._clock() * SECOND)
