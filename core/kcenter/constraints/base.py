"""The interface of a constraint."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from kcenter.arrays import Floats, Ints
from kcenter.points.labels import Kind, Labels
from kcenter.points.points import Points


@dataclass(frozen=True)
class Facilities:
    """Points that may be opened as centers, each as one kind.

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
    """`matrix @ opened <= bounds`, with a column for each facility.

    A key names the same inequality whichever facilities it is stated over. The coefficients
    of one inequality all have the same sign.
    """

    keys: Sequence[Hashable]
    matrix: csc_array
    bounds: Floats

    @staticmethod
    def dense(keys: Sequence[Hashable], rows: Floats, bounds: Sequence[float]) -> Inequalities:
        """A few inequalities, each given whole."""
        return Inequalities(keys, csc_array(rows, dtype=float), np.array(bounds, float))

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
