"""A partition's state from its checkpoint."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping

from msgspec import UNSET
from msgspec.structs import replace

from kcenter_service.config import StreamSettings
from kcenter_service.kafka.manifest import Progress, fingerprint, require_same
from kcenter_service.kafka.saves import Save
from kcenter_service.worker.latest_state import LatestState
from kcenter_service.worker.partition_state import PartitionState
from kcenter_service.worker.summary_states import AllTimeState, WindowedState


def restore_state(
    stream: StreamSettings,
    checkpoint: Save | None,
    first: int,
    clock: Callable[[], float] = time.time,
) -> PartitionState:
    """Go on from `checkpoint`, in a partition whose oldest offset is now `first`."""
    progress = checkpoint.manifest.progress if checkpoint else Progress(first, start=first)
    stored: Mapping[str, bytes] = {}
    # Until a record has been read, the settings have shaped nothing and are free to change.
    if checkpoint is None or progress.offset == progress.start:
        progress = Progress(progress.offset, start=progress.start)
    else:
        require_same(checkpoint.manifest.fingerprint, fingerprint(stream))
        stored, progress = checkpoint.panes, replace(progress, revisions=UNSET)
    if (missed := first - progress.offset) > 0:
        progress = replace(progress, offset=first, missed=progress.missed + missed, epoch=UNSET)
    kind = LatestState if stream.latest else WindowedState if stream.time_window else AllTimeState
    return kind(stream, progress, stored, clock)
