"""The coreset for diversity: cells like those for covering, with more delegates in each.

It is StreamCoreset of Ceccarello, Pietracaprina and Pucci, "A General Coreset-Based Approach to
Diversity Maximization under Matroid Constraints". Any allowed set of k points can trade each for a
delegate of the same cell, so the optimum loses only as much as the cells are wide.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kcenter.arrays import Array, Floats
from kcenter.metrics.base import MARGIN
from kcenter.metrics.targets import Targets
from kcenter.parameters import LARGEST_COUNT, whole_number
from kcenter.points.intake import Intake
from kcenter.points.labels import Labels
from kcenter.points.points import Points
from kcenter.question import OTHERS
from kcenter.solver.pipeline import fixed_vectors
from kcenter.summary.candidates import BANNED
from kcenter.summary.cells import CellArrays
from kcenter.summary.delegates import Delegates, IndependentOrAll, SeveralPerKind
from kcenter.summary.guess import Guess
from kcenter.summary.settings import SummarySettings
from kcenter.summary.sketch import Sketch

#: Under a budget, a cell has room for this many kinds at full depth.
_KINDS_IN_FULL = 16
#: Fewer cells than this would blur even a small k.
_FEWEST_CELLS = 64


def diversity_cells(budget: int, k: int) -> int:
    """How many cells of k delegates hold about `budget` points, yet can tell k points apart."""
    return min(budget, max(budget // k, _FEWEST_CELLS, 2 * k))


@dataclass(frozen=True)
class DiversitySettings(SummarySettings):
    """The settings of a `DiversitySketch`. `max_k` is the most points that may be asked for."""

    #: Whether `question` is the only one that will be asked.
    is_only_question: bool = False
    #: Whether that question wants the points that are farthest from the nearest fixed place.
    avoids_fixed: bool = False

    @staticmethod
    def beside(settings: SummarySettings, diverse: int) -> DiversitySettings:
        """The settings for the sketch that a summary keeps beside the one for covering."""
        k = whole_number("diverse", diverse, 1)
        cells = settings.cells and diversity_cells(settings.cells, k)
        return DiversitySettings(**vars(replace(settings, cells=cells, max_k=k)))

    @property
    def points_apart(self) -> int:
        return _FEWEST_CELLS

    def new_delegates(self) -> Delegates:
        k = self.max_k
        if self.matroid:
            return IndependentOrAll(self.matroid, k)
        return SeveralPerKind(_KINDS_IN_FULL * k if self.cells else LARGEST_COUNT, depth=k)


class DiversitySketch(Sketch):
    """A sketch whose delegates are the members farthest from an *anchor* amid the pivots.

    Any members would keep the guarantee, and far ones are the likeliest to be chosen. For
    `min` beside fixed places, those take the anchor's place.
    """

    settings: DiversitySettings

    def __init__(self, settings: DiversitySettings, intake: Intake | None = None) -> None:
        super().__init__(settings, intake)
        self._anchor: Floats = np.empty(0)
        self._seen = self._anchored_at = 0
        #: A point that may be chosen. The diameter is at least its distance to any other.
        self._first: Floats | None = None
        self._diameter = 0.0
        self._fixed: Floats | None = None

    def new_guess(self, scale: float, capacity: int) -> Guess:
        return Guess(self.settings.metric, self._new_delegates, scale, capacity)

    def is_fine_enough(self, radii: Sequence[float]) -> bool:
        """When farthest-first clustering may stop."""
        return len(radii) == self.settings.cells or radii[-1] <= self._widest_allowed

    @property
    def _widest_allowed(self) -> float:
        """ε/16k of the diameter, at which each of the paper's objectives loses at most ε."""
        share = (self.settings.epsilon or 0) / (16 * self.settings.max_k)
        return share * self._diameter * (1 - 10 * MARGIN)

    @property
    def _is_partition(self) -> bool:
        """Whether kinds are paths, and only quotas on top-level groups will ever be asked."""
        quotas, schema = self.settings.question.quotas, self.intake.schema
        is_flat = bool(quotas) and not any("/" in key for key in quotas or ())
        has_groups = bool(schema and schema.has_groups and not schema.has_pairs)
        return self.settings.is_only_question and is_flat and has_groups

    def _new_delegates(self) -> Delegates:
        settings = self.settings
        quotas, k = settings.question.quotas or {}, settings.max_k
        if not settings.is_only_question or settings.matroid:
            return settings.new_delegates()
        if not quotas:
            return SeveralPerKind(per_cell=k, depth=k)
        if not self._is_partition:
            return settings.new_delegates()
        depths = {hash((group,)): min(most, k) for group, most in quotas.items()}
        return SeveralPerKind(per_cell=k, depth=min(quotas.get(OTHERS, k), k), depths=depths)

    def _as_cells(self, points: Points) -> tuple[CellArrays, Array]:
        self._move_anchor(points.vectors, len(points))
        cells, taken = super()._as_cells(points)
        return self._ranked(cells, points), taken

    def adopt(self, other: Sketch) -> CellArrays | None:
        if not len(other.best):
            return None
        self._move_anchor(other.best.vectors, other.intake.count)
        cells = super().adopt(other)
        return cells and self._ranked(cells, self.last_stored)

    def _follow_epsilon(self, guess: Guess, epsilon: float) -> None:
        guess.make_room(self._widest_allowed)

    def _move_anchor(self, vectors: Floats, count: int) -> None:
        """Move the anchor each time that the input has doubled, and rank the delegates anew."""
        self._seen += count
        held = self.best.vectors.reshape(-1, vectors.shape[1])
        if len(self._anchor) and (self._seen < 2 * self._anchored_at or not len(held)):
            return
        self._anchor = np.vstack([held, vectors[:_FEWEST_CELLS]]).mean(0)
        self._anchored_at = self._seen
        if len(held):
            points = self.stored_points()
            for guess in self.guesses:
                guess.restore(self._ranked(guess.cells(), points))

    def _ranked(self, cells: CellArrays, points: Points) -> CellArrays:
        """The cells with the candidates that can be chosen, each cheaper if far from the anchor."""
        settings, candidates = self.settings, cells.candidates
        usable = np.ones(len(candidates), bool)
        if settings.is_only_question and settings.question.quotas:
            usable = candidates["priority"] != BANNED
        elif settings.is_only_question or settings.matroid:
            usable = candidates["slot"] == 0
        if settings.matroid:
            usable &= ~settings.matroid.spans([], candidates["row"])
        candidates = candidates[usable]
        places = np.searchsorted(points.rows, candidates["row"])
        vectors = points.vectors[places]
        if self._is_partition:
            tops = [label[0][:1] for label in points.labels.values]
            candidates["key"] = Labels(points.labels.codes[places], tops).hashes()
        if settings.epsilon is not None:
            self._update_diameter(vectors[candidates["priority"] != BANNED])
        candidates["cost"] = -self._remoteness(vectors)
        return replace(cells, candidates=candidates)

    def _remoteness(self, vectors: Floats) -> Floats:
        settings, schema = self.settings, self.intake.schema
        # A user's own metric has no middle, so there the first members stay.
        if settings.metric.norm is None or not len(vectors):
            return np.zeros(len(vectors))
        if settings.avoids_fixed and schema:
            if self._fixed is None:
                self._fixed = fixed_vectors(settings.question, settings.metric, schema.dimensions)
            return Targets(settings.metric, vectors).nearest(self._fixed)[1]
        offsets = vectors - self._anchor
        squares: Floats = np.einsum("ij,ij->i", offsets, offsets)
        return squares

    def _update_diameter(self, allowed: Floats) -> None:
        if len(allowed):
            self._first = allowed[:1].copy() if self._first is None else self._first
            farthest = Targets(self.settings.metric, allowed).distances(self._first).max()
            self._diameter = max(self._diameter, float(farthest))
