"""A file's column of geometries, which gives x and y in its own CRS, or latitude and longitude.

The CRS is the one that the file declares, or else the SRID of the first geometries. With neither,
positions are degrees unless most of the first ones are too large for that.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from kcenter.errors import InputError
from kcenter_service.files.crs import (
    INSTALL,
    UNKNOWN_PLANE,
    WEB_MERCATOR,
    WGS84,
    Crs,
    could_be_degrees,
    crs_of,
    has_pyproj,
    transform,
)
from kcenter_service.files.geometry import is_geometry, positions_of
from kcenter_service.files.open_file import SAMPLE_ROWS, DeclaredGeometry, OpenFile
from kcenter_service.records import values
from kcenter_service.records.flaws import Flaw, Flaws

_NOWHERE = Flaw("out_of_range", "The position is outside the area of its CRS.")
_SHAPES = (
    "Each line, polygon or set of points stands for one point inside it or on it. Distances are "
    "measured to that point, and not to the whole shape."
)


def holds_geometries(file: OpenFile, column: str) -> bool:
    """Whether the file declares so, or most of the column's first values are such."""
    if column in file.geometries:
        return True
    sample = [item for item in file.sample(column)[:SAMPLE_ROWS] if not values.is_blank(item)]
    return 2 * sum(map(is_geometry, sample)) > len(sample)


class GeometryColumn:
    """Reads the geometries of one column, and notes what was assumed of them."""

    def __init__(self, file: OpenFile, sample: Sequence[Any], declared: DeclaredGeometry) -> None:
        self._file, self._encoding = file, declared.encoding
        first = positions_of(sample[:SAMPLE_ROWS], declared.encoding)
        stated = crs_of(declared.crs) or crs_of(next(iter(first.srids), None))
        self._could_be_degrees = could_be_degrees(first.xy) and len(first.flaws) < len(first.xy)
        self.is_stated = stated is not None
        self.crs: Crs = stated or (WGS84 if could_be_degrees(first.xy) else UNKNOWN_PLANE)

    @classmethod
    def of(cls, file: OpenFile, column: str) -> GeometryColumn:
        """For a column that `holds_geometries`."""
        return cls(file, file.sample(column), file.geometries.get(column, DeclaredGeometry()))

    def is_on_globe(self, metric: str | None) -> bool:
        """Whether its coordinates under this metric are latitude and longitude, and not x and y."""
        # Web Mercator's metres are true only at the equator.
        is_usual = metric is None and self.crs == WEB_MERCATOR
        return self.crs.is_geographic or metric == "haversine" or is_usual

    def describe(self, *, on_globe: bool) -> None:
        """Note how its positions are taken, unless they are plain degrees."""
        crs, note = self.crs, self._file.note
        if crs == UNKNOWN_PLANE:
            if on_globe:
                raise InputError(
                    f"{self._file.name} states no CRS, and its positions look projected, so they "
                    "give no latitude and longitude; save it with its CRS."
                )
            note(
                "It states no CRS, and its positions are too large for degrees, so they are x "
                "and y in a plane, and distances are in their unit."
            )
        elif on_globe and self._target(on_globe) != WGS84:
            note(f"Degrees in {crs.name} may be 100 m from WGS 84; to convert them, {INSTALL}.")
        elif on_globe and crs != WGS84:
            note(f"Converted from {crs.name} to latitude and longitude in WGS 84.")
        elif not crs.is_geographic:
            unknown = "" if has_pyproj() else f"; to look it up, {INSTALL}"
            unit = f"in {crs.unit}" if crs.unit else f"whose unit is not known{unknown}"
            note(f"Its CRS is {crs.name}, so positions are x and y in a plane, {unit}.")
        elif not on_globe:
            note("Took its longitudes for x and its latitudes for y.")
        if self._could_be_degrees and not crs.is_geographic:
            note(f"Its positions look like degrees, so check that {crs.name} is the right CRS.")

    def _target(self, on_globe: bool) -> Crs:
        is_kept = self.crs.is_geographic and self.crs != WGS84 and not has_pyproj()
        return WGS84 if on_globe and not is_kept else self.crs

    def read(self, items: Sequence[Any], *, on_globe: bool) -> tuple[list[Any], list[Any], Flaws]:
        """x and y, or longitude and latitude, with `None` in the rows that have a flaw."""
        found = positions_of(items, self._encoding, in_degrees=self.crs == WGS84)
        if found.has_shapes:
            self._file.note(_SHAPES)
        target = self._target(on_globe)
        own = np.ones(len(items), bool)
        for srid, rows in found.srids.items():
            if (crs := crs_of(srid) or self.crs) != self.crs:
                own[rows] = False
                try:
                    found.xy[rows] = transform(found.xy[rows], crs, target)
                except InputError as error:
                    found.flaws |= dict.fromkeys(rows, Flaw("type", str(error)))
        found.xy[own] = transform(found.xy[own], self.crs, target)
        if target != self.crs or not own.all():
            for row in np.flatnonzero(~np.isfinite(found.xy).all(axis=1)).tolist():
                found.flaws.setdefault(row, _NOWHERE)
        x, y = found.xy.T.tolist()
        for row in found.flaws:
            x[row] = y[row] = None
        return x, y, found.flaws
