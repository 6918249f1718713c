"""GeoJSON features and points (RFC 7946). A position has its longitude first."""

from typing import Any

from kcenter_service.records.flaws import Flaw
from kcenter_service.wording import shorten


def is_feature(value: dict[str, Any]) -> bool:
    return value.get("type") == "Feature" and "geometry" in value


def is_point(value: Any) -> bool:
    return isinstance(value, dict) and value.get("type") == "Point" and "coordinates" in value


def position_of(geometry: Any) -> list[Any] | Flaw:
    """A geometry's coordinates, or why it is no point."""
    if not isinstance(geometry, dict):
        return Flaw("missing", "The feature has no geometry.")
    if (kind := geometry.get("type")) != "Point":
        return Flaw("type", f"The geometry must be a Point, not {shorten(repr(kind))}.")
    position = geometry.get("coordinates")
    if not isinstance(position, list) or len(position) < 2:
        return Flaw("dimensions", "The Point needs two coordinates.")
    return position
