"""A summary as bytes, which docs/summary-format.md describes.

There are two layers. `encode` turns sketches into a JSON header and named arrays, and `pack` puts
those behind a version and before a checksum. `unpack` and `decode` undo that. Nothing runs code
from the bytes, and as the kernels check no index, everything that is read is checked here first.
The names of the header's keys and of the arrays are part of the format, and never change.
"""

from __future__ import annotations

import json
import math
import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from kcenter.arrays import Array, narrowed
from kcenter.coreset import Packing, Rung
from kcenter.errors import FormatError, InputError
from kcenter.metrics.base import Metric
from kcenter.metrics.names import BIT_METRICS
from kcenter.metrics.resolve import resolve
from kcenter.parameters import amount, whole_number
from kcenter.points.labels import MOST_TAGS, Kind, Labels
from kcenter.points.points import Points, Schema
from kcenter.points.validation import find_faults
from kcenter.points.weights import total_of
from kcenter.question import Question
from kcenter.summary.candidates import make_candidates
from kcenter.summary.cells import CellArrays
from kcenter.summary.diversity_sketch import DiversitySettings, DiversitySketch
from kcenter.summary.ladder import MOST_RUNGS, Ladder
from kcenter.summary.ladder_sketch import LadderSketch
from kcenter.summary.settings import SummarySettings
from kcenter.summary.sketch import Sketch

#: No true summary has more guesses, a smaller scale above 0, or a larger radius than these.
_MOST_GUESSES, _LEAST_SCALE, _LARGEST_RADIUS = 64, 1e-151, 1e154
#: Nor has a rung a larger scale than this, though it be the sum of many coordinates.
_LARGEST_SCALE = 1e157
#: Two sums of the same fractional weights differ by less than this share.
_SUM_ROUNDING = 1e-4
#: The header's key, and the arrays' prefix, for the sketch for diversity. It needs version 2.
_DIVERSE = "diverse"

#: The latest version. Bytes carry the lowest that can hold them, so older releases read most.
VERSION = 3
_MAGIC = b"KCSUMMRY"
_PREFIX = struct.Struct("<8sIQ")
_CHECKSUM = struct.Struct("<I")
_TYPES = ("<f8", "<f4", "<i8", "<i4", "<i2", "|u1")


def encode(sketch: Sketch, diversity: Sketch | None) -> bytes:
    """All of a summary's state: its sketch for covering, and any for diversity."""
    settings = sketch.settings
    if settings.metric.name is None or settings.matroid:
        raise InputError("A summary with your own metric or matroid cannot be stored as bytes.")
    header: dict[str, Any] = {
        "metric": settings.metric.name,
        "cells": settings.cells,
        "max_k": settings.max_k,
        "epsilon": settings.epsilon,
        "question": settings.question.to_dict(),
        "points": sketch.intake.count,
    }
    state, arrays = _state_of(sketch)
    version = 3 if _needs_version_3(sketch) else 1
    if diversity is None:
        return pack(header | state, arrays, version)
    more, own = _state_of(diversity)
    state[_DIVERSE] = {"k": diversity.settings.max_k, **more}
    arrays |= {f"{_DIVERSE}.{name}": array for name, array in own.items()}
    return pack(header | state, arrays, max(version, 2))


def _needs_version_3(sketch: Sketch) -> bool:
    """Whether it has weights that are no whole numbers from 1, or kinds with pairs."""
    intake = sketch.intake
    has_pairs = intake.schema is not None and intake.schema.has_pairs
    return has_pairs or intake.has_light or isinstance(intake.weight, float)


def _state_of(sketch: Sketch) -> tuple[dict[str, Any], dict[str, Array]]:
    """All of a sketch but its settings and its count, as a header and arrays."""
    if (schema := sketch.intake.schema) is None:
        return {}, {}
    points, reserve = sketch.stored_points(), sketch.reserve.contents()
    everyone = np.arange(len(points))
    header = {
        "labelling": schema.labelling,
        "priced": schema.priced,
        "depth": sketch.reserve.depth,
        "packing": [sketch.packing.count, sketch.packing.separation],
        "guesses": [[guess.scale, guess.capacity] for guess in sketch.guesses],
        "labels": points.labels.values,
        "ids": points.ids[everyone].tolist(),
        "fields": points.fields[everyone].tolist(),
    }
    if sketch.settings.metric.name in BIT_METRICS:
        header["bits"] = schema.dimensions
    if _needs_version_3(sketch):
        intake = sketch.intake
        header |= {"attributes": schema.attributes, "light": intake.has_light}
        header["weight"] = intake.weight
    arrays = {
        "rows": points.rows,
        "coords": _stored_coords(points.coords, sketch.settings.metric),
        "labels": points.labels.codes.astype(np.int32),
        "costs": points.costs,
        "weights": points.weights,
        "eligible": points.eligible.astype(np.uint8),
        **_candidate_arrays("reserve", reserve, points),
    }
    for place, cells in enumerate(guess.cells() for guess in sketch.guesses):
        arrays |= {
            f"{place}.pivots": np.searchsorted(points.rows, cells.rows).astype(np.int32),
            f"{place}.weights": cells.weights,
            f"{place}.radii": cells.all_radii,
            f"{place}.floors": cells.all_floors,
            f"{place}.cells": cells.candidates["cell"],
            **_candidate_arrays(str(place), cells.candidates, points),
        }
    if sketch.ladder:
        header["ladder"], more = _ladder_state(sketch.ladder, points)
        arrays |= more
    return header, arrays


def _ladder_state(ladder: Ladder, points: Points) -> tuple[dict[str, Any], dict[str, Array]]:
    """It needs no later version: a release that knows no ladder skips it, and stores none."""
    rows, _, takes_members, rungs = ladder.contents()
    header = {"seen": ladder.seen, "rungs": [[rung.scale, len(rung.pivots)] for rung in rungs]}
    weights = np.concatenate([rung.weights for rung in rungs])
    return header, {
        "ladder.points": np.searchsorted(points.rows, rows).astype(np.int32),
        "ladder.takes_members": takes_members.astype(np.uint8),
        "ladder.uncovered": np.array([rung.uncovered for rung in rungs], weights.dtype),
        "ladder.pivots": np.concatenate([rung.pivots for rung in rungs]).astype(np.int32),
        "ladder.weights": weights,
        "ladder.radii": np.concatenate([rung.radii for rung in rungs]),
    }


def _stored_coords(coords: Array, metric: Metric) -> Array:
    """Bits go eight to a byte. Only a user's own metric has whole numbers, which stay as such."""
    if metric.name in BIT_METRICS:
        return np.packbits(coords, axis=1)
    return narrowed(coords) if coords.dtype.kind == "f" else coords


def _read_coords(header: dict[str, Any], stored: Array, metric: Metric) -> Array:
    if metric.name not in BIT_METRICS:
        return stored if metric.name is None and stored.dtype.kind != "f" else stored.astype(float)
    bits = whole_number("bits", header["bits"], 1)
    _require(stored.dtype == np.uint8 and stored.shape[1:] == (-(-bits // 8),), "coords")
    return np.unpackbits(stored, axis=1, count=bits)


def _candidate_arrays(prefix: str, candidates: Array, points: Points) -> dict[str, Array]:
    point = np.searchsorted(points.rows, candidates["row"]).astype(np.int32)
    return {f"{prefix}.points": point, f"{prefix}.slots": candidates["slot"]}


def decode(data: bytes) -> tuple[Sketch, Sketch | None]:
    """The sketches that `encode` wrote, or a `FormatError`."""
    try:
        return _decode(*unpack(data))
    except FormatError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
        raise FormatError(f"The summary is malformed: {str(error).rstrip('.')}.") from error


def _decode(header: dict[str, Any], arrays: dict[str, Array]) -> tuple[Sketch, Sketch | None]:
    metric, question = resolve(str(header["metric"])), Question(**header["question"])
    sizes = {name: header[name] for name in ("cells", "max_k", "epsilon")}
    sketch = LadderSketch(SummarySettings.checked(metric, question=question, **sizes))
    count = whole_number("points", header["points"])
    _restore(sketch, count, header, arrays)
    if _DIVERSE not in header:
        return sketch, None
    diversity = DiversitySketch(DiversitySettings.beside(sketch.settings, header[_DIVERSE]["k"]))
    prefix = f"{_DIVERSE}."
    own = {n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)}
    _restore(diversity, count, header[_DIVERSE], own)
    _require(vars(diversity.intake) == vars(sketch.intake), _DIVERSE)
    return sketch, diversity


def _restore(sketch: Sketch, count: int, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Give an empty sketch what `_state_of` took from another."""
    if not count:
        return
    question = sketch.settings.question
    points = _read_points(header, arrays, sketch.settings, count)
    _require(header["labelling"] in (None, "groups", "tags", "groups and tags"), "labelling")
    _require(0 < len(header["guesses"]) <= _MOST_GUESSES, "guesses")
    sketch.guesses, has_light = [], bool(header.get("light"))
    for place, (scale, capacity) in enumerate(header["guesses"]):
        scale, capacity = amount("scale", scale), whole_number("capacity", capacity, 1)
        cells = _read_cells(arrays, str(place), points, question, has_light)
        _require(scale == 0 or scale >= _LEAST_SCALE, "scale")
        sketch.guesses.append(sketch.guess_of(cells, scale, capacity))
    # Fractions add up differently in each guess, so their total is stored.
    sums = [total_of(guess.cells().weights) for guess in sketch.guesses]
    weight = header.get("weight", sums[0])
    rounding = _SUM_ROUNDING * amount("weight", weight) if isinstance(weight, float) else 0
    _require(all(abs(each - weight) <= rounding for each in sums), "weights")
    _require(has_light or (weight >= count and points.weights.min() >= 1), "weights")
    attributes = tuple(header.get("attributes", ()))
    _require(all(type(name) is str for name in attributes), "attributes")
    priced = bool(header["priced"])
    schema = Schema(points.coords.shape[1], header["labelling"], priced, attributes)
    sketch.intake.extend(schema, count, weight, has_light=has_light)
    sketch.reserve.depth = min(whole_number("depth", header["depth"]), sketch.reserve.depth)
    sketch.reserve.admit(_read_candidates(arrays, "reserve", points, question), points.vectors)
    apart, separation = header["packing"]
    sketch.packing = Packing(whole_number("packing", apart), amount("packing", separation))
    if "ladder" in header:
        _require(isinstance(sketch, LadderSketch) and sketch.suits_ladder(), "ladder")
        sketch.ladder = _read_ladder(header["ladder"], arrays, points, sketch)
    sketch.store(points)


def _read_ladder(
    header: dict[str, Any], arrays: dict[str, Array], points: Points, sketch: Sketch
) -> Ladder:
    _require(0 < len(header["rungs"]) <= MOST_RUNGS, "rungs")
    scales = np.array([amount("scale", scale) for scale, _ in header["rungs"]], float)
    sizes = [whole_number("rungs", size, 1) for _, size in header["rungs"]]
    is_ascending = (np.diff(scales) > 0).all() and scales[0] >= _LEAST_SCALE
    _require(bool(is_ascending and scales[-1] <= _LARGEST_SCALE), "rungs")
    count, size = len(arrays["ladder.points"]), sum(sizes)
    point = _indices(arrays, "ladder.points", len(points), count)
    _require(bool((np.diff(point) > 0).all()), "ladder.points")
    takes_members = _column(arrays, "ladder.takes_members", "u", count).astype(bool)
    pivots = _indices(arrays, "ladder.pivots", count, size)
    weights = _weights(arrays, "ladder.weights", size)
    uncovered = _column(arrays, "ladder.uncovered", weights.dtype.kind, len(sizes))
    radii = _column(arrays, "ladder.radii", "f", size)
    _require(bool(((radii >= 0) & (radii <= np.repeat(scales, sizes))).all()), "ladder.radii")
    total = sketch.intake.weight
    rounding = _SUM_ROUNDING * total if isinstance(total, float) else 0
    both = np.append(weights, uncovered)
    _require(bool(((both >= 0) & (both <= total + rounding)).all()), "ladder.weights")
    columns = (np.split(column, np.cumsum(sizes)[:-1]) for column in (pivots, weights, radii))
    rungs = list(map(Rung, scales.tolist(), *columns, uncovered.tolist()))
    # Each rung must account for every point, and the top one must hold them in one cell.
    sums = [total_of(rung.weights) + rung.uncovered for rung in rungs]
    _require(all(abs(each - total) <= rounding for each in sums), "ladder.weights")
    _require(sizes[-1] == 1 and not uncovered[-1], "rungs")
    seen, metric = whole_number("seen", header["seen"]), sketch.settings.metric
    return Ladder(metric, points.rows[point], points.vectors[point], takes_members, rungs, seen)


def _read_points(
    header: dict[str, Any], arrays: dict[str, Array], settings: SummarySettings, count: int
) -> Points:
    coords = _read_coords(header, arrays["coords"], settings.metric)
    size = len(coords)
    _require(coords.ndim == 2 and coords.size > 0, "coords")
    settings.metric.require_dimensions(coords.shape[1])
    rows = _indices(arrays, "rows", count, size)
    _require(bool((np.diff(rows) > 0).all()), "rows")
    costs, weights = _column(arrays, "costs", "f", size), _weights(arrays, "weights", size)
    _require(not find_faults(coords, settings.metric.name, costs=costs, weights=weights), "points")
    labels = [tuple(map(_read_kind, label)) for label in header["labels"]]
    _require(all(0 < len(label) <= MOST_TAGS for label in labels), "labels")
    return Points(
        rows=rows,
        coords=coords,
        vectors=settings.metric.embed(coords),
        labels=Labels(_indices(arrays, "labels", len(labels), size), labels),
        costs=costs,
        weights=weights,
        eligible=_column(arrays, "eligible", "u", size).astype(bool),
        ids=_objects(header, "ids", str, size),
        fields=_objects(header, "fields", dict, size),
    )


def _read_kind(stored: list[Any]) -> Kind:
    if all(type(part) is str for part in stored):
        return tuple(stored)
    pairs = [part for part in stored if type(part) is not str]
    _require(all(list(map(type, pair)) == [str, str] for pair in pairs), "labels")
    return tuple(part if type(part) is str else (part[0], part[1]) for part in stored)


def _weights(arrays: dict[str, Array], name: str, size: int) -> Array:
    return _column(arrays, name, "f" if arrays[name].dtype.kind == "f" else "i", size)


def _read_cells(
    arrays: dict[str, Array], prefix: str, points: Points, question: Question, has_light: bool
) -> CellArrays:
    size = len(arrays[f"{prefix}.pivots"])
    pivots = _indices(arrays, f"{prefix}.pivots", len(points), size)
    weights = _weights(arrays, f"{prefix}.weights", size)
    radii, floors = (_column(arrays, f"{prefix}.{name}", "f", size) for name in ("radii", "floors"))
    # A cell with any width has a member beside its pivot, which may weigh nothing.
    least = points.weights[pivots] + ((radii > 0) & (not has_light))
    _require(size > 0 and bool((weights >= least).all()), "weights")
    _require(bool(((radii >= 0) & (radii <= _LARGEST_RADIUS) & (floors >= 0)).all()), "radii")
    candidates = _read_candidates(arrays, prefix, points, question)
    candidates["cell"] = _indices(arrays, f"{prefix}.cells", size, len(candidates))
    return CellArrays(
        points.rows[pivots], points.vectors[pivots], weights, candidates, radii, floors
    )


def _read_candidates(
    arrays: dict[str, Array], prefix: str, points: Points, question: Question
) -> Array:
    size = len(arrays[f"{prefix}.points"])
    point = _indices(arrays, f"{prefix}.points", len(points), size)
    slots = np.array([len(label) for label in points.labels.values])[points.labels.codes[point]]
    slot = _indices(arrays, f"{prefix}.slots", slots, size)
    return make_candidates(points, point, slot, question)


def _column(arrays: dict[str, Array], name: str, kind: str, size: int) -> Array:
    _require(arrays[name].shape == (size,) and arrays[name].dtype.kind == kind, name)
    return arrays[name].astype(float if kind == "f" else np.int64)


def _indices(arrays: dict[str, Array], name: str, below: int | Array, size: int) -> Array:
    indices = _column(arrays, name, "i", size)
    _require(bool(((indices >= 0) & (indices < below)).all()), name)
    return indices


def _objects(header: dict[str, Any], name: str, kind: type, size: int) -> Array:
    values = header[name]
    _require(len(values) == size and set(map(type, values)) <= {kind, type(None)}, name)
    return np.fromiter(values, object, size)


def _require(holds: bool, part: str) -> None:
    if not holds:
        raise ValueError(f"its part {part!r} is not valid")


@dataclass(frozen=True)
class SerializedSketch:
    """A sketch in a form that can be pickled and sent to another process.

    The sketch itself cannot be, as it holds hashes that are valid in one process only.
    """

    sketch_type: type[Sketch]
    settings: SummarySettings
    count: int
    header: dict[str, Any]
    arrays: dict[str, Array]

    @staticmethod
    def of(sketch: Sketch) -> SerializedSketch:
        header, arrays = _state_of(sketch)
        return SerializedSketch(type(sketch), sketch.settings, sketch.intake.count, header, arrays)

    def __len__(self) -> int:
        """How many points it holds."""
        return len(self.arrays.get("rows", ()))

    def to_sketch(self) -> Sketch:
        sketch = self.sketch_type(self.settings)
        _restore(sketch, self.count, self.header, self.arrays)
        return sketch


def pack(header: dict[str, Any], arrays: dict[str, Array], version: int = 1) -> bytes:
    """Bytes that hold the header and the arrays."""
    arrays = {n: np.ascontiguousarray(a, a.dtype.newbyteorder("<")) for n, a in arrays.items()}
    layout = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    text = json.dumps(header | {"arrays": layout}, separators=(",", ":"), default=_as_json).encode()
    prefix = _PREFIX.pack(_MAGIC, version, len(text))
    parts = [prefix, text, *map(np.ndarray.tobytes, arrays.values())]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _CHECKSUM.pack(checksum)])


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def unpack(data: bytes) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and read-only arrays. A malformed header raises Python's own errors."""
    view = memoryview(data)
    if len(view) < _PREFIX.size + _CHECKSUM.size or view[: len(_MAGIC)] != _MAGIC:
        raise FormatError("These bytes are not a kcenter summary.")
    body = view[: -_CHECKSUM.size]
    if zlib.crc32(body) != _CHECKSUM.unpack(view[len(body) :])[0]:
        raise FormatError("The summary is damaged or cut short: its checksum does not match.")
    _, version, length = _PREFIX.unpack_from(body)
    if not 1 <= version <= VERSION:
        raise FormatError(f"The summary has format version {version}; upgrade kcenter to read it.")
    offset = _PREFIX.size + length
    header = json.loads(bytes(body[_PREFIX.size : offset]))
    arrays = {}
    for name, kind, shape in header["arrays"]:
        if kind not in _TYPES or not all(type(size) is int and size >= 0 for size in shape):
            raise ValueError(f"the array {name!r} has no valid type and shape")
        arrays[name] = np.frombuffer(body, kind, math.prod(shape), offset).reshape(shape)
        offset += arrays[name].nbytes
    if offset != len(body):
        raise ValueError("its arrays do not fill it")
    return header, arrays
