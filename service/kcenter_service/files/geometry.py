"""Geometries as positions, from WKB, hex WKB, WKT, GeoJSON or GeoArrow's lists.

Points are read here, so that they need no extra. Any other geometry stands for one point inside it
or on it, which shapely finds.
"""

from __future__ import annotations

import json
import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import numpy as np

from kcenter.arrays import Floats
from kcenter_service.files import spelling
from kcenter_service.files.crs import INSTALL
from kcenter_service.records import values
from kcenter_service.records.flaws import Flaw, Flaws
from kcenter_service.wording import shorten

_KINDS = ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon")
#: GeoJSON's name for each of GeoArrow's encodings as lists.
NATIVE_KINDS = {kind.lower(): kind for kind in _KINDS}
_WKT = re.compile(
    r"(?:SRID=(-?\d{1,9})\s*;\s*)?"
    r"((?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)\s*Z?M?\s*(?:\(|EMPTY).*)",
    re.IGNORECASE | re.DOTALL,
)
_WKT_POINT = re.compile(
    r"(?:MULTI)?POINT\s*Z?M?\s*\(\s*(\()?\s*([^\s()]*\d\.?)\s+([^\s()]*\d\.?)"
    r"(?:\s+[^\s(),]+){0,2}\s*(?(1)\)\s*)\)",
    re.IGNORECASE,
)
#: PostgreSQL writes bytes after `\x`, and other databases after `0x`.
_HEX = re.compile(r"(?:\\x|0x)?(0[01](?:[0-9a-f]{2}){8,}+)", re.IGNORECASE)
#: The usual WKB of a point: little-endian, with two coordinates.
_PLAIN_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("position", "<f8", 2)])
#: In the type of PostGIS's extended WKB, the bit for an SRID and the bits below all flags.
_HAS_SRID, _KIND_BITS = 0x20000000, 0x0FFFFFFF
_WKB_POINT, _WKB_POLYGON, _WKB_MULTIPOINT, _WKB_COLLECTION, _WKB_LAST_KIND = 1, 3, 4, 7, 17
#: Collections within collections are parsed by recursion, which must not exhaust the stack.
_MOST_COLLECTIONS = 1000
_MISSING = Flaw("missing", "The geometry is missing or empty.")
_DAMAGED = Flaw("type", "The geometry is damaged, or of a kind that cannot be read.")

#: x and y, or else the WKB, WKT or GeoJSON of something that is not one point.
_Parsed = tuple[float, float] | bytes | str | dict[str, Any]


@dataclass
class Positions:
    """One position for each of some geometries."""

    #: Rows of x and y, which are NaN where there is a flaw.
    xy: Floats
    flaws: Flaws = field(default_factory=dict)
    #: The rows that state each SRID.
    srids: dict[int, list[int]] = field(default_factory=dict)
    #: Whether any position stands for a line, a polygon or several points.
    has_shapes: bool = False


def is_geometry(value: Any) -> bool:
    """Whether a cell starts as WKB, hex WKB, WKT or the text of a GeoJSON geometry does."""
    if isinstance(value, str):
        text = value.strip()
        if not (digits := _HEX.fullmatch(text)):
            is_json = text.startswith("{") and '"coordinates"' in text and '"type"' in text
            return is_json or bool(_WKT.match(text))
        # A string of bits has the same digits, and a point on Earth hardly has only those.
        value = bytes.fromhex(digits[1]) if digits[1].strip("01") else None
    if not isinstance(value, bytes) or len(value) < 9 or value[0] > 1:
        return False
    dimensions, kind = divmod(_wkb_type(value, 0)[1] & _KIND_BITS, 1000)
    return dimensions <= 3 and 1 <= kind <= _WKB_LAST_KIND


def positions_of(
    items: Sequence[Any], encoding: str | None = None, *, in_degrees: bool = False
) -> Positions:
    """The position of each geometry. `encoding` is one of `NATIVE_KINDS` if they are lists."""
    if (plain := _plain_points(items)) is not None:
        return Positions(plain)
    found = Positions(np.full((len(items), 2), np.nan))
    shapes = {}
    for row, item in enumerate(items):
        try:
            parsed, srid = _parse(item, encoding)
        except Flaw as flaw:
            found.flaws[row] = flaw
        except (ValueError, TypeError, LookupError, RecursionError, OverflowError, struct.error):
            found.flaws[row] = _DAMAGED
        else:
            if srid > 0:
                found.srids.setdefault(srid, []).append(row)
            if isinstance(parsed, tuple):
                found.xy[row] = parsed
            else:
                shapes[row] = parsed
    if shapes:
        _place_shapes(shapes, found, in_degrees)
    for row in np.flatnonzero(np.isnan(found.xy).any(axis=1)).tolist():
        found.flaws.setdefault(row, _MISSING)
    return found


def as_text(wkb: bytes) -> str:
    """WKT, or hex where that would lose the SRID or cannot be made."""
    if find_spec("shapely") and not _wkb_type(wkb, 0)[1] & _HAS_SRID:
        import shapely

        if (shape := _shape(wkb)) is not None:
            return str(shapely.to_wkt(shape, rounding_precision=-1))
    return wkb.hex().upper()


def _plain_points(items: Sequence[Any]) -> Floats | None:
    if set(map(type, items)) != {bytes} or set(map(len, items)) != {_PLAIN_POINT.itemsize}:
        return None
    points = np.frombuffer(b"".join(items), _PLAIN_POINT)
    are_points = (points["order"] == 1).all() and (points["kind"] == _WKB_POINT).all()
    xy = np.array(points["position"], float)
    return xy if are_points and not np.isnan(xy).any() else None


def _parse(item: Any, encoding: str | None) -> tuple[_Parsed, int]:
    """What a geometry is, and its SRID or 0."""
    if values.is_blank(item):
        raise _MISSING
    if encoding in NATIVE_KINDS:
        item = {"type": NATIVE_KINDS[encoding], "coordinates": _as_lists(item)}
    if isinstance(item, str):
        text = item.strip()
        if wkt := _WKT.fullmatch(text):
            return _parse_wkt(wkt[2]), int(wkt[1] or 0)
        digits = _HEX.fullmatch(text)
        item = bytes.fromhex(digits[1]) if digits else json.loads(text)
    return _parse_wkb(item) if isinstance(item, bytes) else (_parse_geojson(item), 0)


def _as_lists(item: Any) -> Any:
    if isinstance(item, dict):
        return [item["x"], item["y"]]
    return list(map(_as_lists, item)) if isinstance(item, list) else item


def _parse_wkt(text: str) -> _Parsed:
    if point := _WKT_POINT.fullmatch(text):
        x, y = (float(spelling.tidy(each).replace(",", ".")) for each in point.group(2, 3))
        return x, y
    return text


def _parse_geojson(geometry: Any) -> _Parsed:
    if not isinstance(geometry, dict):
        raise _DAMAGED
    kind, position = geometry.get("type"), geometry.get("coordinates")
    if kind == "MultiPoint" and isinstance(position, list) and len(position) == 1:
        kind, position = "Point", position[0]
    if kind != "Point":
        if kind not in (*_KINDS, "GeometryCollection"):
            raise Flaw("type", f"There is no geometry of the type {shorten(repr(kind))}.")
        return geometry
    if not isinstance(position, list) or len(position) < 2:
        raise Flaw("dimensions", "The Point needs two coordinates.")
    try:
        return _number(position[0]), _number(position[1])
    except Flaw as flaw:
        raise Flaw(flaw.cause, f"A coordinate {flaw.message}") from None


def _number(value: Any) -> float:
    if isinstance(value, str):
        value = spelling.tidy(value).replace(",", ".")
    return value if type(value) is float else values.number(value)


def _wkb_type(wkb: bytes, at: int) -> tuple[str, int]:
    order = "<" if wkb[at] else ">"
    return order, struct.unpack_from(f"{order}I", wkb, at + 1)[0]


def _parse_wkb(wkb: bytes, start: int = 0) -> tuple[_Parsed, int]:
    if wkb[start] > 1:
        raise _DAMAGED
    (order, code), at, srid = _wkb_type(wkb, start), start + 5, 0
    if code & _HAS_SRID:
        (srid,), at = struct.unpack_from(f"{order}i", wkb, at), at + 4
    kind = (code & _KIND_BITS) % 1000
    if kind == _WKB_POINT:
        x, y = struct.unpack_from(f"{order}2d", wkb, at)
        return (x, y), srid
    if kind == _WKB_MULTIPOINT and struct.unpack_from(f"{order}I", wkb, at) == (1,):
        return _parse_wkb(wkb, at + 4)[0], srid
    return wkb, srid


def _place_shapes(shapes: dict[int, Any], found: Positions, in_degrees: bool) -> None:
    if find_spec("shapely") is None:
        flaw = Flaw("type", f"The geometry is not one point; to read it, {INSTALL}.")
        found.flaws |= dict.fromkeys(shapes, flaw)
        return
    import shapely

    for row, written in shapes.items():
        if (shape := _shape(written)) is None:
            found.flaws[row] = _DAMAGED
        elif not shape.is_empty:
            try:
                with np.errstate(invalid="ignore"):
                    point = shapely.point_on_surface(_unwrapped(shape) if in_degrees else shape)
                x, y = shapely.get_coordinates(point)[0]
            except (shapely.errors.ShapelyError, IndexError):
                found.flaws[row] = _DAMAGED
            else:
                found.xy[row] = (x - 360 if in_degrees and x > 180 >= shape.bounds[2] else x), y
                found.has_shapes = True


def _shape(written: bytes | str | dict[str, Any]) -> Any:
    """shapely's geometry, or `None` if it cannot be read."""
    import shapely.geometry

    unreadable = (
        struct.error,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        RuntimeError,
        OverflowError,
    )
    with suppress(shapely.errors.ShapelyError, *unreadable), np.errstate(invalid="ignore"):
        if isinstance(written, dict):
            return shapely.geometry.shape(written)
        if isinstance(written, bytes):
            return shapely.from_wkb(written) if _is_shallow(written) else None
        if written.upper().count("COLLECTION") <= _MOST_COLLECTIONS:
            return shapely.from_wkt(written)
    return None


def _is_shallow(wkb: bytes) -> bool:
    """Whether WKB has only straight geometries, and few enough collections to parse safely."""
    at, pending, collections = 0, 1, 0
    while pending and collections <= _MOST_COLLECTIONS:
        order, code = _wkb_type(wkb, at)
        extra, kind = divmod(code & _KIND_BITS, 1000)
        if wkb[at] > 1 or extra > 3 or not _WKB_POINT <= kind <= _WKB_COLLECTION:
            return False
        # A height and a measure are told by the thousands, or else by the two highest bits.
        point_bytes = 8 * (2 + (extra | code >> 31 | code >> 29 & 2).bit_count())
        at += 9 if code & _HAS_SRID else 5
        pending -= 1
        if kind == _WKB_POINT:
            at += point_bytes
            continue
        (count,), at = struct.unpack_from(f"{order}I", wkb, at), at + 4
        if kind >= _WKB_MULTIPOINT:
            pending, collections = pending + count, collections + 1
        elif kind == _WKB_POLYGON:
            for _ in range(count):
                at += 4 + point_bytes * struct.unpack_from(f"{order}I", wkb, at)[0]
        else:
            at += point_bytes * count
    return not pending


def _unwrapped(shape: Any) -> Any:
    """With longitudes up to 360 if it lies across the 180th meridian, and not round the globe."""
    import shapely

    west, _, east, _ = shape.bounds
    if not (east - west > 180 and west >= -180 and east <= 180):
        return shape
    moved = shapely.transform(shape, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
    return moved if moved.bounds[2] - moved.bounds[0] < 90 else shape
