"""Which center serves a point, for an answer as its JSON has it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kcenter.arrays import Floats, Ints
from kcenter.assignment import ROUNDING
from kcenter.metrics.resolve import resolve
from kcenter.metrics.targets import Targets
from kcenter_service.cli.standardize import Scale
from kcenter_service.exports import Json


class Serving:
    """The chosen centers, and after them the fixed ones. Coordinates are in the file's units."""

    def __init__(self, answer: Json, metric: str, fixed: Sequence[Sequence[float]]) -> None:
        self.names: list[str] = [center["id"] for center in answer["centers"]]
        self.names += [f"fixed {number}" for number in range(1, len(fixed) + 1)]
        self.places = [*(center["coords"] for center in answer["centers"]), *fixed]
        self.scale = Scale.from_dict(answer["standardized"]) if "standardized" in answer else None
        #: Points beyond this are outliers.
        self.reach: float = answer.get("radius", np.inf) * (1 + ROUNDING)
        self._metric = resolve(metric)
        self._centers = self.vectors(np.array(self.places, float)) if self.places else np.empty(0)

    def vectors(self, coords: Floats) -> Floats:
        """The points in the space where they were measured."""
        return self._metric.embed(self.scale.apply(coords) if self.scale else coords)

    def nearest(self, coords: Floats) -> tuple[Ints, Floats]:
        """Each point's place in `names` and its distance: -1 and ∞ if there is no center."""
        return Targets(self._metric, self.vectors(coords)).nearest(self._centers)
