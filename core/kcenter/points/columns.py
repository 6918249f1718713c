"""From whatever holds a caller's columns to arrays: coordinates, numbers, groups and tags.

A column may be a list, a NumPy array, or pandas or Polars data. None of those libraries is
imported, and no column is changed. An error names the first row at fault wherever there is one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from kcenter.arrays import Array, Flags, Ints
from kcenter.errors import InputError
from kcenter.jit import lean_kernel, numpy_is_quicker
from kcenter.parameters import group_key
from kcenter.points.labels import MOST_TAGS, TAG, UNLABELLED, Label, Labels, with_pairs

_UNREADABLE = (TypeError, ValueError, OverflowError)
_EXPECTED = "The points must be rows of real numbers, all of one length"
#: What it costs to make a Python object of a label and look it up.
_STEPS_PER_LABEL = 100


def read_coordinates(values: Any) -> Array:
    """A float array, which may be the caller's own. A flat list is points on a line."""
    if hasattr(values, "toarray"):
        raise InputError(
            "The points are a sparse matrix; make it dense with its toarray(), or choose the "
            "metric jaccard or hamming if it holds bits."
        )
    try:
        coords = _as_numbers(values)
    except _UNREADABLE:
        coords = _row_by_row(values)
    if coords.ndim == 1:
        coords = coords[:, None]
    if coords.ndim != 2 or (len(coords) and not coords.shape[1]):
        raise InputError(f"The points must have the shape (n, dimensions), not {coords.shape}.")
    return coords if coords.dtype == np.float32 else coords.astype(float, copy=False)


def _as_numbers(values: Any) -> Array:
    """An array of real numbers, where NaN stands for what is masked; or one of NumPy's errors."""
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array = np.asarray(values)
    if array.dtype.kind in "cmMV":
        raise TypeError
    return array if array.dtype.kind in "fiu" else array.astype(float)


def _row_by_row(values: Any) -> Array:
    """For a column that holds a list in each row, and to name the row that cannot be read."""
    try:
        given = iter(np.asarray(values) if hasattr(values, "__array__") else values)
    except _UNREADABLE:
        raise InputError(f"{_EXPECTED}.") from None
    rows: list[Array] = []
    for number, row in enumerate(given):
        try:
            rows.append(np.atleast_1d(_as_numbers(row)))
        except _UNREADABLE:
            raise InputError(f"{_EXPECTED}, but row {number} has some other value.") from None
        if rows[-1].shape != rows[0].shape:
            raise InputError(
                f"{_EXPECTED}, but row {number} has {rows[-1].size} and row 0 has {rows[0].size}."
            )
    return np.array(rows)


def id_text(value: Any) -> str | None:
    """A point's id as text."""
    return value if value is None or type(value) is str else group_key(value)


def by_position(column: Any) -> Any:
    """A column that can be indexed by place. A pandas one is indexed by its own labels."""
    return np.asarray(column) if hasattr(column, "__array__") else column


def as_records(fields: Any) -> Any:
    """One dict for each point, from a sequence of them or a Polars or pandas data frame."""
    if not hasattr(fields, "columns"):
        return by_position(fields)
    return fields.to_dicts() if hasattr(fields, "to_dicts") else fields.to_dict("records")


def require_length(name: str, column: Any, size: int) -> None:
    """Refuse a column that is given, and has not one value for each of `size` points."""
    if column is None:
        return
    if isinstance(column, str | dict) or not hasattr(column, "__len__"):
        raise InputError(f"{name} must be a sequence with one value for each point.")
    if len(column) != size:
        raise InputError(f"{name} has {len(column)} values for {size} points.")


def _widened(values: Array) -> Array:
    return values.astype(float)


def read_numbers(
    name: str, column: Any, widen: Callable[[Array], Array] = _widened
) -> Array | None:
    """Whole numbers as they are, and others as `widen` turns them into 64-bit floats."""
    if column is None:
        return None
    try:
        values = _as_numbers(column)
    except _UNREADABLE:
        values = np.array([_number(value) for value in column])
    if values.ndim != 1:
        raise InputError(f"{name} must hold one number for each point.")
    return values if values.dtype.kind in "iu" else widen(values)


def _number(value: Any) -> float:
    """NaN for what is no number, so that the check of its row refuses it."""
    try:
        return float(value)
    except _UNREADABLE:
        return np.nan


def read_eligible(column: Any) -> Flags | None:
    """Whether each point may be a center, if that is given."""
    if (values := read_numbers("eligible", column)) is None:
        return None
    if (wrong := ~np.isin(values, (0, 1))).any():
        raise InputError(f"eligible must hold true or false, and row {wrong.argmax()} does not.")
    return values.astype(bool)


def read_attributes(attributes: Any, size: int) -> dict[str, Any]:
    """The columns of a dict or a data frame, in the order of their names."""
    if hasattr(attributes, "columns"):
        attributes = {name: attributes[name] for name in attributes.columns}
    if attributes is None:
        return {}
    if not isinstance(attributes, Mapping) or not all(n and type(n) is str for n in attributes):
        raise InputError("attributes must be a dict of columns by name, such as {'kind': [...]}.")
    for name, column in attributes.items():
        require_length(_attribute(name), () if column is None else column, size)
    return {name: attributes[name] for name in sorted(attributes)}


def _attribute(name: str) -> str:
    return f"attributes[{name!r}]"


def read_all_labels(
    groups: Any, tags: Any, attributes: Mapping[str, Any], size: int, eligible: Flags | None
) -> Labels | None:
    """The labels that these columns make together, if any is given."""
    labels = None if groups is None else read_labels("groups", groups, eligible)
    if tags is not None:
        own = read_labels("tags", tags)
        labels = own if labels is None else with_pairs(labels, TAG, own)
    for name, column in attributes.items():
        labels = labels or Labels(np.zeros(size, np.int64), [UNLABELLED])
        labels = with_pairs(labels, name, read_labels(_attribute(name), column, eligible))
    return labels


def read_labels(name: str, column: Any, eligible: Flags | None = None) -> Labels:
    """Turn one column into labels. Only a point that is not eligible may lack its value."""
    encoded = column if isinstance(column, Labels) else _encode(name, column)
    codes = np.asarray(encoded.codes, np.int64)
    if len(codes) and not 0 <= codes.min() <= codes.max() < len(encoded.values):
        raise InputError(f"{name} has a code with no value.")
    labels = list(map(_tag_label if name == "tags" else _group_label, encoded.values))
    if None in labels:
        missing = np.array([label is None for label in labels])[codes]
        if (missing := missing if eligible is None else missing & eligible).any():
            raise InputError(f"Row {missing.argmax()} has a missing value in {name}.")
    if any(label and len(label) > MOST_TAGS for label in labels):
        raise InputError(f"A point has more than {MOST_TAGS} tags.")
    return Labels(codes, [label or UNLABELLED for label in labels])


def _encode(name: str, column: Any) -> Labels:
    if not hasattr(column, "__array__"):
        values = list(column)
    elif _is_worth_a_kernel(array := np.asarray(column)):
        codes, firsts = factorize(array)
        return Labels(codes, array[firsts].tolist())
    else:
        values = array.tolist()
    try:
        return Labels.encode(values)
    except TypeError:
        pass
    try:
        return Labels.encode([tuple(value) if _is_many(value) else value for value in values])
    except TypeError:
        raise InputError(f"{name} must hold names or numbers, or flat lists of them.") from None


def _is_worth_a_kernel(column: Array) -> bool:
    is_plain = column.dtype.kind in "Uiub" and column.ndim <= 2 and column.nbytes > 0
    return is_plain and not numpy_is_quicker(_STEPS_PER_LABEL * column.size)


def _is_many(value: Any) -> bool:
    return isinstance(value, list | tuple | set | frozenset | np.ndarray)


def _is_missing(value: Any) -> bool:
    # pandas' NA refuses to be compared, so it is known by its type's name.
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def _group_label(value: Any) -> Label | None:
    if type(value) is str:
        return ((value,),)
    path = tuple(value) if _is_many(value) else (value,)
    if not path or any(map(_is_missing, path)):
        return None
    return (tuple(map(group_key, path)),)


def _tag_label(value: Any) -> Label:
    if isinstance(value, str):
        value = [tag for tag in value.split("|") if tag]
    tags = value if _is_many(value) else [value]
    return tuple(sorted({(group_key(tag),) for tag in tags if not _is_missing(tag)}))


def factorize(column: Array) -> tuple[Ints, Ints]:
    """Each row's code, and the first row with each code. Rows are equal if their bytes are.

    It is a hash table in a kernel, which needs neither a sort nor a Python object for each row.
    """
    rows = np.ascontiguousarray(column).reshape(len(column), -1).view(np.uint8)
    if rows.shape[1] % 4:
        rows = np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4)))
    codes, firsts = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    table = np.zeros(2 << len(rows).bit_length(), np.uint32)
    return codes, firsts[: _factorize(rows.view(np.uint32), table, codes, firsts)]


@lean_kernel
def _factorize(words: Array, table: Array, codes: Ints, firsts: Ints) -> int:
    count, width = 0, words.shape[1]
    for row in range(len(words)):
        mixed = 0
        for word in range(width):
            mixed = (mixed ^ (mixed >> 31) ^ int(words[row, word])) * 0x1E3779B97F4A7C15
        slot = (mixed >> 24) & (len(table) - 1)
        # The table holds codes from 1, so that 0 is a free slot.
        while table[slot]:
            first, differences = firsts[table[slot] - 1], 0
            for word in range(width):
                differences |= words[first, word] ^ words[row, word]
            if not differences:
                break
            slot = (slot + 1) & (len(table) - 1)
        if not table[slot]:
            firsts[count] = row
            count += 1
            table[slot] = count
        codes[row] = table[slot] - 1
    return count
