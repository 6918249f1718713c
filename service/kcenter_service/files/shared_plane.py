"""The one plane that all the files of a question must be measured in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kcenter.arrays import Floats
from kcenter.errors import InputError
from kcenter_service.files.axes import MapAxes
from kcenter_service.files.crs import UNKNOWN_PLANE, could_be_degrees, transform


@dataclass
class SharedPlane:
    """What is known of the demand's x and y. If it states no CRS, the first one met is taken."""

    axes: MapAxes | None = None
    #: Whether the demand's coordinates could be degrees; `None` if that is not known.
    is_small: bool | None = None

    @property
    def is_stated(self) -> bool:
        return self.axes is not None and self.axes.crs != UNKNOWN_PLANE

    def admit(
        self, name: str, coords: Floats, axes: MapAxes | None, on_note: Callable[[str], None]
    ) -> Floats:
        """The points of another file, in this plane. `axes` is what that file says of them."""
        if axes is None and self.axes is None:
            return coords
        if axes and self.axes and self.is_stated and axes.crs != UNKNOWN_PLANE:
            moved = transform(coords[:, [axes.east, axes.north]], axes.crs, self.axes.crs)
            if not np.isfinite(moved).all():
                raise InputError(f"{name} has places outside the area of {self.axes.crs.name}.")
            if axes.crs != self.axes.crs:
                on_note(f"{name}: Converted from {axes.crs.name} to {self.axes.crs.name}.")
            coords = coords.copy()
            coords[:, [self.axes.east, self.axes.north]] = moved
            return coords
        if self.is_small not in (None, could_be_degrees(coords)):
            raise InputError(
                f"Of {name} and the points, one looks like degrees and the other like a projected "
                "plane, and one states no CRS; save both with their CRS."
            )
        if axes and self.axes and axes.east != self.axes.east:
            coords, axes = coords[:, ::-1].copy(), replace(self.axes, crs=axes.crs)
        if axes and axes.crs != UNKNOWN_PLANE:
            on_note(f"Took the points to be in {axes.crs.name}, as {name} is.")
            self.axes = axes
        elif self.axes and self.is_stated:
            on_note(f"{name}: It states no CRS, so it is taken to be in {self.axes.crs.name}.")
        return coords
