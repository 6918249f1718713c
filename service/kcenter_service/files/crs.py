"""Coordinate reference systems: what a file's x and y mean, and how to convert them.

x is east and y is north in every format that is read, whatever order a system's authority gives.
WGS 84 and Web Mercator are known here. All others need pyproj, which is loaded only for them.
"""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from kcenter.arrays import Floats
from kcenter.errors import InputError
from kcenter_service.wording import shorten

INSTALL = "pip install 'kcenter[gis]'"
#: WGS 84, and the national systems in degrees that are within about two metres of it.
_LIKE_WGS84 = frozenset(
    f"EPSG:{code}"
    for code in (4326, 4979, 4258, 4269, 4283, 7844, 4167, 4171, 4490, 4612, 6668, 4617, 4674)
)
_NAD27 = "EPSG:4267"
_WEB_MERCATOR = ("EPSG:3857", "EPSG:3785", "EPSG:900913", "EPSG:102100", "ESRI:102100")
#: In metres, the radius of Web Mercator's sphere.
_MERCATOR_RADIUS = 6_378_137.0
_CRS84 = re.compile(r"(.*[:/])?CRS:?8[34]h?", re.IGNORECASE)
#: `25832`, `EPSG:25832`, and the same at the end of a URN or a URL.
_CODE = re.compile(r"(?:(?:\S*[:/])?(EPSG|ESRI|SRID)[:/](?:[\d.]*[:/])?)?(\d{1,9})", re.IGNORECASE)
_UNITS = {"metre": "m", "meter": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US ft"}
_CACHED_SYSTEMS = 64


@dataclass(frozen=True)
class Crs:
    """One system. Two that are spelled differently are equal if they have the same code."""

    #: What pyproj takes: a code such as `EPSG:25832` if there is one. Empty if it is not known.
    definition: str
    #: For messages.
    name: str
    is_geographic: bool = False
    #: The unit of x and y in a plane, if it is known.
    unit: str = ""

    @property
    def urn(self) -> str | None:
        """Its name in GeoJSON, if it has a code."""
        code = re.fullmatch(r"(\w+):(\w+)", self.definition)
        return code and f"urn:ogc:def:crs:{code[1]}::{code[2]}"


WGS84 = Crs("EPSG:4326", "WGS 84", is_geographic=True)
WEB_MERCATOR = Crs("EPSG:3857", "Web Mercator", unit="m")
#: Of positions that cannot be degrees, in a file that states no system.
UNKNOWN_PLANE = Crs("", "an unknown plane")


def crs_of(stated: Any) -> Crs | None:
    """The system that a code, WKT or PROJJSON states; `None` if it states none."""
    if isinstance(stated, dict):
        named = stated.get("id")
        if isinstance(named, dict) and named.get("authority") in ("EPSG", "OGC"):
            stated = f"{named['authority']}:{named.get('code')}"
        else:
            stated = json.dumps(stated)
    text = str(stated or "").strip()
    if code := _CODE.fullmatch(text):
        authority = (code[1] or "EPSG").upper().replace("SRID", "EPSG")
        text = f"{authority}:{code[2]}" if int(code[2]) else ""
    return _resolve(text) if text else None


@lru_cache(maxsize=_CACHED_SYSTEMS)
def _resolve(text: str) -> Crs | None:
    if text in _LIKE_WGS84 or _CRS84.fullmatch(text):
        return WGS84
    if text in _WEB_MERCATOR:
        return WEB_MERCATOR
    unread = Crs(text, shorten(text), is_geographic=text == _NAD27)
    if not has_pyproj():
        return unread
    pyproj = _pyproj()
    try:
        system = pyproj.CRS.from_user_input(text).to_2d()
    except pyproj.exceptions.CRSError:
        return unread
    if system.is_geocentric:
        raise InputError(
            f"The CRS {shorten(system.name)} has three axes; save the file in another."
        )
    if not (system.is_geographic or system.is_projected) or system.name.startswith("Undefined"):
        return None
    code = ":".join(system.to_authority(min_confidence=90) or ())
    if code and code != text:
        return _resolve(code)
    name = f"{code} ({shorten(system.name)})" if code else repr(shorten(system.name))
    unit = "" if system.is_geographic else system.axis_info[0].unit_name
    return Crs(code or system.to_wkt(), name, system.is_geographic, shorten(_UNITS.get(unit, unit)))


def has_pyproj() -> bool:
    """Whether any system can be converted."""
    return find_spec("pyproj") is not None


def _pyproj() -> Any:
    pyproj: Any = import_module("pyproj")
    # PROJ would otherwise fetch grids wherever PROJ_NETWORK is set.
    pyproj.network.set_network_enabled(False)
    return pyproj


def transform(positions: Floats, source: Crs, target: Crs) -> Floats:
    """Rows of x and y in another system. One that has no place there becomes infinite."""
    if source == target:
        return positions
    x, y = positions.T
    if (source, target) == (WEB_MERCATOR, WGS84):
        with np.errstate(over="ignore"):
            latitudes = np.arctan(np.sinh(y / _MERCATOR_RADIUS))
        return np.column_stack([np.degrees(x / _MERCATOR_RADIUS), np.degrees(latitudes)])
    # Lists, since pyproj takes an array of one number for a scalar.
    return np.column_stack(_transformer(source, target).transform(x.tolist(), y.tolist()))


@lru_cache(maxsize=_CACHED_SYSTEMS)
def _transformer(source: Crs, target: Crs) -> Any:
    task = f"convert from {source.name} to {target.name}"
    if UNKNOWN_PLANE in (source, target):
        raise InputError(f"There is no way to {task}; save the file with its CRS.")
    if not has_pyproj():
        raise InputError(f"To {task}, {INSTALL}.")
    pyproj = _pyproj()
    try:
        return pyproj.Transformer.from_crs(source.definition, target.definition, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"There is no known way to {task}.") from None


def worst_scale(positions: Floats, crs: Crs) -> float:
    """The ratio of a length in the plane to the true one, where it is farthest from 1."""
    if crs == WEB_MERCATOR:
        with np.errstate(over="ignore"):
            return float(np.cosh(abs(positions[:, 1]).max() / _MERCATOR_RADIUS))
    if not crs.unit:
        return 1
    pyproj = _pyproj()
    try:
        projection = pyproj.Proj(crs.definition)
        factors = projection.get_factors(*projection(*positions.T.tolist(), inverse=True))
    except pyproj.exceptions.ProjError:
        return 1
    scales = np.array([factors.tissot_semimajor, factors.tissot_semiminor])
    return float(max(scales[np.isfinite(scales)], key=lambda scale: abs(scale - 1), default=1))


def could_be_degrees(positions: Floats) -> bool:
    """Whether at least half of these rows could be two angles, in either order."""
    finite = positions[np.isfinite(positions).all(axis=1)]
    return 2 * int(np.count_nonzero((abs(finite) <= 360).all(axis=1))) >= len(finite)
