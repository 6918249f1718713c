"""Limits on the centers as linear inequalities, which is all that the solver knows of them.

A *facility* is a point that may be opened as a center. A `Constraint` states one limit as
`Inequalities` over a list of `Facilities`, and `Rules` stacks those of a whole question. A matroid
has too many inequalities to list, so it adds each one when a proposed set of centers breaks it.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array, vstack

from kcenter.arrays import Flags, Floats, Ints, ranges
from kcenter.constraints.sparse import Entries
from kcenter.points.labels import Kind, Labels
from kcenter.points.points import Points


@dataclass(frozen=True)
class Facilities:
    """Points that may be opened as centers, each as one kind: a group, or one of its tags.

    The lower bound adds facilities of which only a least cost is known. Their row is -1 and
    their kind is `None`, and a constraint must treat them as leniently as any point.
    """

    rows: Ints
    costs: Floats
    kinds: Labels

    @staticmethod
    def of(points: Points, point: Ints, slot: Ints) -> Facilities:
        """The facilities for these openings."""
        return Facilities(points.rows[point], points.costs[point], points.kinds(point, slot))

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, indices: Ints) -> Facilities:
        return Facilities(self.rows[indices], self.costs[indices], self.kinds.take(indices))

    def with_unknown(self, costs: Floats) -> Facilities:
        """These, followed by one unknown facility for each cost."""
        codes = np.concatenate([self.kinds.codes, np.full(len(costs), len(self.kinds.values))])
        return Facilities(
            np.concatenate([self.rows, np.full(len(costs), -1)]),
            np.concatenate([self.costs, costs]),
            Labels(codes, [*self.kinds.values, None]),
        )


@dataclass(frozen=True)
class Inequalities:
    """A system `matrix @ opened <= bounds`, with a column for each facility.

    A key names the same inequality whichever facilities it is stated over. The coefficients
    of one inequality all have the same sign.
    """

    keys: Sequence[Hashable]
    matrix: csc_array
    bounds: Floats

    @staticmethod
    def dense(keys: Sequence[Hashable], rows: Floats, bounds: Sequence[float]) -> Inequalities:
        """A few inequalities, each given whole."""
        columns, places = np.nonzero(rows.T)
        starts = np.searchsorted(columns, np.arange(rows.shape[1] + 1))
        matrix = csc_array((rows[places, columns], places, starts), rows.shape)
        return Inequalities(keys, matrix, np.array(bounds, float))

    @staticmethod
    def by_kind(
        facilities: Facilities,
        counts_of: Callable[[Kind | None], Iterable[tuple[str, int]]],
        always: Iterable[tuple[str, int]] = (),
    ) -> Inequalities:
        """Inequalities that count facilities; `counts_of` gives a kind's keys and their bounds."""
        bounds = dict(always)
        place = {key: row for row, key in enumerate(bounds)}
        rows, starts = [], [0]
        for kind in facilities.kinds.values:
            for key, bound in counts_of(kind):
                rows.append(place.setdefault(key, len(place)))
                bounds[key] = bound
            starts.append(len(rows))
        shape = len(place), len(starts) - 1
        matrix = csc_array((np.ones(len(rows)), np.array(rows, int), starts), shape=shape)
        limits = np.array(list(bounds.values()), float)
        return Inequalities(list(place), matrix[:, facilities.kinds.codes], limits)


class Constraint(ABC):
    """A limit on the set of open facilities."""

    #: What users call it, for messages.
    name: str

    @abstractmethod
    def inequalities(self, facilities: Facilities) -> Inequalities:
        """Inequalities that every allowed set meets."""

    def learn(self, chosen: Facilities) -> bool:
        """For a limit with too many inequalities to list: add one that `chosen` breaks.

        Returns whether `chosen` breaks one, new or not.
        """
        return False


class Rules:
    """All of a question's inequalities, `matrix @ opened <= bounds`, over some facilities."""

    def __init__(self, constraints: Sequence[Constraint], facilities: Facilities) -> None:
        self.constraints = constraints
        self.facilities = facilities
        self._stack()

    def _stack(self) -> None:
        parts = [constraint.inequalities(self.facilities) for constraint in self.constraints]
        self.keys: list[Hashable] = [
            (type(constraint).__name__, key)
            for constraint, part in zip(self.constraints, parts, strict=True)
            for key in part.keys
        ]
        self.bounds: Floats = np.concatenate([part.bounds for part in parts])
        matrices = [part.matrix for part in parts]
        self.matrix = vstack(matrices, format="csc") if len(parts) > 1 else matrices[0]
        self._forget()

    def _forget(self) -> None:
        for name in ("classes", "transposed", "priced_row"):
            self.__dict__.pop(name, None)

    def __len__(self) -> int:
        return len(self.facilities)

    def take(self, indices: Ints) -> Rules:
        """The same rules over some of the facilities."""
        # Cutting the matrix is far cheaper than asking the constraints again.
        part, (rows, entries) = copy.copy(self), self.restricted(indices)
        starts = np.searchsorted(entries.columns, np.arange(len(indices) + 1))
        part.facilities = self.facilities.take(indices)
        part.matrix = csc_array((entries.values, entries.rows, starts), (len(rows), len(indices)))
        part.keys, part.bounds = [self.keys[row] for row in rows.tolist()], self.bounds[rows]
        part._forget()
        return part

    def restricted(self, facilities: Ints) -> tuple[Ints, Entries]:
        """The rows that bear on these facilities, and the matrix of those rows and facilities."""
        columns, entries = self._entries(facilities)
        rows = self.matrix.indices[entries]
        is_kept = (np.bincount(rows, minlength=len(self.bounds)) > 0) | (self.bounds < 0)
        rows = np.cumsum(is_kept)[rows] - 1
        return np.flatnonzero(is_kept), Entries(self.matrix.data[entries], rows, columns)

    def _entries(self, facilities: Ints) -> tuple[Ints, Ints]:
        """The matrix's entries for these facilities: whose each is, and where it is stored."""
        return ranges(self.matrix.indptr[facilities], self.matrix.indptr[facilities + 1] - 1)

    @property
    def has_demands(self) -> bool:
        """Whether opening nothing breaks a rule, as it does with `at_least`."""
        return bool((self.bounds < 0).any())

    @cached_property
    def transposed(self) -> csr_array:
        """The matrix with a row for each facility."""
        return self.matrix.T

    @cached_property
    def priced_row(self) -> int | None:
        """The budget's row: the first that weighs facilities rather than counts them."""
        weighed = self.matrix.indices[np.abs(self.matrix.data) != 1]
        return int(weighed.min()) if len(weighed) else None

    @property
    def prices(self) -> Floats:
        """Each facility's share of the bound of `priced_row`."""
        row = self.priced_row
        return np.zeros(len(self)) if row is None else self.coefficients(row) / self.bounds[row]

    def coefficients(self, row: int) -> Floats:
        """One inequality's coefficient for each facility."""
        coefficients, entries = np.zeros(len(self)), np.flatnonzero(self.matrix.indices == row)
        coefficients[self._facility_of(entries)] = self.matrix.data[entries]
        return coefficients

    def _facility_of(self, entries: Ints) -> Ints:
        return np.searchsorted(self.matrix.indptr, entries, "right") - 1

    @cached_property
    def classes(self) -> Ints:
        """A class for each facility. Within one, the rules see no difference but the price."""
        # A random combination of the rows is a hash of each column.
        factors = np.random.default_rng(0).random(len(self.bounds))
        if (row := self.priced_row) is not None:
            factors[row] = 0
        return np.unique(self.transposed @ factors, return_inverse=True)[1]

    def load(self, chosen: Ints) -> Floats:
        """The left side of each inequality."""
        entries = self._entries(chosen)[1]
        rows, values = self.matrix.indices[entries], self.matrix.data[entries]
        load: Floats = np.bincount(rows, values, len(self.bounds)).astype(float)
        if (row := self.priced_row) is not None:
            load[row] = math.fsum(values[rows == row])
        return load

    def addable(self, chosen: Ints) -> Flags:
        """The facilities that can be added to `chosen` without breaking an upper limit."""
        room = np.maximum(self.bounds - self.load(chosen), 0)
        too_much = np.flatnonzero(self.matrix.data > room[self.matrix.indices])
        addable = np.ones(len(self), bool)
        addable[self._facility_of(too_much)] = False
        return addable

    def allows(self, chosen: Ints) -> bool:
        """Whether these facilities may be open together. A refusal may add inequalities."""
        if (self.load(chosen) > self.bounds).any():
            return False
        opened = self.facilities.take(chosen)
        if not sum(constraint.learn(opened) for constraint in self.constraints):
            return True
        self._stack()
        return False

    def worth(self, multipliers: Mapping[Hashable, float]) -> Floats:
        """Each facility's column, weighted by a multiplier for some of the inequalities."""
        weighted: Floats = self.transposed @ np.array([multipliers.get(k, 0.0) for k in self.keys])
        return weighted
