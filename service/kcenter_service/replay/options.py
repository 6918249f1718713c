"""Judging a replay's options, before a job is made of them."""

from __future__ import annotations

from dataclasses import astuple, replace

from kcenter.algorithms.names import (
    STREAMING,
    needs_of,
    require_able,
    require_eta,
    require_extraction,
)
from kcenter.errors import InputError
from kcenter.question import Question
from kcenter_service.config import Settings, StreamSettings, topic_name
from kcenter_service.kafka.topics import Topics, is_internal
from kcenter_service.questions import ReplayOptions


def checked_options(
    settings: Settings, stream: StreamSettings, question: Question, given: ReplayOptions
) -> ReplayOptions:
    """`given` with the stream's `last`, or an `InputError` if it does not suit the question."""
    require_able(given.algorithm, needs_of(question), STREAMING)
    require_extraction(given.algorithm, given.extraction)
    require_eta(given.eta)
    if given.assignments is not None:
        _check_assignments(settings, stream, given.assignments)
    stream.recent(given.last)
    return replace(given, last=str(stream.last)) if given.last is None and stream.last else given


def _check_assignments(settings: Settings, own: StreamSettings, topic: str) -> None:
    try:
        topic_name(topic)
    except ValueError as error:
        raise InputError(f"assignments is not a topic's name: {error}.") from None
    for stream in settings.streams.values():
        if topic in astuple(Topics.of(settings, stream)):
            raise InputError(
                f"Assignments cannot go to {topic}, which belongs to the stream {stream.name}."
            )
    if is_internal(topic):
        raise InputError(f"Assignments cannot go to {topic}, a name kept for internal topics.")
    # Or whoever may start a replay could write to any topic that the solver can.
    prefix = f"{own.topic}.assignments"
    if not (topic.startswith(prefix) or topic in settings.replay.assignment_topics):
        raise InputError(
            f"Assignments cannot go to {topic}: the name must begin {prefix}, "
            "or be in replay.assignment_topics."
        )
