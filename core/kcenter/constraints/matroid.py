"""Any matroid, given by a test of independence."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from kcenter.arrays import Flags, Ints
from kcenter.constraints.rules import Constraint, Facilities, Inequalities
from kcenter.errors import InputError

#: Says whether the points in these rows of the input may be centers together.
IndependenceTest = Callable[[list[int]], bool]

NO_MATROID = "The independence test does not describe a matroid: the exchange property fails."


class Matroid:
    """A matroid on the rows of the input."""

    def __init__(self, test: IndependenceTest) -> None:
        self._test = test

    def independent(self, rows: Sequence[int]) -> bool:
        """Test whether some points may be centers together.

        Args:
            rows: Rows of the input, counted from 0.

        Returns:
            Whether they are distinct and independent.
        """
        return len(set(rows)) == len(rows) and bool(self._test(list(rows)))

    def spans(self, basis: Sequence[int], rows: Ints) -> Flags:
        """Find the points that cannot be added to an independent set.

        Args:
            basis: The rows of an independent set.
            rows: The rows to test, as an array.

        Returns:
            For each of `rows`, whether it depends on `basis`.
        """
        return np.array([not self.independent([*basis, row]) for row in rows.tolist()], bool)

    def from_row(self, first: int) -> Matroid:
        """Number the rows anew, for a part of the input that starts later.

        Args:
            first: The row that becomes row 0.

        Returns:
            The same matroid under the new numbers.
        """
        return Matroid(lambda rows: self._test([first + row for row in rows])) if first else self

    def basis(self, rows: Iterable[int], most: float = np.inf) -> list[int]:
        """Choose a maximal independent set greedily.

        Args:
            rows: The rows to choose from, in order of preference.
            most: The most rows to choose.

        Returns:
            The chosen rows.
        """
        basis: list[int] = []
        for row in rows:
            if len(basis) >= most:
                break
            if self.independent([*basis, row]):
                basis.append(row)
        return basis


def as_matroid(matroid: Matroid | IndependenceTest | None) -> Matroid | None:
    """What a caller passed as `matroid`."""
    if matroid is None or isinstance(matroid, Matroid):
        return matroid
    if not callable(matroid):
        raise InputError("matroid must be a LinearMatroid, or a function of a list of rows.")
    return Matroid(matroid)


class Independence(Constraint):
    """The constraint of a matroid: no flat holds more centers than its rank.

    A flat is the set of all points that depend on some basis. Each is learnt when a set breaks it.
    """

    name = "matroid"

    def __init__(self, matroid: Matroid) -> None:
        self.matroid = matroid
        #: By a basis of each flat, the rows that were tested and which of them it holds.
        self._flats: dict[tuple[int, ...], dict[int, bool]] = {(): {}}

    def inequalities(self, facilities: Facilities) -> Inequalities:
        rows = facilities.rows.tolist()
        members = np.zeros((len(self._flats), len(rows)))
        for place, (basis, known) in enumerate(self._flats.items()):
            if new := sorted(set(rows) - known.keys()):
                known.update(zip(new, self.matroid.spans(basis, np.array(new)), strict=True))
            members[place] = [known[row] for row in rows]
        return Inequalities.dense(list(self._flats), members, list(map(len, self._flats)))

    def learn(self, chosen: Facilities) -> bool:
        rows = chosen.rows.tolist()
        if not rows or self.matroid.independent(rows):
            return False
        basis: list[int] = []
        for row in rows:
            if self.matroid.independent([*basis, row]):
                basis.append(row)
                continue
            circuit = self._circuit(basis, row)
            if self.matroid.independent([*circuit, row]):
                raise InputError(NO_MATROID)
            self._flats.setdefault(circuit, {})
        if len(basis) == len(rows):
            raise InputError(NO_MATROID)
        return True

    def _circuit(self, basis: list[int], row: int) -> tuple[int, ...]:
        """The part of the basis that `row` depends on."""
        trades = ([*(other for other in basis if other != held), row] for held in basis)
        frees = map(self.matroid.independent, trades)
        return tuple(sorted(held for held, freed in zip(basis, frees, strict=True) if freed))
