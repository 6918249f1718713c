"""The fields of GeoJSON features (RFC 7946), whose positions have the longitude first."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from kcenter_service.files.json_fields import Fields, dig, leaves
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.layout import DEFAULT_ID
from kcenter_service.records.names import is_latitude, is_longitude
from kcenter_service.wording import shorten

# WGS 84, and the national systems in degrees that are in common use.
_DEGREES = re.compile(
    r"(CRS:?8[34]h?|\b(4326|4979|4258|4269|4267|4283|7844|4167|4171|4490|4612|6668|4617|4674))$",
    re.IGNORECASE,
)


def are_features(objects: Sequence[dict[str, Any]]) -> bool:
    """Whether most of these objects are features."""
    features = sum(found.get("type") == "Feature" and "geometry" in found for found in objects)
    return 2 * features > len(objects)


def other_system(crs: Any) -> str | None:
    """The name in a `crs` member, unless it is absent or known to mean degrees."""
    name = str(dig(crs, "properties.name") or dig(crs, "properties.code") or crs)
    return None if not crs or _DEGREES.search(name) else shorten(name)


class Features(Fields):
    """A point's position, its feature's id, and its properties by their bare names."""

    def __init__(self, objects: Sequence[dict[str, Any]], *, in_degrees: bool = True) -> None:
        super().__init__(objects)
        self._in_degrees = in_degrees
        self.coords = ("latitude", "longitude") if in_degrees else ("x", "y")
        own = [*self.coords, *([DEFAULT_ID] if any(DEFAULT_ID in each for each in objects) else [])]
        names = leaves([each for found in objects if isinstance(each := _properties(found), dict)])
        taken = {name for name in names if name in own or _axis(name, in_degrees) is not None}
        self.columns = [*own, *(f"properties.{name}" if name in taken else name for name in names)]

    def knows(self, name: str) -> bool:
        # As one array, a position would be measured with its longitude for the latitude.
        return name != "geometry.coordinates" and super().knows(name)

    def get(self, record: dict[str, Any], name: str) -> Any:
        if (axis := _axis(name, self._in_degrees)) is not None:
            return None if self.flaw(record) else record["geometry"]["coordinates"][axis]
        if name == DEFAULT_ID and record.get(name) is not None:
            return record[name]
        value = dig(_properties(record), name)
        # A property called "type" is not the feature's own.
        return dig(record, name) if value is None and "." in name else value

    def flaw(self, record: dict[str, Any]) -> Flaw | None:
        geometry = record.get("geometry")
        if not isinstance(geometry, dict):
            return Flaw("missing", "The feature has no geometry.")
        if (kind := geometry.get("type")) != "Point":
            return Flaw("type", f"The geometry must be a Point, not {shorten(repr(kind))}.")
        position = geometry.get("coordinates")
        if not isinstance(position, list) or len(position) < 2:
            return Flaw("dimensions", "The Point needs two coordinates.")
        return None


def _properties(feature: dict[str, Any]) -> Any:
    return feature.get("properties")


@lru_cache(maxsize=1024)
def _axis(name: str, in_degrees: bool) -> int | None:
    """The place in a position that this name means."""
    if in_degrees:
        return 1 if is_latitude(name) else 0 if is_longitude(name) else None
    return {"x": 0, "y": 1}.get(name)
