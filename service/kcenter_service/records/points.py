"""A table and a layout give a batch of good points, and the reason for each bad one."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

import kcenter
from kcenter.arrays import Flags, Floats
from kcenter.points.intake import LARGEST_WEIGHT
from kcenter.points.labels import Labels
from kcenter.points.validation import find_faults
from kcenter.points.weights import as_weights, total_of
from kcenter_service.records import limits, values
from kcenter_service.records.bits import read_bit_rows
from kcenter_service.records.flaws import Flaw, Flaws
from kcenter_service.records.layout import DEFAULT_ID, Layout
from kcenter_service.records.table import Codes, Column, Table

T = TypeVar("T")
_NO_TAGS: tuple[str, ...] = ()
#: Once a weight is a fraction the total is a float, which needs this room to be rounded up.
_ROUNDING_ROOM = 2**40


class WeightAllowance:
    """How much more weight a partition's summary can take before its total would overflow.

    Each point is judged by those before it, so it does not matter how they are batched.
    """

    def __init__(self, spent: float = 0) -> None:
        self._left = LARGEST_WEIGHT - math.ceil(spent)
        self._has_fractions = isinstance(spent, float)

    def spend(self, weights: Floats, flaws: Flaws) -> None:
        """Take the weights of the good rows in order, and flag those that do not fit."""
        good = np.delete(weights, list(flaws)) if flaws else weights
        rounded = np.ceil(good)
        whole, fractions = rounded.astype(np.int64), rounded != good
        if (total := int(total_of(whole))) <= self._left - _ROUNDING_ROOM:
            self._left -= total
            self._has_fractions |= bool(fractions.any())
            return
        flaw = Flaw("total_weight", "Its weight would take its partition's total beyond 2^62.")
        rows = np.delete(np.arange(len(weights)), list(flaws))
        # Python's integers, as an int64 could overflow and a float would round.
        columns = rows.tolist(), whole.tolist(), fractions.tolist()
        for row, weight, is_fraction in zip(*columns, strict=True):
            has_fractions = self._has_fractions or is_fraction
            if weight <= self._left - _ROUNDING_ROOM * has_fractions:
                self._left -= weight
                self._has_fractions = has_fractions
            else:
                flaws[row] = flaw


class _LazyValues(Generic[T]):
    """A value per good row, made on demand, since a summary keeps few of its points."""

    def __init__(self, read: Callable[[int], T], rows: Codes) -> None:
        self._read = read
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: int) -> T:
        return self._read(int(self._rows[index]))


def to_points(
    table: Table,
    layout: Layout,
    default_id: Callable[[int], str],
    allowance: WeightAllowance | None = None,
) -> tuple[kcenter.Batch | None, Flaws]:
    """The table's good rows in order, if it has any, and its bad rows.

    `default_id` names a row that has no id, and the weights are taken from `allowance`.
    """
    flaws = dict(table.flaws)
    if len(flaws) == table.rows:
        return None, flaws
    if (coords := _coords(table, layout, flaws)) is None:
        return None, flaws
    eligible = _flags(table, layout.eligible, flaws) if layout.eligible else None
    costs = _costs(table[layout.cost], eligible, flaws) if layout.cost else None
    weights = table[layout.weight].numbers(flaws) if layout.weight else None
    groups = _groups(table, layout.group, eligible, flaws) if layout.group else None
    attributes = {name: _groups(table, [name], eligible, flaws) for name in layout.attributes}
    tags = table[layout.tags].encode(values.tags, _NO_TAGS, flaws) if layout.tags else None
    if layout.id:
        table[layout.id].require(flaws)
    ids = table.columns.get(layout.id or DEFAULT_ID)
    if ids is not None:
        ids.limit_length(limits.NAME_LENGTH, flaws)
    kept = [table[name] for name in layout.keep]
    for column in kept:
        column.limit_length(limits.KEPT_LENGTH, flaws)
    for row, fault in find_faults(coords, layout.metric, costs=costs, weights=weights).items():
        flaws.setdefault(row, Flaw(fault.cause, f"{fault.message[0].upper()}{fault.message[1:]}."))
    if allowance and weights is not None:
        allowance.spend(weights, flaws)
    if len(flaws) == table.rows:
        return None, flaws

    rows = np.delete(np.arange(table.rows), list(flaws)) if flaws else np.arange(table.rows)
    good = rows if flaws else slice(None)

    def each(read: Callable[[int], T]) -> _LazyValues[T] | list[T]:
        # Reading on demand holds on to the table, which a few good rows are not worth.
        return _LazyValues(read, rows) if len(rows) > len(flaws) else list(map(read, rows.tolist()))

    def id_of(row: int) -> str:
        value = None if ids is None else ids[row]
        return default_id(row) if values.is_blank(value) else values.text(value)

    def fields_of(row: int) -> dict[str, Any]:
        return {column.name: values.json_ready(column[row]) for column in kept}

    def labels_of(encoded: tuple[Codes, list[Any]]) -> Labels:
        return _labels(encoded[0][good], encoded[1])

    # With `latest` every id is needed, and so is worth converting in bulk.
    every_id = ids.plain_ids() if layout.latest and ids is not None and not flaws else None
    batch = kcenter.Batch(
        coords[good],
        ids=every_id or each(id_of),
        groups=None if groups is None else labels_of(groups),
        tags=None if tags is None else labels_of(tags),
        costs=None if costs is None else costs[good],
        weights=None if weights is None else as_weights(weights[good]),
        eligible=None if eligible is None else eligible[good],
        fields=each(fields_of) if kept else None,
        attributes={name: labels_of(encoded) for name, encoded in attributes.items()} or None,
    )
    return batch, flaws


def _coords(table: Table, layout: Layout, flaws: Flaws) -> Floats | None:
    """A row of coordinates for each row, or `None` if every row is bad."""
    if layout.has_bits:
        return read_bit_rows(table, layout, flaws)
    if len(layout.coords) == 1:
        coords = table[layout.coords[0]].vectors(layout.dimensions, flaws)
        return coords if len(flaws) < table.rows else None
    columns = []
    for name in layout.coords:
        columns.append(table[name].numbers(flaws))
        if len(flaws) == table.rows:
            return None
    return np.column_stack(columns)


def _flags(table: Table, name: str, flaws: Flaws) -> Flags:
    codes, converted = table[name].encode(values.flag, False, flaws)
    return np.array(converted, dtype=bool)[codes]


def _read_for_centers(read: Callable[[Flaws], T], eligible: Flags | None, flaws: Flaws) -> T:
    """Read a column that matters only to a center. A row that is not eligible may lack it."""
    if eligible is None:
        return read(flaws)
    own: Flaws = {}
    column = read(own)
    for row, flaw in own.items():
        if eligible[row] or flaw.cause != "missing":
            flaws.setdefault(row, flaw)
    return column


def _costs(column: Column, eligible: Flags | None, flaws: Flaws) -> Floats:
    costs = _read_for_centers(column.costs, eligible, flaws)
    return costs if eligible is None else np.where(eligible | ~np.isnan(costs), costs, 0.0)


def _groups(
    table: Table, names: Sequence[str], eligible: Flags | None, flaws: Flaws
) -> tuple[Codes, list[Any]]:
    """Codes into a list of labels, or of paths of labels when groups nest. A blank is `None`."""

    def encode(name: str) -> tuple[Codes, list[str | None]]:
        column = table[name]
        return _read_for_centers(
            lambda own: column.encode(values.label, None, own), eligible, flaws
        )

    (codes, labels), *inner = map(encode, names)
    if not inner:
        return codes, labels
    paths: list[tuple[str | None, ...]] = [(label,) for label in labels]
    for inner_codes, inner_labels in inner:
        width = len(inner_labels)
        pairs, codes = np.unique(codes * width + inner_codes, return_inverse=True)
        paths = [(*paths[pair // width], inner_labels[pair % width]) for pair in pairs.tolist()]
    return codes, paths


def _labels(codes: Codes, converted: list[Any]) -> Labels:
    """Only the labels that good rows use, once each: a rejected row leaves no group behind."""
    used = np.flatnonzero(np.bincount(codes, minlength=len(converted)))
    distinct = Labels.encode([converted[code] for code in used.tolist()])
    new_codes = np.zeros(len(converted), np.intp)
    new_codes[used] = distinct.codes
    return Labels(new_codes[codes], distinct.values)
