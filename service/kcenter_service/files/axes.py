"""The coordinates that an answer's files and pictures show."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from kcenter.errors import InputError
from kcenter.points.axis_names import NamedAxes
from kcenter_service.records.layout import Layout


@dataclass(frozen=True)
class Axes(NamedAxes):
    """Those of a file or a stream."""

    #: Whether distances come from these coordinates, and not from a table.
    is_measured: bool = True

    TO_MEASURE_KM = "--metric haversine"
    TO_SWAP = (
        "exchange them in the file or, where their names do not say which is which, in --coords"
    )
    TO_STANDARDIZE = "--standardize"

    @classmethod
    def of(cls, layout: Layout, spelled: Mapping[str, str] | None = None) -> Axes:
        """One name for each dimension. `spelled` maps the layout's names to a file's own."""
        names = tuple((spelled or {}).get(name, name) for name in layout.coords)
        if len(set(names)) == layout.dimensions:
            return cls(names, layout.metric)
        if len(names) == layout.dimensions:
            return cls(tuple(layout.coords), layout.metric)
        if layout.metric == "haversine":
            return cls(("latitude", "longitude"), layout.metric)
        return cls(tuple(f"{names[0]}_{at}" for at in range(layout.dimensions)), layout.metric)

    def named(self, dimensions: int) -> tuple[str, ...]:
        """The names, or numbered ones if they are not known."""
        known = len(self.names) == dimensions
        return self.names if known else tuple(f"x{at}" for at in range(dimensions))

    @property
    def measure(self) -> str | None:
        """The metric of an answer's distances, which gives their unit."""
        return self.metric if self.is_measured else None

    def require_on_earth(self) -> tuple[int, int]:
        """`on_earth`, for GeoJSON."""
        if (indices := self.on_earth) is None:
            raise InputError(
                "GeoJSON holds latitudes and longitudes, and these coordinates are not known to "
                "be such; use CSV or JSON, or the metric haversine."
            )
        return indices
