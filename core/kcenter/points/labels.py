"""Groups, tags and attributes.

A *kind* is all that quotas count of a center. It starts with a *path*: that of a group, such as
`("EU", "FR")`, or else one tag. *Pairs* of a field and a value may follow, one for each attribute,
and one for the tag of a point that has a group too. A point's *label* lists the kinds that it may
be opened as: one for each of its tags, or else just one.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kcenter.arrays import Array, Ints

Kind = tuple[str | tuple[str, str], ...]
Label = tuple[Kind, ...]

#: The label of a point with no group or tag.
UNLABELLED: Label = ((),)
#: The field of the pair that holds a tag.
TAG = ""
#: A slot in a label is stored in 16 bits.
MOST_TAGS = 2**15 - 1
#: An opening's key is its point's row times this, plus its slot.
SLOTS = MOST_TAGS + 1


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

    def kinds(self) -> tuple[list[Kind], Ints]:
        """For a column of labels: all their kinds in a row, and where each label's begin."""
        sizes = np.fromiter(map(len, self.values), np.int64, len(self.values))
        return [kind for label in self.values for kind in label], np.cumsum(sizes) - sizes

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


def path_of(kind: Kind) -> list[str]:
    return [part for part in kind if isinstance(part, str)]


def pairs_of(kind: Kind) -> list[tuple[str, str]]:
    return [part for part in kind if not isinstance(part, str)]


def pair_key(field: str, value: str) -> str:
    """The name by which a question counts a pair."""
    return value if field == TAG else f"{field}:{value}"


def path_keys(kind: Kind) -> list[str]:
    """The names by which a question can count a kind's path, from the top level down."""
    path = path_of(kind)
    return ["/".join(path[:depth]) for depth in range(1, len(path) + 1)]


def keys_of(kind: Kind) -> list[str]:
    """All the names by which a question can count this kind, once each."""
    return list(dict.fromkeys([*path_keys(kind), *(pair_key(*pair) for pair in pairs_of(kind))]))


def with_pairs(labels: Labels, field: str, column: Labels) -> Labels:
    """Each point's kinds, extended by each of its kinds in another column of labels."""
    width = len(column.values)
    both, codes = np.unique(labels.codes * width + column.codes, return_inverse=True)
    pairs = [
        [((field, "/".join(path_of(kind))),) if kind else () for kind in label]
        for label in column.values
    ]
    values = [
        tuple(kind + pair for kind in labels.values[code // width] for pair in pairs[code % width])
        for code in both.tolist()
    ]
    return Labels(codes, values)
