"""A job: what was ordered, how far it has come, and how it ended.

These are stored as JSON, which docs/formats.md describes. Every later release must read them.
"""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any, Literal

import msgspec

from kcenter_service.questions import ReplayOptions

State = Literal["running", "done", "failed", "cancelled"]
Cause = Literal["input", "infeasible", "range_changed", "solver_stopped", "unavailable", "internal"]


class OffsetRange(msgspec.Struct, frozen=True):
    """The offsets of one partition from `start` up to, but not including, `end`."""

    start: int
    end: int


class Order(msgspec.Struct, frozen=True):
    """What a job is to do: the question and the offsets, both fixed when it is accepted."""

    id: str
    stream: str
    question: dict[str, Any]
    options: ReplayOptions
    topic_id: str
    spans: tuple[OffsetRange, ...]
    accepted_at: float

    @property
    def total(self) -> int:
        """How many offsets a pass reads."""
        return sum(span.end - span.start for span in self.spans)


class JobProgress(msgspec.Struct, frozen=True):
    """The passes begun, and the offsets that the last of them has read."""

    passes: int = 0
    read: int = 0


class JobOutcome(msgspec.Struct, frozen=True):
    """How a job ended."""

    state: State
    #: JSON that is passed on unparsed, as it may list millions of outliers.
    answer: msgspec.Raw = msgspec.Raw(b"null")
    cause: Cause | None = None
    error: str | None = None
    ended_at: float = msgspec.field(default_factory=time.time)


def failure(cause: Cause, error: str) -> JobOutcome:
    """The outcome of a job that failed, with a sentence that says why."""
    return JobOutcome("failed", cause=cause, error=error)


@dataclass(frozen=True)
class ReplayJob:
    """A job as the store has it now."""

    order: Order
    progress: JobProgress
    outcome: JobOutcome | None

    @property
    def state(self) -> State:
        return self.outcome.state if self.outcome else "running"
