"""Which candidates may be chosen together: one interface for every kind of matroid."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Flags, Floats, Ints
from kcenter.constraints.counters import Counters
from kcenter.constraints.matroid import Matroid
from kcenter.points.labels import Labels


class Choices(ABC):
    """A matroid on candidates, which are numbered from 0."""

    @abstractmethod
    def addable(self, chosen: Ints) -> Callable[[Ints], Flags]:
        """A test for other candidates: could each join the independent set `chosen`?"""

    @abstractmethod
    def take(self, candidates: Ints) -> Choices:
        """The same matroid on some of the candidates."""

    @abstractmethod
    def independent(self, chosen: Ints) -> bool:
        """Whether these distinct candidates may be chosen together."""

    def may_allow(self, sets: Array) -> Flags:
        """A quick test of many sets, one a row, that refuses no independent one."""
        return np.ones(len(sets), bool)

    def counters(self, chosen: Ints, random: np.random.Generator) -> Counters | None:
        """Counters that allow `chosen`, and no set that the matroid forbids; if there are such."""
        return None

    def slots(self, chosen: Ints) -> Ints:
        """The slot in its label that each chosen candidate fills."""
        return np.zeros(len(chosen), np.int64)

    def best_addable(self, chosen: Ints, among: Ints, scores: Floats, count: int = 1) -> Ints:
        """The `count` of `among` with the highest `scores` that could join, best first."""
        among = among[self.addable(chosen)(among)]
        if len(among) > count:
            among = among[np.argpartition(-scores[among], count - 1)[:count]]
        return among[np.argsort(-scores[among], kind="stable")]

    def basis(self, order: Ints, most: int) -> Ints:
        """The greedy independent set of up to `most`, which is the heaviest for a sorted order."""
        if self.independent(order[:most]):
            return order[:most]
        chosen = NO_INDICES
        while len(chosen) < most and (at := next(self._places(chosen, order), None)) is not None:
            chosen, order = np.append(chosen, order[at]), order[at + 1 :]
        return chosen

    def _places(self, chosen: Ints, order: Ints) -> Iterator[int]:
        """Where in `order` the addable candidates are. It tests little more than is asked for."""
        test, start = self.addable(chosen), 0
        while start < len(order):
            stop = 4 * start + 1
            yield from (start + np.flatnonzero(test(order[start:stop]))).tolist()
            start = stop


class GroupChoices(Choices):
    """Quotas on flat or nested groups, or none: a laminar matroid."""

    def __init__(self, counters: Counters) -> None:
        self._counters = counters

    @staticmethod
    def of(labels: Labels, quotas: Mapping[str, int], has_k: bool) -> GroupChoices:
        kinds = [label[0] for label in labels.values]
        return GroupChoices(Counters.of_kinds(kinds, quotas, has_k).take(labels.codes))

    def addable(self, chosen: Ints) -> Callable[[Ints], Flags]:
        has_room = self._counters.load(chosen) < self._counters.limits
        return lambda others: np.asarray(has_room[self._counters.of[others]].all(1))

    def take(self, candidates: Ints) -> GroupChoices:
        return GroupChoices(self._counters.take(candidates))

    def independent(self, chosen: Ints) -> bool:
        return bool((self._counters.load(chosen) <= self._counters.limits).all())

    def may_allow(self, sets: Array) -> Flags:
        width = sets.shape[1] * self._counters.of.shape[1]
        counted = np.sort(self._counters.of[sets].reshape(len(sets), width))
        one_too_many = np.arange(width) + self._counters.limits[counted]
        there = np.take_along_axis(counted, np.minimum(one_too_many, width - 1), 1)
        return np.asarray(((one_too_many >= width) | (there != counted)).all(1))

    def counters(self, chosen: Ints, random: np.random.Generator) -> Counters:
        return self._counters


class MatroidChoices(Choices):
    """A user's matroid. Its tests are slow, so candidates are tried best first."""

    def __init__(self, matroid: Matroid, rows: Ints) -> None:
        self._matroid = matroid
        self._rows = rows

    def addable(self, chosen: Ints) -> Callable[[Ints], Flags]:
        basis = self._rows[chosen].tolist()
        return lambda others: ~self._matroid.spans(basis, self._rows[others])

    def take(self, candidates: Ints) -> MatroidChoices:
        return MatroidChoices(self._matroid, self._rows[candidates])

    def independent(self, chosen: Ints) -> bool:
        return not len(chosen) or self._matroid.independent(self._rows[chosen].tolist())

    def best_addable(self, chosen: Ints, among: Ints, scores: Floats, count: int = 1) -> Ints:
        order = among[np.argsort(-scores[among], kind="stable")]
        places = zip(range(count), self._places(chosen, order), strict=False)
        return order[[place for _, place in places]]
