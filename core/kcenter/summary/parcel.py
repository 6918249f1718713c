"""A sketch on its way between processes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from kcenter.arrays import Array
from kcenter.summary.codec import restore, state_of
from kcenter.summary.settings import SummarySettings
from kcenter.summary.sketch import Sketch


@dataclass(frozen=True)
class Parcel:
    """A sketch itself holds hashes that are good in one process only."""

    kind: type[Sketch]
    settings: SummarySettings
    count: int
    header: dict[str, Any]
    arrays: dict[str, Array]

    @staticmethod
    def of(sketch: Sketch) -> Parcel:
        return Parcel(type(sketch), sketch.settings, sketch.intake.count, *state_of(sketch))

    def __len__(self) -> int:
        """How many points it holds."""
        return len(self.arrays.get("rows", ()))

    def open(self) -> Sketch:
        sketch = self.kind(self.settings)
        restore(sketch, self.count, self.header, self.arrays)
        return sketch
