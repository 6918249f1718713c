"""The set cover on some of the facilities, with as few rows as say the same.

Clients that the same facilities cover are one row. A row also goes if it is covered whenever some
client is that no outliers can excuse, as in Weihe, "Covering Trains by Stations or the Power of
Data Reduction". On a map that leaves about one row in thirty.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from kcenter.arrays import Array, Flags, Floats, Ints, top_of_each, totals
from kcenter.constraints.rules import Rules
from kcenter.jit import lean_kernel
from kcenter.set_cover.reach import Reach
from kcenter.solver.effort import Steps

#: The steps for each pair while rows are merged.
_MERGE_STEPS = 3


@dataclass(frozen=True)
class Subproblem:
    """Rows of clients, and a column for each of `facilities`, which ascend."""

    facilities: Ints
    rules: Rules
    covers: csr_array
    #: For each client of the `Reach`, its row or a row that implies it; -1 if it was not asked for.
    row_of: Ints
    #: For each row, its client that fewest sites cover.
    hardest: Ints
    #: Whether each row must be covered, and the mass and the weight of its own clients.
    is_heavy: Flags
    mass: Ints
    weights: Floats

    @staticmethod
    def of(
        reach: Reach, facilities: Ints, is_heavy: Flags, clients: Ints | None = None
    ) -> Subproblem:
        """For some of the clients, or else all. `is_heavy` has an entry for each of all."""
        clients = np.arange(len(reach)) if clients is None else clients
        covers = reach.covers(facilities, clients)
        keys = np.empty(len(clients), np.uint64)
        codes = np.random.default_rng(0).integers(2**64, size=len(facilities), dtype=np.uint64)
        _hash_rows(*lists_of(covers), codes, keys)
        merged = np.unique(keys + is_heavy[clients], return_inverse=True)[1]
        first = top_of_each(-reach.degrees[clients].astype(float), merged)
        reach.effort.spent += _MERGE_STEPS * covers.nnz + 3 * Steps.SORTED * len(clients)
        covers, hardest = covers[first], clients[first]
        implied_by = _implied_by(covers, is_heavy[hardest])
        reach.effort.spent += Steps.REDUCED * covers.nnz
        kept = np.flatnonzero(implied_by == np.arange(len(first)))
        row_of = np.full(len(reach), -1)
        row_of[clients] = np.searchsorted(kept, implied_by)[merged]
        mass, weights = (
            totals(merged, each[clients], len(first))[kept] for each in (reach.mass, reach.weights)
        )
        hardest, rules = hardest[kept], reach.rules.take(facilities)
        return Subproblem(
            facilities,
            rules,
            covers[kept].astype(float),
            row_of,
            hardest,
            is_heavy[hardest],
            mass,
            weights.astype(float),
        )

    def __len__(self) -> int:
        return len(self.mass)

    @cached_property
    def by_column(self) -> csc_array:
        return self.covers.tocsc()

    def coverers(self, columns: Ints) -> Floats:
        """For each row, how many of these columns cover it."""
        counts: Floats = self.covers @ np.bincount(columns, minlength=len(self.facilities))
        return counts


def lists_of(matrix: csr_array | csc_array) -> tuple[Ints, Array]:
    """Its starts and its items, always in the same types, so that a kernel is compiled once."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)


def _implied_by(covers: csr_array, is_heavy: Flags) -> Ints:
    """For each of some distinct rows, itself, or a heavy one with only facilities that it has."""
    implied_by, lengths = np.arange(len(is_heavy)), np.diff(covers.indptr)
    if len(heavy := np.flatnonzero(is_heavy & (lengths > 0))):
        columns, marks = covers.tocsc(), np.full(covers.shape[1], -1)
        shortest_first = heavy[np.argsort(lengths[heavy], kind="stable")]
        _find_supersets(*lists_of(covers), *lists_of(columns), shortest_first, marks, implied_by)
    return implied_by


@lean_kernel
def _hash_rows(starts: Ints, columns: Array, codes: Array, keys: Array) -> None:
    for row in range(len(keys)):
        key = np.uint64(0)
        for entry in range(starts[row], starts[row + 1]):
            key += codes[columns[entry]]
        keys[row] = key


@lean_kernel
def _find_supersets(
    starts: Ints,
    columns: Array,
    column_starts: Ints,
    rows: Array,
    order: Ints,
    marks: Ints,
    implied_by: Ints,
) -> None:
    for row in order:
        if implied_by[row] != row:
            continue
        # A superset has all of this row's columns, so only the shortest one need be searched.
        size, rarest, fewest = starts[row + 1] - starts[row], 0, len(rows) + 1
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            marks[column] = row
            if column_starts[column + 1] - column_starts[column] < fewest:
                rarest, fewest = column, column_starts[column + 1] - column_starts[column]
        for place in range(column_starts[rarest], column_starts[rarest + 1]):
            other = rows[place]
            spare = starts[other + 1] - starts[other] - size
            if other == row or implied_by[other] != other:
                continue
            entry = starts[other]
            while spare >= 0 and entry < starts[other + 1]:
                spare -= marks[columns[entry]] != row
                entry += 1
            if spare >= 0:
                implied_by[other] = row
