"""The JSON that the API takes and gives, as OpenAPI describes it."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from kcenter_service.replay.job import Cause, State
from kcenter_service.server import examples

AsOf = Annotated[float | None, Field(description="The newest snapshot's time; null with none.")]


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


class StreamStatus(BaseModel):
    """A stream as its latest snapshots have it."""

    model_config = _showing(examples.STATUS)

    name: str
    topic: str
    points: int = Field(description="Points accepted; with a window, those in it.")
    rejected: int = Field(description="Points sent to TOPIC.rejected.")
    missed: int = Field(description="Records that retention removed before they were read.")
    cells: int
    start_offsets: dict[str, int] = Field(description="Where each partition's summary began.")
    offsets: dict[str, int] = Field(description="Each partition's next offset not included.")
    lag: int | None = Field(description="Offsets not included; null while Kafka is away.")
    age: float | None = Field(description="Seconds since the newest snapshot; null with none.")
    layout: dict[str, Any] = Field(description="Which field plays which part, and the metric.")
    question: dict[str, Any] = Field(description="The default question.")
    diverse: int | None = Field(description="The largest k for diversity; null if it is off.")
    late: int = Field(0, description="Points that were older than the window.")
    window: WindowStatus | None = None


class Streams(BaseModel):
    """Every configured stream."""

    streams: list[StreamStatus]


class Published(BaseModel):
    """What Kafka has acknowledged. A worker judges the points later."""

    model_config = _showing(examples.PUBLISHED)

    topic: str
    records: int
    bytes: int


class Center(BaseModel):
    """An input point that was chosen."""

    id: str
    coords: list[float]
    group: str | None
    cost: float | None
    size: int = Field(description="The weight of the cells that this center serves.")
    fields: dict[str, Any]
    tags: list[str] | None = None


class Answer(Windowed):
    """Centers, with lower_bound ≤ optimum ≤ their true radius ≤ radius."""

    centers: list[Center]
    radius: float
    exact: bool
    lower_bound: float
    ratio: float | None
    points: int
    rejected: int
    cells: int
    offsets: dict[str, int]
    warnings: list[str]


class LiveAnswer(Answer):
    """An answer from a stream's snapshots. The header Age has the seconds since as_of."""

    model_config = _showing(examples.ANSWER)

    as_of: AsOf


class Assignment(BaseModel):
    """A point of the body, and the center that serves it."""

    id: str = Field(description="Its id, or else its number from 1.")
    center: str | None = Field(description="The nearest center's id; null if that is a fixed one.")
    fixed: int | None = Field(None, description="The place of that fixed center in the question.")
    distance: float | None = Field(description="Null if there is no center at all.")
    outlier: bool = Field(description="Whether it is beyond the radius.")


class Assignments(LiveAnswer):
    """An answer, and each point's place in it."""

    model_config = _showing(examples.ASSIGNMENTS)

    assignments: list[Assignment]


class Cells(Windowed):
    """The summary's cells, in two dimensions."""

    model_config = _showing(examples.CELLS)

    points: int
    offsets: dict[str, int]
    total: int = Field(description="How many cells there are.")
    groups: list[str] = Field(description="The first hundred top-level groups or tags.")
    axes: dict[str, list[float]] | None = Field(None, description="A projection's origin, x and y.")
    cells: list[list[float]] = Field(description="x, y, radius and weight.")
    as_of: AsOf


class DiverseAnswer(Windowed):
    """The most different points, with value ≤ their true value ≤ optimum ≤ upper_bound."""

    model_config = _showing(examples.DIVERSE)

    centers: list[Center]
    objective: str
    value: float
    exact: bool = Field(description="Whether value is the true one, not an estimate from below.")
    upper_bound: float
    ratio: float | None = Field(description="upper_bound / value; null if only value is 0.")
    search: str | None = Field(description="exhaustive, amt, amt+tabu or local; null if empty.")
    guarantee: float | None = Field(description="The share of the optimum that it surely reaches.")
    points: int
    rejected: int
    cells: int
    offsets: dict[str, int]
    warnings: list[str]
    as_of: AsOf


class Outlier(BaseModel):
    """A point beyond the radius."""

    id: str
    coords: list[float]
    distance: float | None = Field(description="To its nearest center; null if there is none.")
    weight: int
    index: int = Field(description="Its place among the points, read partition after partition.")


class Pass(BaseModel):
    """A coreset of at most tau cells, none wider than r1, on which centers had radius r2."""

    tau: int
    r1: float
    r2: float


class ReplayAnswer(Answer):
    """An answer for the offsets from start_offsets up to offsets."""

    start_offsets: dict[str, int]
    outliers: list[Outlier] | None = Field(None, description="Farthest first.")
    passes: list[Pass] | None = None
    stopped: str | None = Field(None, description="Why there were no more passes.")
    refinements: list[float] | None = Field(None, description="The radii of the later passes.")
    stored: int | None = Field(None, description="The most points that a paper's algorithm held.")


class ReplayProgress(BaseModel):
    """How many passes a job needs is not known beforehand."""

    number: int = Field(alias="pass", description="The pass under way, from 1; 0 before the first.")
    read: int = Field(description="Offsets that this pass has read.")
    total: int = Field(description="Offsets in the range.")


class Span(BaseModel):
    """A partition's offsets from start up to, but not including, end."""

    start: int
    end: int


class ReplayStatus(BaseModel):
    """A job that reads a stream's topic again."""

    id: str
    stream: str
    state: State
    progress: ReplayProgress
    question: dict[str, Any] = Field(description="With what it inherits from the stream.")
    algorithm: str
    epsilon: float | None
    eta: float | None
    extraction: str | None
    last: str | None
    assignments: str | None
    range: dict[str, Span]
    accepted_at: float = Field(description="Seconds since the epoch.")
    ended_at: float | None
    cause: Cause | None = Field(description="The kind of failure.")
    error: str | None = Field(description="One sentence that says why the job failed.")


class Replay(ReplayStatus):
    """A job, with its answer once it is done."""

    answer: ReplayAnswer | None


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
