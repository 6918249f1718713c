"""What goes wrong with Kafka, as errors and as sentences for people.

An outage concerns every stream: Kafka is away, or refuses our login. A `Stop` concerns one stream,
and the others go on.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from aiokafka import errors

from kcenter.errors import InputError, KCenterError
from kcenter_service.config import KafkaSettings

#: The values of the label `cause`. docs/operations.md explains each.
StopKind = Literal[
    "source_missing",
    "forbidden",
    "topic_refused",
    "too_large",
    "group",
    "unusable_save",
    "log_truncated",
    "unreadable",
    "registry",
    "too_many_keys",
    "unavailable",
    "stalled",
    "internal",
]


@dataclass(frozen=True)
class Stop:
    """Why a stream cannot go on: one of a few words, and a sentence with the way out."""

    kind: StopKind
    message: str


class UnavailableError(KCenterError):
    """Kafka, or some data in it, cannot be reached now. A later try may work."""


class StoppedError(UnavailableError):
    """Kafka answers, but one stream cannot use it."""

    def __init__(self, kind: StopKind, message: str) -> None:
        super().__init__(message)
        self.stop = Stop(kind, message)


class TopicRefusedError(InputError):
    """Kafka will not create or grow a topic."""


#: What a call raises when the broker is away or busy, or refuses it.
OUTAGES = (errors.KafkaError, OSError, UnavailableError)
#: Kafka has stored no record of a batch that it refuses with one of these.
TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)


def forbidden(operation: str, topic: str) -> StoppedError:
    """The error for a missing ACL."""
    return StoppedError(
        "forbidden", f"Kafka does not allow us {operation} on the topic {topic}; grant it."
    )


def stop_for(error: BaseException, operation: str, topic: str) -> Stop:
    """What it means for a stream that `operation`, Read or Write, failed on one of its topics."""
    if isinstance(error, StoppedError):
        return error.stop
    if isinstance(error, TopicRefusedError):
        return Stop("topic_refused", str(error))
    if isinstance(error, errors.TopicAuthorizationFailedError):
        return forbidden(operation, topic).stop
    if isinstance(error, TOO_LARGE):
        return Stop("too_large", f"A record is too large for {topic}; raise its max.message.bytes.")
    if isinstance(error, errors.CorruptRecordException):
        return Stop("unreadable", f"The topic {topic} holds {error.args[0]}.")
    reason = "it gave no reply in time" if isinstance(error, TimeoutError) else _reason(error)
    return Stop("unavailable", f"Kafka failed a {operation.lower()} of {topic}: {reason}.")


@contextmanager
def concerning(operation: str, topic: str) -> Iterator[None]:
    """Turn a failure of `operation` on `topic` into a `StoppedError`."""
    try:
        yield
    except (*OUTAGES, TopicRefusedError) as error:
        stop = stop_for(error, operation, topic)
        raise StoppedError(stop.kind, stop.message) from error


@contextmanager
def explained(kafka: KafkaSettings) -> Iterator[None]:
    """Turn any of `OUTAGES` into an `UnavailableError` that a user can read."""
    try:
        yield
    except UnavailableError:
        raise
    except OUTAGES as error:
        raise UnavailableError(explain(kafka, error)) from error


def explain(kafka: KafkaSettings, error: BaseException) -> str:
    """One sentence about one of `OUTAGES`."""
    if isinstance(error, UnavailableError):
        return str(error)
    if isinstance(error, errors.KafkaConnectionError | errors.NodeNotReadyError | OSError):
        return f"Kafka does not answer at {kafka.bootstrap}."
    return f"Kafka at {kafka.bootstrap} failed a request: {_reason(error)}."


def _reason(error: BaseException) -> str:
    return str(error).rstrip(".") or type(error).__name__
