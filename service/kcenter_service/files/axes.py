"""The coordinates that an answer's files and pictures show."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from kcenter.errors import InputError
from kcenter.points.axis_names import NamedAxes
from kcenter_service.files.crs import WGS84, Crs
from kcenter_service.records.layout import Layout

#: The metrics whose distances are in the unit of the coordinates.
_LENGTHS = ("euclidean", "manhattan", "chebyshev")


@dataclass(frozen=True)
class MapAxes:
    """Which two coordinates are the x and y of a file's geometries, and in what system."""

    crs: Crs
    east: int = 0
    north: int = 1


@dataclass(frozen=True)
class Axes(NamedAxes):
    """Those of a file or a stream."""

    #: Whether distances come from these coordinates, and not from a table.
    is_measured: bool = True
    on_map: MapAxes | None = None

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

    @property
    def unit(self) -> str:
        """The unit of distances that the CRS gives, if any."""
        is_length = self.measure in _LENGTHS and len(self.names) == 2
        return self.on_map.crs.unit if self.on_map and is_length else ""

    @property
    def on_earth(self) -> tuple[int, int] | None:
        if self.on_map is None:
            return super().on_earth
        return (self.on_map.north, self.on_map.east) if self.on_map.crs.is_geographic else None

    @property
    def is_projected(self) -> bool:
        return self.on_map is not None and not self.on_map.crs.is_geographic

    @property
    def is_north_first(self) -> bool:
        """Whether there are two coordinates, of which a map draws the first upwards."""
        if self.on_map:
            return (self.on_map.north, self.on_map.east) == (0, 1)
        names = [name.casefold() for name in self.names]
        return self.on_earth == (0, 1) or names == ["northing", "easting"]

    def require_on_map(self) -> MapAxes:
        """Where the points are on a map, for GeoJSON."""
        if self.on_map:
            return self.on_map
        if (indices := self.on_earth) is None:
            raise InputError(
                "GeoJSON holds latitudes and longitudes, and these coordinates are not known to "
                "be such; use CSV or JSON, or the metric haversine."
            )
        return MapAxes(WGS84, east=indices[1], north=indices[0])
