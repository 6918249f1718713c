"""What Arrow and Parquet files declare of their columns of geometries.

There are three places for that: GeoParquet's `geo` metadata, GeoArrow's extension types, and
Parquet's own types GEOMETRY and GEOGRAPHY.
"""

import json
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from kcenter_service.files.open_file import DeclaredGeometry

_EXTENSIONS = ("geoarrow.", "ogc.wkb")
_DEFAULT_CRS = "OGC:CRS84"


def declared_geometries(schema: pa.Schema, parquet: Any = None) -> dict[str, DeclaredGeometry]:
    """The columns, the primary one first. Damaged metadata is a `ValueError`."""
    try:
        found = _of_geoparquet(schema.metadata or {})
        others = _of_extensions(schema)
        if parquet is not None:
            others |= _of_logical_types(parquet)
    except (ValueError, AttributeError, LookupError, TypeError, RecursionError):
        raise ValueError("the metadata of its geometries is damaged") from None
    for name, other in others.items():
        if name not in found or found[name].crs is None:
            found[name] = DeclaredGeometry(other.crs, found.get(name, other).encoding)
    return {name: each for name, each in found.items() if name in schema.names}


def _of_geoparquet(metadata: Mapping[bytes, bytes]) -> dict[str, DeclaredGeometry]:
    geo = json.loads(metadata.get(b"geo", b"{}"))
    columns = geo.get("columns", {})
    return {
        name: DeclaredGeometry(columns[name].get("crs"), columns[name].get("encoding", "").lower())
        for name in sorted(columns, key=lambda name: name != geo.get("primary_column"))
    }


def _of_extensions(schema: pa.Schema) -> dict[str, DeclaredGeometry]:
    found = {}
    for field in schema:
        metadata = field.metadata or {}
        kind = metadata.get(b"ARROW:extension:name", b"").decode(errors="replace")
        if kind.startswith(_EXTENSIONS) and kind != "geoarrow.box":
            details = json.loads(metadata.get(b"ARROW:extension:metadata") or b"{}")
            found[field.name] = DeclaredGeometry(details.get("crs"), kind.partition(".")[2])
    return found


def _of_logical_types(parquet: Any) -> dict[str, DeclaredGeometry]:
    found = {}
    for column in parquet.schema:
        if str(column.logical_type).startswith(("Geometry", "Geography")):
            crs = json.loads(column.logical_type.to_json()).get("crs") or _DEFAULT_CRS
            if isinstance(crs, str) and crs.startswith("projjson:"):
                crs = json.loads(parquet.metadata.metadata[crs.partition(":")[2].encode()])
            found[column.path] = DeclaredGeometry(crs)
    return found
