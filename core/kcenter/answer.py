"""The answer: centers, and the certificate that comes with them."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

from kcenter.display import describe


@dataclass(frozen=True)
class Center:
    """An input point that was chosen, and the weight that it serves.

    With tags, `group` is the tag whose slot this center fills.
    """

    id: str
    coords: list[float]
    group: str | None
    cost: float | None
    size: int
    fields: dict[str, Any]
    tags: list[str] | None = None

    def __getitem__(self, name: str) -> Any:
        """Read a center as its JSON is read."""
        return self.to_dict()[name]

    def to_dict(self) -> dict[str, Any]:
        """The center as JSON has it."""
        return {key: value for key, value in asdict(self).items() if key != "tags" or value}


@dataclass(frozen=True)
class Outlier:
    """A point beyond the radius. `distance` is `None` if there is no center at all."""

    id: str
    coords: list[float]
    distance: float | None
    weight: int
    #: Its place in the input, from 0.
    index: int


@dataclass(frozen=True)
class Pass:
    """A coreset of at most `tau` cells, none wider than `r1`, on which centers had radius `r2`."""

    tau: int
    r1: float
    r2: float


@dataclass(frozen=True)
class Answer:
    """Centers with two bounds: `lower_bound` ≤ optimum ≤ their true radius ≤ `radius`."""

    centers: list[Center]
    radius: float
    exact: bool
    lower_bound: float
    points: int
    cells: int
    #: Each center's place in the input, from 0.
    indices: list[int]
    rejected: int = 0
    #: For a stream, each partition's next offset that the answer does not include.
    offsets: dict[str, int] | None = None
    warnings: list[str] = field(default_factory=list)
    #: With an exact radius, the points beyond it, farthest first.
    outliers: list[Outlier] | None = None
    #: From `multi-pass`: its coresets, why there were no more, and the radii of the passes after.
    passes: list[Pass] | None = None
    stopped: str | None = None
    refinements: list[float] | None = None
    #: From a paper's algorithm: the most points that it held at once, beside the batch in hand.
    stored: int | None = None
    #: For a stream with a window: the span that it covers, and the points that came too late.
    from_: str | None = None
    to: str | None = None
    late: int | None = None

    @property
    def ratio(self) -> float | None:
        """How far from the optimum the centers can be at worst; `None` if nothing is proved."""
        if self.lower_bound > 0:
            return self.radius / self.lower_bound
        return 1.0 if self.radius == 0 else None

    def __repr__(self) -> str:
        return describe(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """The answer as JSON has it."""
        optional: dict[str, object] = {
            "offsets": self.offsets,
            "from": self.from_,
            "to": self.to,
            "late": self.late,
            "outliers": self.outliers and [asdict(outlier) for outlier in self.outliers],
            "passes": self.passes and [asdict(one) for one in self.passes],
            "stopped": self.stopped,
            "refinements": self.refinements,
            "stored": self.stored,
        }
        return {
            "centers": [center.to_dict() for center in self.centers],
            "radius": self.radius,
            "exact": self.exact,
            "lower_bound": self.lower_bound,
            "ratio": self.ratio,
            "points": self.points,
            "rejected": self.rejected,
            "cells": self.cells,
            **{key: value for key, value in optional.items() if value is not None},
            "warnings": list(self.warnings),
        }
