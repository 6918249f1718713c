"""The JSON that the API takes and gives, as OpenAPI describes it."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, Field


class StreamStatus(BaseModel):
    """A stream as its latest snapshots have it."""

    name: str
    topic: str
    points: int = Field(description="Points accepted.")
    rejected: int = Field(description="Points sent to TOPIC.rejected.")
    missed: int = Field(description="Records that retention removed before they were read.")
    cells: int
    offsets: dict[str, int] = Field(description="Each partition's next offset not included.")
    lag: int | None = Field(description="Offsets not included; null while Kafka is away.")
    age: float | None = Field(description="Seconds since the newest snapshot; null with none.")


class Streams(BaseModel):
    """Every configured stream."""

    streams: list[StreamStatus]


class Published(BaseModel):
    """What Kafka has acknowledged. A worker judges the points later."""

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


class Answer(BaseModel):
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


class Problem(BaseModel):
    """An error, as RFC 9457 has it."""

    type: str
    title: str
    status: int
    detail: str = Field(description="One sentence that names the cause.")
