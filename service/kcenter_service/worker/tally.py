"""One partition's summary, together with how far it has read."""

from __future__ import annotations

from collections.abc import Mapping

from msgspec.structs import replace

import kcenter
from kcenter.errors import FormatError
from kcenter_service.config import StreamSettings
from kcenter_service.kafka.fingerprint import fingerprint, require_same
from kcenter_service.kafka.manifest import ALL_TIME, Progress
from kcenter_service.kafka.saves import Save
from kcenter_service.records.decode import Decoded

#: What a save holds: the progress, and a summary's bytes for each pane.
Capture = tuple[Progress, Mapping[str, bytes]]


class Tally:
    """The summary and the offset change together and are saved together, so counts are exact.

    Its methods must all run on one thread. Its attributes may be read from any.
    """

    def __init__(self, stream: StreamSettings, checkpoint: Save | None, first: int, end: int):
        """Go on from `checkpoint`, in a partition that now holds the offsets `first` to `end`."""
        progress = checkpoint.manifest.progress if checkpoint else Progress(first, start=first)
        # Until a record has been read, the settings have shaped nothing and are free to change.
        if checkpoint is None or progress.offset == progress.start:
            self._summary = stream.new_summary()
        else:
            require_same(checkpoint.manifest.fingerprint, fingerprint(stream))
            self._summary = kcenter.Summary.from_bytes(checkpoint.panes[ALL_TIME])
            self._summary.question = stream.new_summary().question
        if progress.offset > end:
            raise FormatError(f"It reaches offset {progress.offset}, but the topic ends at {end}.")
        gone = max(0, first - progress.offset)
        self.progress = replace(
            progress, offset=progress.offset + gone, missed=progress.missed + gone
        )
        #: Each guess's scale and cells. A copy, as asking the summary would wait for its batch.
        self.guesses = self._summary.scales
        self._sound = True

    @property
    def weight(self) -> int:
        return self._summary.weight

    def add(self, decoded: Decoded, end: int) -> None:
        """Count what was decoded from the records between our offset and `end`."""
        self._sound = False
        for batch in decoded.batches:
            self._summary.add(batch)
        self.progress = replace(
            self.progress,
            offset=end,
            points=self._summary.points,
            rejected=self.progress.rejected + decoded.rejected,
        )
        self.guesses = self._summary.scales
        self._sound = True

    def checkpoint(self) -> Capture | None:
        """Everything needed to go on; nothing once an `add` has failed half-way."""
        return self._capture(self._summary) if self._sound else None

    def snapshot(self) -> Capture | None:
        """Only what the solver needs."""
        return self._capture(self._summary.snapshot()) if self._sound else None

    def _capture(self, summary: kcenter.Summary) -> Capture:
        return replace(self.progress, cells=summary.cells), {ALL_TIME: summary.to_bytes()}
