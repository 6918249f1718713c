"""The nodes of a TSPLIB instance, as Reinelt's "TSPLIB 95" defines it."""

import math
from collections.abc import Iterator

from kcenter.errors import InputError
from kcenter_service.files.encodings import lines_of
from kcenter_service.files.listed_rows import ListedRows
from kcenter_service.files.open_file import OpenFile, Row
from kcenter_service.files.raw_file import RawFile
from kcenter_service.records import values
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.layout import DEFAULT_ID
from kcenter_service.wording import listing, shorten

_PLANE, _SPACE = ("x", "y"), ("x", "y", "z")
#: The coordinates and the metric of each EDGE_WEIGHT_TYPE.
_KINDS: dict[str, tuple[tuple[str, ...], str]] = {
    "EUC_2D": (_PLANE, "euclidean"),
    "EUC_3D": (_SPACE, "euclidean"),
    "CEIL_2D": (_PLANE, "euclidean"),
    "ATT": (_PLANE, "euclidean"),
    "MAN_2D": (_PLANE, "manhattan"),
    "MAN_3D": (_SPACE, "manhattan"),
    "MAX_2D": (_PLANE, "chebyshev"),
    "MAX_3D": (_SPACE, "chebyshev"),
    "GEO": (("latitude", "longitude"), "haversine"),
}
_NOTES = {
    "ATT": "Distances are in the coordinates' unit. TSPLIB's ATT divides them by √10 and rounds.",
    "GEO": "Read TSPLIB's GEO as degrees and minutes. Distances are not rounded, and are 0.1% "
    "shorter than on TSPLIB's larger globe.",
}
_NODES = "NODE_COORD_SECTION"


def open_tsplib(raw: RawFile) -> OpenFile:
    """A row for each node, with its number as the id."""
    lines = enumerate(lines_of(raw), 1)
    stated: dict[str, str] = {}
    for _, line in lines:
        key, _, value = (part.strip() for part in line.partition(":"))
        if key[:1].isalpha():
            stated[key.upper()] = value
        if _NODES in stated:
            break
    kind = stated.get("EDGE_WEIGHT_TYPE", "").upper()
    if kind not in _KINDS:
        has = f"the EDGE_WEIGHT_TYPE {shorten(kind)}" if kind else "no EDGE_WEIGHT_TYPE"
        remedy = " Save its distances as a table for --distances." if kind == "EXPLICIT" else ""
        raise InputError(
            f"{raw.name} is TSPLIB with {has}, and kcenter reads only "
            f"{listing(list(_KINDS), len(_KINDS))}.{remedy}"
        )
    if _NODES not in stated:
        raise InputError(f"{raw.name} is TSPLIB with no {_NODES}.")
    coords, metric = _KINDS[kind]
    nodes = _nodes(raw.name, lines, kind, stated.get("DIMENSION", ""))
    file = ListedRows(raw, [DEFAULT_ID, *coords], nodes, "line")
    file.coords, file.own_metric, file.is_cartesian = coords, metric, kind != "GEO"
    file.note(_NOTES.get(kind, "TSPLIB rounds distances to whole numbers, and kcenter does not."))
    return file


def _nodes(name: str, lines: Iterator[tuple[int, str]], kind: str, stated: str) -> Iterator[Row]:
    width, count = 1 + len(_KINDS[kind][0]), 0
    for number, line in lines:
        if not (cells := line.split()):
            continue
        if cells[0][0].isalpha():
            break
        count += 1
        try:
            if len(cells) != width:
                raise Flaw("columns", f"The node has {len(cells)} values, not {width}.")
            yield number, [cells[0], *(_coordinate(cell, kind) for cell in cells[1:])]
        except Flaw as flaw:
            yield number, flaw
    if stated.isdecimal() and int(stated) != count:
        raise InputError(f"{name} has {count:,} nodes, but its TSPLIB DIMENSION is {stated}.")


def _coordinate(text: str, kind: str) -> float | str:
    try:
        number = values.number(text)
    except Flaw:
        return text
    if kind != "GEO":
        return number
    minutes, degrees = math.modf(number)  # 38.24 is 38° 24'.
    return degrees + minutes * 100 / 60
