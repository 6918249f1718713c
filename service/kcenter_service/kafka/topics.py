"""The names and settings of a stream's topics."""

from __future__ import annotations

from dataclasses import dataclass

from kcenter.errors import InputError
from kcenter_service.config import Settings, StreamSettings

_LONGEST_NAME = 249
_INTERNAL_ENDINGS = (".rejected", "-changelog", "-snapshots", "-resets", "-replays", "-__leader")

#: Compaction skips the segment that is being written, so segments must be small and short-lived.
COMPACTED = {
    "cleanup.policy": "compact",
    "segment.bytes": str(8 * 2**20),
    "segment.ms": "600000",
    "delete.retention.ms": "600000",
    "max.message.bytes": "1048588",
}


@dataclass(frozen=True)
class Topics:
    """Where a stream's points come from, and where its state is kept."""

    source: str
    rejected: str
    changelog: str
    snapshots: str
    #: One record for each reset, so that its end offset is the stream's generation.
    resets: str

    @classmethod
    def of(cls, settings: Settings, stream: StreamSettings) -> Topics:
        own = f"{settings.worker.group}-{stream.name}"
        if len(f"{own}-changelog") > _LONGEST_NAME:
            raise InputError(f"worker.group and the stream's name make too long a topic: {own}.")
        return cls(
            source=stream.topic,
            rejected=f"{stream.topic}.rejected",
            changelog=f"{own}-changelog",
            snapshots=f"{own}-snapshots",
            resets=f"{own}-resets",
        )


def replays_topic(settings: Settings) -> str:
    """Where the solvers keep the jobs of all streams."""
    return f"{settings.worker.group}-replays"


def is_internal(topic: str) -> bool:
    """Whether Kafka, Faust or any deployment of kcenter may keep its state under this name."""
    return topic.startswith("_") or topic.endswith(_INTERNAL_ENDINGS)
