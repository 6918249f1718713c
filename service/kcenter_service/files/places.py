"""Columns that hold both coordinates of a place, and the names by which their halves go."""

import re
from collections.abc import Sequence
from typing import Any

from kcenter_service.files import angles, numerals
from kcenter_service.files.place_names import Axis, first_axis, may_hold_both
from kcenter_service.files.source import Source
from kcenter_service.records import values

_HALF = re.compile(r"(.+)\[(0|1|lat|lon)\]", re.DOTALL)


def half_named(name: str) -> tuple[str, str] | None:
    """The column and the half that `where[lat]` or `where[0]` names."""
    match = _HALF.fullmatch(name)
    return (match[1], match[2]) if match else None


def holds_pairs(source: Source, column: str) -> bool:
    """Whether most of its first values are two numbers or angles, and not one such as `1,5`."""
    sample = [item for item in source.sample(column) if not values.is_blank(item)]
    pairs = [item for item in sample if angles.split(item) and not _is_one_number(item)]
    return 2 * len(pairs) > len(sample)


def place_columns(source: Source) -> list[str]:
    """The columns whose names and values both say that they hold places."""
    return [name for name in source.columns if may_hold_both(name) and holds_pairs(source, name)]


def order_of(column: str) -> Axis:
    """What comes first where a value does not say: latitude, but for GeoJSON's own field."""
    return first_axis(column) or ("lon" if column.endswith("geometry.coordinates") else "lat")


def stated_order(source: Source, column: str) -> Axis | None:
    """What comes first, if the first values say so themselves, as WKT and `48N 2E` do."""
    return next((pair[2] for pair in map(angles.split, source.sample(column)) if pair), None)


def halves(items: Sequence[Any], column: str, half: str) -> list[Any]:
    """One half of each value. A value that is no pair becomes one that is no number."""
    usual = order_of(column)
    taken = []
    for item in items:
        if pair := angles.split(item):
            taken.append(pair[int(half) if half.isdigit() else half != (pair[2] or usual)])
        else:
            taken.append(item if values.is_blank(item) or isinstance(item, list) else [item])
    return taken


def _is_one_number(item: Any) -> bool:
    return isinstance(item, str) and any(
        numerals.parse(numerals.tidy(item), mark) is not None for mark in ".,"
    )
