"""An answer's JSON as CSV for spreadsheets, or as GeoJSON for maps.

Both have the same columns for each center. Users' text in CSV is guarded, so that no spreadsheet
runs it as a formula.
"""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from kcenter_service.files.axes import Axes
from kcenter_service.files.crs import UNKNOWN_PLANE, WGS84, transform
from kcenter_service.files.geometry import as_text, is_geometry
from kcenter_service.records.values import TAG_SEPARATOR, json_ready, text

#: An answer as its JSON has it.
Json = Mapping[str, Any]
_UNITS = {"haversine": "km", "angular": "rad"}
#: What each center's row repeats of the answer.
_CERTIFICATE = ("radius", "lower_bound", "value", "upper_bound", "covered", "from", "to")
_FORMULA = re.compile(r"[\t\r\n]|\s*[-+=@＝＋－＠]")
_SIGNED_NUMBER = re.compile(r" *[-+][.,]?[0-9][0-9.,]*([eE][-+]?[0-9]+)? *")


def unit_of(answer: Json, metric: str | None) -> str:
    """What the answer's distances are in; empty for the coordinates' own unit."""
    if "standardized" in answer:
        return "standard deviations"
    return answer.get("unit") or _UNITS.get(metric or "", "")


def to_csv(answer: Json, axes: Axes) -> str:
    """A row for each center. Each row repeats the certificate."""
    centers = answer["centers"]
    names = axes.named(len(centers[0]["coords"])) if centers else axes.names
    coords = [(name, [center["coords"][at] for center in centers]) for at, name in enumerate(names)]
    ids, *others = _properties(answer, axes, taken=names)
    columns = [ids, *coords, *others]
    rows = zip(*(cells for _, cells in columns), strict=True)
    written = io.StringIO()
    writer = csv.writer(written)
    writer.writerow(map(spreadsheet_cell, distinct_names(name for name, _ in columns)))
    writer.writerows(map(spreadsheet_cell, row) for row in rows)
    return written.getvalue()


def to_geojson(answer: Json, axes: Axes) -> str:
    """A point for each center. The rest of the answer stands beside the features."""
    positions, members = _on_map(answer["centers"], axes)
    columns = _properties(answer, axes)
    names = distinct_names(name for name, _ in columns)
    features = []
    rows = zip(answer["centers"], positions, *(cells for _, cells in columns), strict=True)
    for center, position, *cells in rows:
        features.append(
            {
                "type": "Feature",
                "id": center["id"],
                "geometry": {"type": "Point", "coordinates": position},
                "properties": dict(zip(names, cells, strict=True)),
            }
        )
    rest = {key: value for key, value in answer.items() if key not in ("centers", "crs")}
    return json.dumps({"type": "FeatureCollection", **members, "features": features, **rest}) + "\n"


def _on_map(centers: Sequence[Json], axes: Axes) -> tuple[list[list[float]], dict[str, Any]]:
    """Each center's x and y, and the member that names their CRS unless it is WGS 84."""
    on_map = axes.require_on_map()
    crs = on_map.crs
    positions = [[each["coords"][on_map.east], each["coords"][on_map.north]] for each in centers]
    if crs == WGS84:
        # Under another metric, a column that is called longitude may hold anything.
        wraps = axes.metric == "haversine"
        return [[x - 360 if wraps and x > 180 else x, y] for x, y in positions], {}
    if crs == UNKNOWN_PLANE:
        return positions, {"crs": None}
    if crs.urn:
        return positions, {"crs": {"type": "name", "properties": {"name": crs.urn}}}
    return transform(np.reshape(positions, (-1, 2)), crs, WGS84).tolist(), {}


def spreadsheet_cell(value: Any) -> str:
    """Any value as text, after an apostrophe if a spreadsheet would run it as a formula."""
    if isinstance(value, bytes) and is_geometry(value):
        return as_text(value)
    if not isinstance(value, str):
        value = "" if json_ready(value) is None else text(value)
    is_formula = _FORMULA.match(value) and not _SIGNED_NUMBER.fullmatch(value)
    return f"'{value}" if is_formula else str(value)


def distinct_names(names: Iterable[str]) -> list[str]:
    """The names, with `_2`, `_3` and so on after those that came before."""
    used: dict[str, None] = {}
    for name in names:
        free, number = name, 1
        while free in used:
            number += 1
            free = f"{name}_{number}"
        used[free] = None
    return list(used)


def by_name(centers: Sequence[Json], part: str) -> dict[str, list[Any]]:
    """The centers' `fields` or `attributes`, as a column for each."""
    parts = [center.get(part) or {} for center in centers]
    return {name: [each.get(name) for each in parts] for name in dict.fromkeys(chain(*parts))}


def _properties(answer: Json, axes: Axes, taken: Sequence[str] = ()) -> list[tuple[str, list[Any]]]:
    """Columns for all but the coordinates, starting with the id."""
    centers = answer["centers"]
    own = {
        name: [center.get(name) for center in centers]
        for name in ("id", "group", "tags", "cost", "size")
    }
    own["tags"] = [tags and TAG_SEPARATOR.join(tags) for tags in own["tags"]]
    for name in ("group", "tags", "cost"):
        if all(cell is None for cell in own[name]):
            del own[name]
    own |= {name: [answer[name]] * len(centers) for name in _CERTIFICATE if name in answer}
    if unit := unit_of(answer, axes.measure):
        own["unit"] = [unit] * len(centers)
    columns = list(own.items())
    after = list(own).index("cost" if "cost" in own else "size")
    columns[after:after] = by_name(centers, "attributes").items()
    kept = by_name(centers, "fields").items()
    return columns + [pair for pair in kept if pair[0] not in taken and pair not in columns]
