"""All of a question's constraints, stated over one list of facilities."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import vstack

from kcenter.arrays import Flags, Floats, Ints
from kcenter.constraints.base import Constraint, Facilities


class Rules:
    """`matrix @ opened <= bounds`. It gains rows when a constraint learns one."""

    def __init__(self, constraints: Sequence[Constraint], facilities: Facilities) -> None:
        self.constraints = constraints
        self.facilities = facilities
        self._state()

    def _state(self) -> None:
        parts = [constraint.inequalities(self.facilities) for constraint in self.constraints]
        self.keys: list[Hashable] = [
            (type(constraint).__name__, key)
            for constraint, part in zip(self.constraints, parts, strict=True)
            for key in part.keys
        ]
        self.matrix = vstack([part.matrix for part in parts], format="csc")
        self.bounds: Floats = np.concatenate([part.bounds for part in parts])
        self.__dict__.pop("classes", None)

    def __len__(self) -> int:
        return len(self.facilities)

    def take(self, indices: Ints) -> Rules:
        """The same rules over some of the facilities."""
        # Cutting the matrix is far cheaper than asking the constraints again.
        part, matrix = copy.copy(self), self.matrix[:, indices]
        rows = np.flatnonzero(
            np.bincount(matrix.indices, minlength=len(self.bounds)) | (self.bounds < 0)
        )
        part.facilities, part.matrix = self.facilities.take(indices), matrix[rows]
        part.keys, part.bounds = [self.keys[row] for row in rows.tolist()], self.bounds[rows]
        part.__dict__.pop("classes", None)
        return part

    @property
    def has_demands(self) -> bool:
        """Whether opening nothing breaks a rule."""
        return bool((self.bounds < 0).any())

    @property
    def priced_row(self) -> int | None:
        """The first inequality that weighs facilities rather than counts them."""
        weighed = self.matrix.indices[np.abs(self.matrix.data) != 1]
        return int(weighed.min()) if len(weighed) else None

    @property
    def prices(self) -> Floats:
        """Each facility's share of the bound of `priced_row`."""
        if (row := self.priced_row) is None:
            return np.zeros(len(self))
        shares: Floats = self.matrix[[row]].toarray()[0] / self.bounds[row]
        return shares

    @cached_property
    def classes(self) -> Ints:
        """Facilities of one class differ in nothing that the rules see but their price."""
        marks = np.random.default_rng(0).random(len(self.bounds))
        if (row := self.priced_row) is not None:
            marks[row] = 0
        return np.unique(self.matrix.T @ marks, return_inverse=True)[1]

    def load(self, chosen: Ints) -> Floats:
        """The left side of each inequality."""
        columns = self.matrix[:, chosen]
        load: Floats = np.bincount(columns.indices, columns.data, len(self.bounds)).astype(float)
        if (row := self.priced_row) is not None:
            load[row] = math.fsum(columns.data[columns.indices == row])
        return load

    def addable(self, chosen: Ints) -> Flags:
        """The facilities that can be added to `chosen` without breaking an upper limit."""
        room = np.maximum(self.bounds - self.load(chosen), 0)
        too_much = np.flatnonzero(self.matrix.data > room[self.matrix.indices])
        addable = np.ones(len(self), bool)
        addable[np.searchsorted(self.matrix.indptr, too_much, "right") - 1] = False
        return addable

    def allows(self, chosen: Ints) -> bool:
        """Whether these facilities may be open together. A refusal may add inequalities."""
        if (self.load(chosen) > self.bounds).any():
            return False
        opened = self.facilities.take(chosen)
        if not sum(constraint.learn(opened) for constraint in self.constraints):
            return True
        self._state()
        return False

    def worth(self, multipliers: Mapping[Hashable, float]) -> Floats:
        """Each facility's column, weighted by a multiplier for some of the inequalities."""
        weighted: Floats = self.matrix.T @ np.array([multipliers.get(k, 0.0) for k in self.keys])
        return weighted
