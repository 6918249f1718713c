"""A summary's state to bytes and back.

The kernels check no index, so everything that is read is checked here first.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kcenter.arrays import Array
from kcenter.coreset import Packing
from kcenter.errors import FormatError, InputError
from kcenter.metrics.resolve import resolve
from kcenter.parameters import amount, whole_number
from kcenter.points.labels import MOST_TAGS, Labels
from kcenter.points.points import Points, Schema
from kcenter.points.validation import find_faults
from kcenter.question import Question
from kcenter.summary.candidates import make_offers
from kcenter.summary.cells import Cells
from kcenter.summary.diverse import DiverseSettings, DiverseSketch
from kcenter.summary.envelope import seal, unseal
from kcenter.summary.settings import SummarySettings
from kcenter.summary.sketch import Sketch

_MOST_GUESSES = 64
_DIVERSE = "diverse"


def encode(sketch: Sketch, varied: Sketch | None) -> bytes:
    """All of a summary's state: its cells for covering, and any for diversity."""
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
    state, arrays = state_of(sketch)
    if varied is None:
        return seal(header | state, arrays)
    more, own = state_of(varied)
    state[_DIVERSE] = {"k": varied.settings.max_k, **more}
    return seal(header | state, arrays | {f"{_DIVERSE}.{n}": a for n, a in own.items()}, 2)


def state_of(sketch: Sketch) -> tuple[dict[str, Any], dict[str, Array]]:
    """All of a sketch but its settings and its count, as a header and arrays."""
    if (schema := sketch.intake.schema) is None:
        return {}, {}
    points, reserve = sketch.kept(), sketch.reserve.settle()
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
    arrays = {
        "rows": points.rows,
        "coords": _narrowed(points.coords),
        "labels": points.labels.codes.astype(np.int32),
        "costs": points.costs,
        "weights": points.weights,
        "eligible": points.eligible.astype(np.uint8),
        **_offer_arrays("reserve", reserve, points),
    }
    for place, cells in enumerate(guess.cells() for guess in sketch.guesses):
        arrays |= {
            f"{place}.pivots": np.searchsorted(points.rows, cells.rows).astype(np.int32),
            f"{place}.weights": cells.weights,
            f"{place}.radii": cells.all_radii,
            f"{place}.floors": cells.all_floors,
            f"{place}.cells": cells.offers["cell"],
            **_offer_arrays(str(place), cells.offers, points),
        }
    return header, arrays


def _narrowed(coords: Array) -> Array:
    with np.errstate(over="ignore"):
        narrow = coords.astype(np.float32)
    return narrow if (narrow == coords).all() else coords


def _offer_arrays(prefix: str, offers: Array, points: Points) -> dict[str, Array]:
    point = np.searchsorted(points.rows, offers["row"]).astype(np.int32)
    return {f"{prefix}.points": point, f"{prefix}.slots": offers["slot"]}


def decode(data: bytes) -> tuple[Sketch, Sketch | None]:
    """The state that `encode` wrote, or a `FormatError`."""
    try:
        return _decode(*unseal(data))
    except FormatError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
        raise FormatError(f"The summary is malformed: {str(error).rstrip('.')}.") from error


def _decode(header: dict[str, Any], arrays: dict[str, Array]) -> tuple[Sketch, Sketch | None]:
    metric, question = resolve(str(header["metric"])), Question(**header["question"])
    sizes = header["cells"], header["max_k"], header["epsilon"]
    sketch = Sketch(SummarySettings.checked(metric, *sizes, question))
    count = whole_number("points", header["points"])
    restore(sketch, count, header, arrays)
    if _DIVERSE not in header:
        return sketch, None
    varied = DiverseSketch(DiverseSettings.beside(sketch.settings, header[_DIVERSE]["k"]))
    prefix = f"{_DIVERSE}."
    own = {n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)}
    restore(varied, count, header[_DIVERSE], own)
    _require(vars(varied.intake) == vars(sketch.intake), _DIVERSE)
    return sketch, varied


def restore(sketch: Sketch, count: int, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Give an empty sketch what `state_of` took from another."""
    if not count:
        return
    question = sketch.settings.question
    points = _read_points(header, arrays, sketch.settings, count)
    _require(header["labelling"] in (None, "groups", "tags"), "labelling")
    _require(0 < len(header["guesses"]) <= _MOST_GUESSES, "guesses")
    sketch.guesses, weights = [], set()
    for place, (scale, capacity) in enumerate(header["guesses"]):
        scale, capacity = amount("scale", scale), whole_number("capacity", capacity, 1)
        cells = _read_cells(arrays, str(place), points, question)
        _require(scale == 0 or scale >= 1e-151, "scale")
        sketch.guesses.append(sketch.guess_of(cells, scale, capacity))
        weights.add(sum(cells.weights.tolist()))
    _require(len(weights) == 1 and min(weights) >= count, "weights")
    schema = Schema(points.coords.shape[1], header["labelling"], bool(header["priced"]))
    sketch.intake.extend(schema, count, weights.pop())
    sketch.reserve.depth = min(whole_number("depth", header["depth"]), sketch.reserve.depth)
    sketch.reserve.admit(_read_offers(arrays, "reserve", points, question), points.vectors)
    apart, separation = header["packing"]
    sketch.packing = Packing(whole_number("packing", apart), amount("packing", separation))
    sketch.keep(points)


def _read_points(
    header: dict[str, Any], arrays: dict[str, Array], settings: SummarySettings, count: int
) -> Points:
    coords = arrays["coords"].astype(float)
    size = len(coords)
    _require(coords.ndim == 2 and coords.size > 0, "coords")
    settings.metric.require_dimensions(coords.shape[1])
    rows = _indices(arrays, "rows", count, size)
    _require(bool((np.diff(rows) > 0).all()), "rows")
    costs, weights = _column(arrays, "costs", "f", size), _column(arrays, "weights", "i", size)
    _require(not find_faults(coords, settings.metric.name, costs=costs, weights=weights), "points")
    labels = [tuple(tuple(kind) for kind in label) for label in header["labels"]]
    _require(all(0 < len(label) <= MOST_TAGS for label in labels), "labels")
    _require(all(type(n) is str for label in labels for kind in label for n in kind), "labels")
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


def _read_cells(arrays: dict[str, Array], prefix: str, points: Points, question: Question) -> Cells:
    size = len(arrays[f"{prefix}.pivots"])
    pivots = _indices(arrays, f"{prefix}.pivots", len(points), size)
    weights = _column(arrays, f"{prefix}.weights", "i", size)
    radii, floors = (_column(arrays, f"{prefix}.{name}", "f", size) for name in ("radii", "floors"))
    # A cell with any width has a member beside its pivot.
    _require(size > 0 and bool((weights >= points.weights[pivots] + (radii > 0)).all()), "weights")
    _require(bool(((radii >= 0) & (radii <= 1e154) & (floors >= 0)).all()), "radii")
    offers = _read_offers(arrays, prefix, points, question)
    offers["cell"] = _indices(arrays, f"{prefix}.cells", size, len(offers))
    return Cells(points.rows[pivots], points.vectors[pivots], weights, offers, radii, floors)


def _read_offers(
    arrays: dict[str, Array], prefix: str, points: Points, question: Question
) -> Array:
    size = len(arrays[f"{prefix}.points"])
    point = _indices(arrays, f"{prefix}.points", len(points), size)
    slots = np.array([len(label) for label in points.labels.values])[points.labels.codes[point]]
    return make_offers(points, point, _indices(arrays, f"{prefix}.slots", slots, size), question)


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
