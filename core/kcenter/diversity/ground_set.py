"""The ground set: the candidates that a search chooses from, and which of them may go together.

The searches need one interface for all limits, that of a matroid. Quotas on groups are a laminar
matroid, quotas on tags a transversal one, and a user's own matroid is an oracle that tests sets.
Quotas on several fields, in `field_quotas`, have the same interface though they are no matroid.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from kcenter.arrays import NO_INDICES, Array, Flags, Floats, Ints
from kcenter.constraints.matroid import Matroid
from kcenter.constraints.quotas import Counters
from kcenter.diversity.fixed import FixedDistances
from kcenter.metrics.targets import Targets
from kcenter.points.labels import Labels
from kcenter.solver.effort import Effort

#: A smaller gain than this, relative to the value, may be rounding.
LEAST_GAIN = 1e-12


@dataclass(frozen=True)
class GroundSet:
    """Candidates of which each could be chosen alone, and of which k can be chosen together."""

    targets: Targets
    matroid: CandidateMatroid
    k: int
    fixed: FixedDistances | None = None
    #: Whether a factor or a bound may rely on the triangle inequality.
    is_metric: bool = True
    #: k candidates that may go together, for when a greedy choice gets stuck. `take` drops them.
    allowed: Ints = field(default_factory=lambda: NO_INDICES)

    def __len__(self) -> int:
        return len(self.targets)

    def take(self, candidates: Ints) -> GroundSet:
        targets = Targets(self.targets.metric, self.targets.vectors[candidates])
        fixed = self.fixed and self.fixed.take(candidates)
        return GroundSet(targets, self.matroid.take(candidates), self.k, fixed, self.is_metric)

    def distances_from(self, chosen: Ints) -> Floats:
        """The distances from each of `chosen` to every candidate, with fixed places folded in."""
        rows = self.targets.distances(self.targets.vectors[chosen])
        if self.fixed:
            rows = self.fixed.folded_into(rows, chosen, slice(None), self.k)
        rows[np.arange(len(chosen)), chosen] = 0
        return rows

    def distances_among(self, chosen: Ints) -> Floats:
        """The distances between these candidates, with the fixed places folded in."""
        vectors = self.targets.vectors[chosen]
        distances = Targets(self.targets.metric, vectors).distances(vectors)
        if self.fixed:
            distances = self.fixed.folded_into(distances, chosen, chosen, self.k)
        np.fill_diagonal(distances, 0)
        return distances

    def replacements(
        self, chosen: Ints, place: int, scores: Floats, bar: float, count: int = 1
    ) -> Ints:
        """The best candidates that score above `bar` and may take the place of `chosen[place]`."""
        better = scores > bar
        better[chosen] = False
        rest = np.delete(chosen, place)
        return self.matroid.best_addable(rest, np.flatnonzero(better), scores, count)

    def greedy(self, effort: Effort) -> Ints:
        """Up to k candidates, each with the largest sum of distances to those before."""
        chosen, left = NO_INDICES, np.ones(len(self), bool)
        scores = self.distances_from(np.zeros(1, np.int64))[0]
        while len(chosen) < self.k and effort.in_time():
            pick = self.matroid.best_addable(chosen, np.flatnonzero(left), scores)
            if not len(pick):
                break
            row = self.distances_from(pick)[0]
            scores = scores + row if len(chosen) else row
            chosen, left[pick] = np.append(chosen, pick), False
        if len(chosen) == self.k:
            return chosen
        order = np.argsort(-scores, kind="stable")
        return self.matroid.basis(np.append(chosen, order[left[order]]), self.k)


class CandidateMatroid(ABC):
    """A matroid on candidates, which are numbered from 0."""

    #: Whether the exchange property holds, on which the factors and `basis` rest.
    is_matroid = True

    @property
    def relaxations(self) -> Sequence[CandidateMatroid]:
        """True matroids, each of which allows every set that this allows."""
        return [self]

    @abstractmethod
    def addable(self, chosen: Ints) -> Callable[[Ints], Flags]:
        """A test for other candidates: could each join the independent set `chosen`?"""

    @abstractmethod
    def take(self, candidates: Ints) -> CandidateMatroid:
        """The same matroid on some of the candidates."""

    @abstractmethod
    def independent(self, chosen: Ints) -> bool:
        """Whether these distinct candidates may be chosen together."""

    def allows_any(self, k: int) -> bool:
        """Whether it is known that any k candidates may go together."""
        return False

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

    def largest(self, candidates: Ints, most: int) -> Ints:
        """As many of these candidates as may go together, up to `most`."""
        return self.basis(candidates, most)

    def _places(self, chosen: Ints, order: Ints) -> Iterator[int]:
        """Where in `order` the addable candidates are. It tests little more than is asked for."""
        test, start = self.addable(chosen), 0
        while start < len(order):
            stop = 4 * start + 1
            yield from (start + np.flatnonzero(test(order[start:stop]))).tolist()
            start = stop


class LaminarMatroid(CandidateMatroid):
    """Quotas on flat or nested groups or on one attribute, or no quotas at all."""

    def __init__(self, counters: Counters) -> None:
        self._counters = counters

    @staticmethod
    def of(labels: Labels, quotas: Mapping[str, int], has_k: bool) -> LaminarMatroid:
        kinds, firsts = labels.kinds()
        return LaminarMatroid(Counters.of_kinds(kinds, quotas, has_k).take(firsts[labels.codes]))

    def addable(self, chosen: Ints) -> Callable[[Ints], Flags]:
        has_room = self._counters.load(chosen) < self._counters.limits
        return lambda others: np.asarray(has_room[self._counters.of[others]].all(1))

    def take(self, candidates: Ints) -> LaminarMatroid:
        return LaminarMatroid(self._counters.take(candidates))

    def independent(self, chosen: Ints) -> bool:
        return bool((self._counters.load(chosen) <= self._counters.limits).all())

    def allows_any(self, k: int) -> bool:
        return bool((self._counters.limits[self._counters.of] >= k).all())

    def may_allow(self, sets: Array) -> Flags:
        width = sets.shape[1] * self._counters.of.shape[1]
        counted = np.sort(self._counters.of[sets].reshape(len(sets), width))
        one_too_many = np.arange(width) + self._counters.limits[counted]
        there = np.take_along_axis(counted, np.minimum(one_too_many, width - 1), 1)
        return np.asarray(((one_too_many >= width) | (there != counted)).all(1))

    def counters(self, chosen: Ints, random: np.random.Generator) -> Counters:
        return self._counters


class OracleMatroid(CandidateMatroid):
    """A user's matroid. Its tests are slow, so candidates are tried best first."""

    def __init__(self, matroid: Matroid, rows: Ints) -> None:
        self._matroid = matroid
        self._rows = rows

    def addable(self, chosen: Ints) -> Callable[[Ints], Flags]:
        basis = self._rows[chosen].tolist()
        return lambda others: ~self._matroid.spans(basis, self._rows[others])

    def take(self, candidates: Ints) -> OracleMatroid:
        return OracleMatroid(self._matroid, self._rows[candidates])

    def independent(self, chosen: Ints) -> bool:
        return not len(chosen) or self._matroid.independent(self._rows[chosen].tolist())

    def best_addable(self, chosen: Ints, among: Ints, scores: Floats, count: int = 1) -> Ints:
        order = among[np.argsort(-scores[among], kind="stable")]
        places = zip(range(count), self._places(chosen, order), strict=False)
        return order[[place for _, place in places]]


class TransversalMatroid(CandidateMatroid):
    """Quotas on tags: a set is independent if each point can fill a slot of one of its tags.

    The values of `labels` are lists of counters, one for each tag in order.
    """

    def __init__(self, labels: Labels, limits: Ints) -> None:
        self._labels = labels
        self._limits = limits
        counters, self._firsts = labels.kinds()
        self._counters = np.array(counters, np.int64)

    @staticmethod
    def of(labels: Labels, quotas: Mapping[str, int], has_k: bool) -> TransversalMatroid:
        kinds, firsts = labels.kinds()
        counters = Counters.of_kinds(kinds, quotas, has_k)
        own = [part.tolist() for part in np.split(counters.of[:, 0], firsts[1:])]
        return TransversalMatroid(Labels(labels.codes, own), counters.limits)

    def addable(self, chosen: Ints) -> Callable[[Ints], Flags]:
        matching = self._match(chosen)
        is_open = self._limits > 0
        is_open[matching.blocked()] = False
        has_open = np.logical_or.reduceat(is_open[self._counters], self._firsts)
        return lambda others: has_open[self._labels.codes[others]]

    def take(self, candidates: Ints) -> TransversalMatroid:
        return TransversalMatroid(self._labels.take(candidates), self._limits)

    def independent(self, chosen: Ints) -> bool:
        return len(self._match(chosen).filled) == len(chosen)

    def counters(self, chosen: Ints, random: np.random.Generator) -> Counters:
        """Each candidate is held to one of its tags, drawn among those that have slots."""
        draws = random.random(len(self._counters)) + (self._limits[self._counters] > 0)
        sizes = np.diff(self._firsts, append=len(draws))
        order = np.lexsort((-draws, np.repeat(self._firsts, sizes)))
        of = self._counters[order[self._firsts]][self._labels.codes]
        of[chosen] = self._match(chosen).filled
        return Counters(of[:, None], self._limits).take(np.arange(len(of)))

    def slots(self, chosen: Ints) -> Ints:
        matching = self._match(chosen)
        return np.array(list(map(list.index, matching.tags, matching.filled)), np.int64)

    def _match(self, chosen: Ints) -> _TagMatching:
        matching = _TagMatching(self._limits)
        for candidate in chosen.tolist():
            matching.add(self._labels[candidate])
        return matching


class _TagMatching:
    """A matching of points to tags. One that finds no slot, even if others move, is left out."""

    def __init__(self, limits: Ints) -> None:
        self._limits = limits
        self._load: Counter[int] = Counter()
        self.tags: list[list[int]] = []
        self.filled: list[int] = []

    def add(self, tags: list[int]) -> None:
        moves = {} if any(map(self._has_room, tags)) else self._moves()
        tag = next((tag for tag in tags if self._has_room(tag) or tag in moves), None)
        if tag is None:
            return
        self.tags.append(tags)
        self.filled.append(tag)
        while not self._has_room(tag):
            point, tag = moves[tag]
            self.filled[point] = tag
        self._load[tag] += 1

    def blocked(self) -> list[int]:
        """The full tags in which no moves make room."""
        moves = self._moves()
        return [tag for tag in self._load if not self._has_room(tag) and tag not in moves]

    def _has_room(self, tag: int) -> bool:
        return bool(self._load[tag] < self._limits[tag])

    def _moves(self) -> dict[int, tuple[int, int]]:
        """For each full tag that can be freed: which of its points moves, and to which tag."""
        moves: dict[int, tuple[int, int]] = {}
        known = -1
        while known < len(moves):
            known = len(moves)
            for point, own in enumerate(self.filled):
                if own not in moves and not self._has_room(own):
                    ways = (tag for tag in self.tags[point] if self._has_room(tag) or tag in moves)
                    if (way := next(ways, None)) is not None:
                        moves[own] = point, way
        return moves
