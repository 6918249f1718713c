"""Coordinates that are bits: 0/1 fields, arrays, bit strings, and lists of the set bits."""

import re
from typing import Any

import numpy as np

from kcenter.arrays import Array
from kcenter.points.bit_rows import NO_BIT, as_bits, bits_of_text
from kcenter_service.records import values, vector_text
from kcenter_service.records.flaws import Flaw, Flaws
from kcenter_service.records.layout import Layout
from kcenter_service.records.table import Column, Table

_SEPARATOR = "|"
_POSITIONS = re.compile(r"[0-9]{0,9}(?:\|[0-9]{0,9})*")
_WORDS = {"true": 1, "false": 0}
#: A spreadsheet drops the leading zeros of a bit string up to about this long, and spoils a longer
#: one altogether. So among so few bits, `10` is not taken for a position.
_SHORT_STRING = 16


def read_bit_rows(table: Table, layout: Layout, flaws: Flaws) -> Array | None:
    """A byte for each bit, or `None` if every row is bad. The core refuses a byte above 1."""
    if len(layout.coords) < layout.dimensions:
        column = table[layout.coords[0]].with_numbers_for_booleans()
        bits = _of_one_field(column, layout.dimensions, flaws)
        return bits if len(flaws) < table.rows else None
    columns = []
    for name in layout.coords:
        codes, distinct = table[name].encode(_bit, 0, flaws)
        if len(flaws) == table.rows:
            return None
        columns.append(np.array(distinct, np.uint8)[codes])
    return np.column_stack(columns)


def is_bit_string(value: Any) -> bool:
    """Whether this is text of nothing but 0s and 1s."""
    return isinstance(value, str) and bool(text := value.strip()) and not text.strip("01")


def set_positions(value: Any) -> list[int] | None:
    """The numbers of a text such as `1|5|80`, if it is one."""
    if not isinstance(value, str) or not _POSITIONS.fullmatch(text := value.strip()):
        return None
    return [int(each) for each in text.split(_SEPARATOR) if each]


def _of_one_field(column: Column, dimensions: int, flaws: Flaws) -> Array:
    # Two numbers may also be spelled as a place is, which bits may not.
    if dimensions > 2 and isinstance(column[0], list):
        own: Flaws = {}
        numbers = column.vectors(dimensions, own)
        if not own:
            return as_bits(numbers)
    empty = np.zeros(dimensions, np.uint8)
    return np.array(column.convert_each(lambda value: _row(value, dimensions), empty, flaws))


def _bit(value: Any) -> int:
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, str):
        value = _WORDS.get(value.strip().casefold(), value)
    try:
        number = value if isinstance(value, int) else values.number(value)
    except Flaw:
        raise values.wrong_type(value, "0 or 1") from None
    return int(number) if number in (0, 1) else NO_BIT


def _row(value: Any, dimensions: int) -> Array:
    if isinstance(value := values.unpack_vector(value), list):
        _require_length(len(value), dimensions)
        return np.array(list(map(_bit, value)), np.uint8)
    if not isinstance(value, str) or values.is_blank(value):
        raise values.wrong_type(value, f"a text or an array of {dimensions} bits")
    text = value.strip()
    is_list = _SEPARATOR in text
    if not is_list and len(text) == dimensions:
        return bits_of_text(text)
    if (spread := vector_text.without_brackets(text)) and len(spread) == dimensions:
        return np.array(list(map(_bit, spread)), np.uint8)
    positions = set_positions(text)
    if positions is not None and (is_list or dimensions > _SHORT_STRING or text.strip("01")):
        if (last := max(positions, default=0)) >= dimensions:
            raise Flaw("dimensions", f"sets bit {last}, but dimensions is only {dimensions}.")
        bits = np.zeros(dimensions, np.uint8)
        bits[positions] = 1
        return bits
    if is_bit_string(text):
        _require_length(len(text), dimensions)
    raise values.wrong_type(value, f"{dimensions} 0s and 1s, or positions such as 1|5")


def _require_length(length: int, dimensions: int) -> None:
    if length != dimensions:
        raise Flaw("dimensions", f"has {length} bits, but dimensions is {dimensions}.")
