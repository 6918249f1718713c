"""Judging a replay's options, before a job is made of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

from kcenter.algorithms.names import (
    ALGORITHMS,
    STREAMING,
    needs_of,
    require_able,
    require_eta,
    require_extraction,
)
from kcenter.errors import InputError
from kcenter.question import Question, amount
from kcenter_service.config import Settings, StreamSettings, topic_name
from kcenter_service.kafka.topics import Topics, is_internal
from kcenter_service.replay.job import ReplayOptions
from kcenter_service.wording import shorten, suggest

NAMES = ReplayOptions.__struct_fields__


def read_options(
    settings: Settings, stream: StreamSettings, question: Question, given: Mapping[str, Any]
) -> ReplayOptions:
    """The options among `given`, or an `InputError` that names the bad one."""
    names = {name: given[name] for name in NAMES if given.get(name) is not None}
    algorithm = str(names.get("algorithm", ReplayOptions().algorithm))
    _check_algorithm(algorithm, question)
    require_extraction(algorithm, names.get("extraction"))
    if "epsilon" in names and amount("epsilon", names["epsilon"]) == 0:
        raise InputError("epsilon must be more than 0.")
    require_eta(names.get("eta"))
    if stream.recent(names.get("last")) is not None:
        names["last"] = str(names.get("last", stream.last))
    if "assignments" in names:
        _check_assignments(settings, stream, names["assignments"])
    return ReplayOptions(**names)


def _check_algorithm(name: str, question: Question) -> None:
    if name not in ALGORITHMS:
        raise InputError(f"There is no algorithm {shorten(name)!r}; {suggest(name, STREAMING)}")
    if name not in STREAMING:
        raise InputError(f"{name} cannot run on a topic; these can: {', '.join(STREAMING)}.")
    require_able(name, needs_of(question), STREAMING)


def _check_assignments(settings: Settings, own: StreamSettings, topic: object) -> None:
    if not isinstance(topic, str):
        raise InputError("assignments must be the name of a topic.")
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
