"""Quotas on tags: a set is independent if each point can fill a slot of one of its tags."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from kcenter.arrays import Flags, Ints
from kcenter.constraints.counters import Counters
from kcenter.diversity.choices import Choices
from kcenter.points.labels import Labels


class TagChoices(Choices):
    """A transversal matroid. A label's values are its tags' counters, in order."""

    def __init__(self, labels: Labels, limits: Ints) -> None:
        self._labels = labels
        self._limits = limits
        counters, self._firsts = labels.kinds()
        self._counters = np.array(counters, np.int64)

    @staticmethod
    def of(labels: Labels, quotas: Mapping[str, int], has_k: bool) -> TagChoices:
        kinds, firsts = labels.kinds()
        counters = Counters.of_kinds(kinds, quotas, has_k)
        own = [part.tolist() for part in np.split(counters.of[:, 0], firsts[1:])]
        return TagChoices(Labels(labels.codes, own), counters.limits)

    def addable(self, chosen: Ints) -> Callable[[Ints], Flags]:
        matching = self._match(chosen)
        is_open = self._limits > 0
        is_open[matching.blocked()] = False
        has_open = np.logical_or.reduceat(is_open[self._counters], self._firsts)
        return lambda others: has_open[self._labels.codes[others]]

    def take(self, candidates: Ints) -> TagChoices:
        return TagChoices(self._labels.take(candidates), self._limits)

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

    def _match(self, chosen: Ints) -> _Matching:
        matching = _Matching(self._limits)
        for candidate in chosen.tolist():
            matching.add(self._labels[candidate])
        return matching


class _Matching:
    """Points in slots. One that finds no slot, even if others move, is left out."""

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
