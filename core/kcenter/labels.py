"""Groups and tags.

A *kind* is what a quota counts: the path of a group, such as `("EU", "FR")`, or one tag. A
point's *label* lists the kinds that it may be opened as: one with groups, any number with tags.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kcenter.arrays import Array, Ints
from kcenter.errors import InputError
from kcenter.question import group_key

Kind = tuple[str, ...]
Label = tuple[Kind, ...]

#: The label of a point with no group or tag.
UNLABELLED: Label = ((),)
#: A slot in a label is stored in 16 bits.
MOST_TAGS = 2**15 - 1


@dataclass(frozen=True)
class Labels:
    """A column stored as its distinct values, and for each point the index of its own."""

    codes: Array
    values: Sequence[Any]

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: int) -> Any:
        return self.values[self.codes[index]]

    def hashes(self) -> Ints:
        """A hash of each point's value, which holds within one process only."""
        hashes: Ints = np.array([hash(value) for value in self.values], np.int64)[self.codes]
        return hashes

    def take(self, indices: Ints) -> Labels:
        """Some of the points, and only the values that they use."""
        used, codes = np.unique(self.codes[indices], return_inverse=True)
        return Labels(codes, [self.values[code] for code in used.tolist()])

    @staticmethod
    def concatenate(parts: Iterable[Labels]) -> Labels:
        """One column after another."""
        table: dict[Any, int] = {}
        codes = [_codes_in(table, part.values)[part.codes] for part in parts]
        return Labels(np.concatenate(codes), list(table))

    @staticmethod
    def encode(values: Sequence[Any]) -> Labels:
        """Encode hashable values in order of first appearance."""
        table = {value: code for code, value in enumerate(dict.fromkeys(values))}
        codes = np.fromiter(map(table.__getitem__, values), np.int64, len(values))
        return Labels(codes, list(table))


def _codes_in(table: dict[Any, int], values: Sequence[Any]) -> Ints:
    return np.array([table.setdefault(value, len(table)) for value in values], np.int64)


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
    values = np.asarray(column).tolist() if hasattr(column, "__array__") else list(column)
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


def keys_of(kind: Kind) -> list[str]:
    """The names by which a question can count this kind, from the top level down."""
    return ["/".join(kind[:depth]) for depth in range(1, len(kind) + 1)]
