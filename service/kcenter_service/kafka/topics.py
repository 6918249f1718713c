"""The names of the topics that kcenter reads and writes."""

from __future__ import annotations

from dataclasses import dataclass

from kcenter.errors import InputError
from kcenter_service.config import Settings, StreamSettings

#: Kafka's own limit.
_LONGEST_NAME = 249
_STATE_ENDINGS = ("-changelog", "-snapshots", "-resets", "-replays", "-__leader")


@dataclass(frozen=True)
class Topics:
    """The names of one stream's topics: the source of its points, and those with its state."""

    source: str
    #: `None` if bad points are only counted.
    rejected: str | None
    #: The checkpoints. Faust chooses this name.
    changelog: str
    snapshots: str
    #: One record for each reset, so that its end offset is the stream's generation.
    resets: str
    #: The versions of the standing answer. Only a stream with a default question has it.
    centers: str

    @classmethod
    def of(cls, settings: Settings, stream: StreamSettings) -> Topics:
        own = f"{settings.worker.group}-{stream.name}"
        if len(f"{own}-changelog") > _LONGEST_NAME:
            raise InputError(f"worker.group and the stream's name make too long a topic: {own}.")
        if (chosen := stream.rejected_topic) and chosen.endswith(_STATE_ENDINGS):
            raise InputError(f"rejected_topic cannot be {chosen}, a name kept for internal topics.")
        return cls(
            source=stream.topic,
            rejected=(f"{stream.topic}.rejected" if chosen is None else chosen) or None,
            changelog=f"{own}-changelog",
            snapshots=f"{own}-snapshots",
            resets=f"{own}-resets",
            centers=f"{own}-centers",
        )

    @property
    def saves(self) -> tuple[str, str]:
        return self.changelog, self.snapshots

    @property
    def state(self) -> tuple[str, ...]:
        """Those that belong to this stream of this deployment alone."""
        return self.resets, *self.saves

    @property
    def names(self) -> tuple[str, ...]:
        """Those that every stream has, the source first."""
        return self.source, *self.state, *filter(None, [self.rejected])


def replays_topic(settings: Settings) -> str:
    """Where the solvers keep the jobs of all streams."""
    return f"{settings.worker.group}-replays"


def claims_topic(settings: Settings) -> str:
    """Where the solvers agree on who writes each version of a standing answer."""
    return f"{settings.worker.group}-claims"


def is_internal(topic: str) -> bool:
    """Whether Kafka, Faust or any deployment of kcenter may keep its state under this name."""
    return topic.startswith("_") or topic.endswith((".rejected", *_STATE_ENDINGS))
