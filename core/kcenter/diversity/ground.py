"""The candidates that a search chooses from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kcenter.arrays import NO_INDICES, Floats, Ints
from kcenter.diversity.choices import Choices
from kcenter.metrics.targets import Targets
from kcenter.solver.effort import Effort

#: A smaller gain than this, relative to the value, may be rounding.
GAIN = 1e-12


@dataclass(frozen=True)
class Ground:
    """Candidates of which each could be chosen alone, and of which k can be chosen together."""

    targets: Targets
    choices: Choices
    k: int

    def __len__(self) -> int:
        return len(self.targets)

    def take(self, candidates: Ints) -> Ground:
        targets = Targets(self.targets.metric, self.targets.vectors[candidates])
        return Ground(targets, self.choices.take(candidates), self.k)

    def rows(self, chosen: Ints) -> Floats:
        """The distances from each of `chosen` to every candidate."""
        rows = self.targets.distances(self.targets.vectors[chosen])
        rows[np.arange(len(chosen)), chosen] = 0
        return rows

    def among(self, chosen: Ints) -> Floats:
        """The distances between these candidates."""
        vectors = self.targets.vectors[chosen]
        distances = Targets(self.targets.metric, vectors).distances(vectors)
        np.fill_diagonal(distances, 0)
        return distances

    def replacements(
        self, chosen: Ints, place: int, scores: Floats, bar: float, count: int = 1
    ) -> Ints:
        """The best candidates that score above `bar` and may take the place of `chosen[place]`."""
        better = scores > bar
        better[chosen] = False
        rest = np.delete(chosen, place)
        return self.choices.best_addable(rest, np.flatnonzero(better), scores, count)

    def greedy(self, effort: Effort) -> Ints:
        """k candidates, each with the largest sum of distances to those before."""
        chosen, left = NO_INDICES, np.ones(len(self), bool)
        scores = self.rows(np.zeros(1, np.int64))[0]
        while len(chosen) < self.k and effort.in_time():
            pick = self.choices.best_addable(chosen, np.flatnonzero(left), scores)
            row = self.rows(pick)[0]
            scores = scores + row if len(chosen) else row
            chosen, left[pick] = np.append(chosen, pick), False
        if len(chosen) == self.k:
            return chosen
        order = np.argsort(-scores, kind="stable")
        return self.choices.basis(np.append(chosen, order[left[order]]), self.k)
