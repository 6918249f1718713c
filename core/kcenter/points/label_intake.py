"""From a caller's column of groups or tags to labels."""

from __future__ import annotations

from typing import Any

import numpy as np

from kcenter.errors import InputError
from kcenter.parameters import group_key
from kcenter.points.factorize import factorize
from kcenter.points.labels import MOST_TAGS, UNLABELLED, Label, Labels


def read_labels(name: str, column: Any) -> Labels:
    """Turn a column of `groups` or `tags` into labels."""
    encoded = column if isinstance(column, Labels) else _encode(name, column)
    codes = np.asarray(encoded.codes, np.int64)
    if len(codes) and not 0 <= codes.min() <= codes.max() < len(encoded.values):
        raise InputError(f"{name} has a code with no value.")
    labels = list(map(_tag_label if name == "tags" else _group_label, encoded.values))
    if None in labels:
        missing = np.array([label is None for label in labels])[codes]
        if missing.any():
            raise InputError(f"Row {missing.argmax()} has a missing value in {name}.")
    if any(label and len(label) > MOST_TAGS for label in labels):
        raise InputError(f"A point has more than {MOST_TAGS} tags.")
    return Labels(codes, [label or UNLABELLED for label in labels])


def _encode(name: str, column: Any) -> Labels:
    if not hasattr(column, "__array__"):
        values = list(column)
    elif (array := np.asarray(column)).dtype.kind in "Uiub" and array.ndim <= 2 and array.nbytes:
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
