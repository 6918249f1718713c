"""A table and a layout give a batch of good points, and the reason for each bad one."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

import kcenter
from kcenter.arrays import Floats
from kcenter.points.intake import LARGEST_WEIGHT
from kcenter.points.labels import Labels
from kcenter.points.validation import find_faults
from kcenter_service.records import limits, values
from kcenter_service.records.flaws import Flaw, Flaws
from kcenter_service.records.layout import DEFAULT_ID, Layout
from kcenter_service.records.table import Codes, Table

T = TypeVar("T")
_NO_TAGS: tuple[str, ...] = ()


class WeightAllowance:
    """How much more weight a partition's summary can take before its total would overflow.

    Each point is judged by those before it, so it does not matter how they are batched.
    """

    def __init__(self, spent: int = 0) -> None:
        self._left = LARGEST_WEIGHT - spent

    def spend(self, weights: Floats, flaws: Flaws) -> None:
        """Take the weights of the good rows in order, and flag those that do not fit."""
        rows = np.delete(np.arange(len(weights)), list(flaws))
        # Python's integers, as an int64 could overflow and a float would round.
        whole = weights[rows].astype(np.int64).tolist()
        if (total := sum(whole)) <= self._left:
            self._left -= total
            return
        flaw = Flaw("total_weight", "Its weight would take its partition's total beyond 2^62.")
        for row, weight in zip(rows.tolist(), whole, strict=True):
            if weight <= self._left:
                self._left -= weight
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
    costs = table[layout.cost].costs(flaws) if layout.cost else None
    weights = table[layout.weight].numbers(flaws) if layout.weight else None
    groups = _groups(table, layout.group, flaws) if layout.group else None
    tags = table[layout.tags].encode(values.tags, _NO_TAGS, flaws) if layout.tags else None
    eligible = _flags(table, layout.eligible, flaws) if layout.eligible else None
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

    # With `latest` every id is needed, and so is worth converting in bulk.
    every_id = ids.plain_ids() if layout.latest and ids is not None and not flaws else None
    batch = kcenter.Batch(
        coords[good],
        ids=every_id or each(id_of),
        groups=None if groups is None else _labels(groups[0][good], groups[1]),
        tags=None if tags is None else _labels(tags[0][good], tags[1]),
        costs=None if costs is None else costs[good],
        weights=None if weights is None else weights[good].astype(np.int64),
        eligible=None if eligible is None else eligible[good],
        fields=each(fields_of) if kept else None,
    )
    return batch, flaws


def _coords(table: Table, layout: Layout, flaws: Flaws) -> Floats | None:
    """A row of coordinates for each row, or `None` if every row is bad."""
    if len(layout.coords) == 1:
        coords = table[layout.coords[0]].vectors(layout.dimensions, flaws)
        return coords if len(flaws) < table.rows else None
    columns = []
    for name in layout.coords:
        columns.append(table[name].numbers(flaws))
        if len(flaws) == table.rows:
            return None
    return np.column_stack(columns)


def _flags(table: Table, name: str, flaws: Flaws) -> NDArray[np.bool_]:
    codes, converted = table[name].encode(values.flag, False, flaws)
    return np.array(converted, dtype=bool)[codes]


def _groups(table: Table, names: Sequence[str], flaws: Flaws) -> tuple[Codes, list[Any]]:
    """Codes into a list of labels, or of paths of labels when groups nest."""
    (codes, labels), *inner = (table[name].encode(values.label, "", flaws) for name in names)
    if not inner:
        return codes, labels
    paths: list[tuple[str, ...]] = [(label,) for label in labels]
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
