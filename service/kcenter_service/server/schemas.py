"""The JSON that the API gives, as OpenAPI describes it. Answers take theirs from the core."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import fields, is_dataclass
from functools import cache, reduce
from operator import or_
from types import GenericAlias, UnionType
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, create_model

from kcenter.answer import Answer
from kcenter.parameters import descriptions_of
from kcenter_service.questions import ReplayOptions
from kcenter_service.replay.job import Cause, State
from kcenter_service.server import examples

AsOf = Annotated[float | None, Field(description="The newest snapshot's time; null with none.")]
_ONLY_FROM_A_REPLAY = "outliers", "passes", "stopped", "refinements", "stored"
_ONLY_STANDING = "version", "added", "removed"


def _showing(example: examples.Example) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [example]})


class Spanned(BaseModel):
    """The span of time that is covered, if the stream has a window."""

    from_: str | None = Field(None, alias="from", description="ISO 8601 in UTC, included.")
    to: str | None = Field(None, description="The same.")


class Windowed(Spanned):
    """The same, with what came too late for it."""

    late: int | None = Field(None, description="Points that were older than the window.")


class WindowStatus(Spanned):
    """A stream's window as it stands."""

    seconds: float
    pane_seconds: float
    end: str = Field(description="clock or event.")
    last_seconds: float | None = Field(description="The default for last.")
    expired: int = Field(description="Points that have left the window.")
    early: int = Field(description="Points that wait for the clock to reach their pane.")


class SitesStatus(BaseModel):
    """The only places that can be a stream's centers."""

    count: int
    checksum: str = Field(description="Equal on solvers that have read the same sites.")
    layout: dict[str, Any] = Field(description="The stream's layout, with the sites' columns.")


class StreamStatus(BaseModel):
    """A stream as its latest snapshots have it."""

    model_config = _showing(examples.STATUS)

    name: str
    topic: str
    state: Literal["ok", "stopped"] = Field(description="A stopped stream counts no new points.")
    cause: str | None = Field(
        None, description="Why it is stopped, and the way out; null if it is ok."
    )
    points: int = Field(description="Points accepted; with a window or latest, the live ones.")
    rejected: int = Field(description="Points that could not be used.")
    missed: int = Field(description="Records that retention removed before they were read.")
    cells: int
    start_offsets: dict[str, int] = Field(description="Where each partition's summary began.")
    offsets: dict[str, int] = Field(description="Each partition's next offset not included.")
    lag: int | None = Field(description="Offsets not included; null while Kafka is away.")
    age: float | None = Field(description="Seconds since the newest snapshot; null with none.")
    layout: dict[str, Any] = Field(description="Which field plays which part, and the metric.")
    question: dict[str, Any] = Field(description="The default question.")
    diverse: int | None = Field(description="The largest k for diversity; null if it is off.")
    latest: bool = Field(False, description="Whether each key has one live point.")
    updates: int = Field(0, description="With latest, the points accepted, live or not.")
    deletes: int = Field(0, description="With latest, the tombstones and delete events read.")
    late: int = Field(0, description="Points that were older than the window.")
    window: WindowStatus | None = None
    sites: SitesStatus | None = None


class Streams(BaseModel):
    """Every configured stream."""

    streams: list[StreamStatus]


class Published(BaseModel):
    """What Kafka has acknowledged. A worker judges the points later."""

    model_config = _showing(examples.PUBLISHED)

    topic: str
    records: int
    bytes: int


@cache
def _model(definition: type) -> type[BaseModel]:
    """The model of one of the core's dataclasses."""
    summary = (definition.__doc__ or "").partition("\n")[0]
    return create_model(definition.__name__, __doc__=summary, **_fields(definition))


def _fields(definition: type, without: Collection[str] = ()) -> dict[str, Any]:
    """As its `to_dict` has them, where only those whose default is `None` may be absent."""
    hints, described = get_type_hints(definition), descriptions_of(definition)
    return {
        each.name: (
            _modelled(hints[each.name]),
            Field(
                None if each.default is None else ...,
                alias=each.name.rstrip("_"),
                description=described.get(each.name),
            ),
        )
        for each in fields(definition)
        if each.name not in without
    }


def _modelled(hint: Any) -> Any:
    """A type, with models in place of the dataclasses in it."""
    if get_origin(hint) is UnionType:
        return reduce(or_, map(_modelled, get_args(hint)))
    if get_origin(hint) is list:
        return GenericAlias(list, _modelled(*get_args(hint)))
    return _model(hint) if isinstance(hint, type) and is_dataclass(hint) else hint


def _answer_model(
    name: str, answer: Any, summary: str, without: Collection[str] = (), **more: Any
) -> type[BaseModel]:
    """A stream's answer always has its offsets, and knows its points by id and not by index."""
    own = _fields(answer, ["indices", *without])
    own["offsets"] = dict[str, int], Field(description=own["offsets"][1].description)
    own["ratio"] = float | None, Field(description=answer.ratio.__doc__)
    example = examples.ANSWERS.get(name)
    config = _showing(example) if example else None
    return create_model(name, __doc__=summary, __config__=config, **own, **more)


def live_answer(
    answer: type, name: str | None = None, *, standing: bool = False, **more: Any
) -> type[BaseModel]:
    """The model of an answer from a stream's snapshots."""
    summary = (answer.__doc__ or "").partition("\n")[0]
    summary += " The header Age has the seconds since as_of."
    name = name or ("LiveAnswer" if answer is Answer else answer.__name__)
    without = [*_ONLY_FROM_A_REPLAY, *(() if standing else _ONLY_STANDING)]
    return _answer_model(name, answer, summary, without, as_of=(AsOf, ...), **more)


class Assignment(BaseModel):
    """A point of the body, and the center that serves it."""

    id: str = Field(description="Its id, or else its number from 1.")
    center: str | None = Field(description="The nearest center's id; null if that is a fixed one.")
    fixed: int | None = Field(None, description="The place of that fixed center in the question.")
    distance: float | None = Field(description="Null if there is no center at all.")
    outlier: bool = Field(description="Whether it is beyond the radius.")


Assignments = live_answer(Answer, "Assignments", standing=True, assignments=(list[Assignment], ...))


class Cells(Windowed):
    """The summary's cells, in two dimensions."""

    model_config = _showing(examples.CELLS)

    points: int
    offsets: dict[str, int]
    total: int = Field(description="How many cells there are.")
    groups: list[str] = Field(description="The first hundred top-level groups or tags.")
    attributes: list[str] = Field(
        description="The first hundred FIELD:VALUE of each attribute, and tags beside groups."
    )
    axes: dict[str, list[float]] | None = Field(None, description="A projection's origin, x and y.")
    cells: list[list[float]] = Field(description="x, y, radius and weight.")
    as_of: AsOf


ReplayAnswer = _answer_model(
    "ReplayAnswer",
    Answer,
    "An answer for the offsets from start_offsets up to offsets.",
    _ONLY_STANDING,
    start_offsets=(dict[str, int], ...),
)


class ReplayProgress(BaseModel):
    """How many passes a job needs is not known beforehand."""

    number: int = Field(alias="pass", description="The pass under way, from 1; 0 before the first.")
    read: int = Field(description="Offsets that this pass has read.")
    total: int = Field(description="Offsets in the range.")


class Span(BaseModel):
    """A partition's offsets from start up to, but not including, end."""

    start: int
    end: int


class ReplayStatus(create_model("Options", **_fields(ReplayOptions))):  # type: ignore[misc]
    """A job that reads a stream's topic again."""

    id: str
    stream: str
    state: State
    progress: ReplayProgress
    question: dict[str, Any] = Field(description="With what it inherits from the stream.")
    range: dict[str, Span]
    accepted_at: float = Field(description="Seconds since the epoch.")
    ended_at: float | None
    cause: Cause | None = Field(description="The kind of failure.")
    error: str | None = Field(description="One sentence that says why the job failed.")


class Replay(ReplayStatus):
    """A job, with its answer once it is done."""

    answer: ReplayAnswer | None  # type: ignore[valid-type]


class Replays(BaseModel):
    """The jobs that are kept, newest first."""

    replays: list[ReplayStatus]


class Problem(BaseModel):
    """An error, as RFC 9457 has it."""

    model_config = _showing(examples.PROBLEM)

    type: str
    title: str
    status: int
    detail: str = Field(description="One sentence that names the cause.")
