"""What each kind of process must be allowed on a stream's topics. docs/security.md lists it too."""

from __future__ import annotations

from typing import Literal

from kcenter_service.kafka.metadata import Operation
from kcenter_service.kafka.topics import Topics

Role = Literal["worker", "solver"]


def needs(role: Role, topics: Topics) -> dict[str, tuple[Operation, ...]]:
    """Without any of these, the stream is stopped. Read and Write each include Describe.

    Rejects, replays and publishing need more, but only when they happen.
    """
    if role == "solver":
        return {topics.source: (), topics.snapshots: ("Read",), topics.resets: ()}
    return {
        topics.source: ("Read",),
        topics.changelog: ("Read", "Write"),
        topics.snapshots: ("Read", "Write"),
        topics.resets: (),
    }
