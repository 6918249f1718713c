"""The coreset for diversity: the same cells as for covering, with more delegates in each."""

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
from kcenter.summary import scaling
from kcenter.summary.candidates import BANNED
from kcenter.summary.cells import Cells
from kcenter.summary.delegates import Delegates
from kcenter.summary.guess import Guess
from kcenter.summary.settings import SummarySettings
from kcenter.summary.several import IndependentOrAll, SeveralPerKind
from kcenter.summary.sketch import Sketch

#: Under a budget, a cell has room for this many kinds at full depth.
_KINDS_IN_FULL = 16
_FEWEST_CELLS = 64


def cells_for(budget: int, k: int) -> int:
    """So many cells of k delegates hold about `budget` points, and still tell k points apart."""
    return min(budget, max(budget // k, _FEWEST_CELLS, 2 * k))


@dataclass(frozen=True)
class DiverseSettings(SummarySettings):
    """`max_k` is the most points that may be asked for."""

    #: Whether `question` is the only one that will be asked.
    is_final: bool = False

    @staticmethod
    def beside(settings: SummarySettings, diverse: int) -> DiverseSettings:
        """The settings for a summary's second set of cells."""
        k = whole_number("diverse", diverse, 1)
        cells = settings.cells and cells_for(settings.cells, k)
        shared = settings.epsilon, settings.question, settings.matroid
        return DiverseSettings(settings.metric, cells, k, *shared)

    @property
    def points_apart(self) -> int:
        return _FEWEST_CELLS

    def new_delegates(self) -> Delegates:
        k = self.max_k
        if self.matroid:
            return IndependentOrAll(self.matroid, k)
        return SeveralPerKind(_KINDS_IN_FULL * k if self.cells else LARGEST_COUNT, k, {})


class DiverseSketch(Sketch):
    """Its delegates are the members farthest from an *anchor* in the middle of the pivots.

    Any members would keep the guarantee, and far ones are the likeliest to be chosen.
    """

    settings: DiverseSettings

    def __init__(self, settings: DiverseSettings, intake: Intake | None = None) -> None:
        super().__init__(settings, intake)
        self._anchor: Floats = np.empty(0)
        self._seen = self._anchored_at = 0
        #: Some point that may be chosen, and the farthest that another is known to be from it.
        self._first: Floats | None = None
        self._span = 0.0

    def new_guess(self, scale: float, capacity: int) -> Guess:
        return Guess(self.settings.metric, self._new_delegates, scale, capacity)

    def is_fine_enough(self, radii: Sequence[float]) -> bool:
        """When farthest-first clustering may stop."""
        return len(radii) == self.settings.cells or radii[-1] <= self._widest_allowed

    @property
    def _widest_allowed(self) -> float:
        """Cells this narrow lose at most ε of the optimum, for each of the paper's objectives."""
        share = (self.settings.epsilon or 0) / (16 * self.settings.max_k)
        return share * self._span * (1 - 10 * MARGIN)

    @property
    def _is_partition(self) -> bool:
        """Whether only the quotas of top-level groups will ever be asked."""
        quotas, schema = self.settings.question.quotas, self.intake.schema
        is_flat = bool(quotas) and not any("/" in key for key in quotas or ())
        return self.settings.is_final and is_flat and bool(schema and schema.labelling == "groups")

    def _new_delegates(self) -> Delegates:
        settings = self.settings
        quotas, k = settings.question.quotas or {}, settings.max_k
        if not settings.is_final or settings.matroid:
            return settings.new_delegates()
        if not quotas:
            return SeveralPerKind(k, k, {})
        if not self._is_partition:
            return settings.new_delegates()
        depths = {hash((group,)): min(most, k) for group, most in quotas.items()}
        return SeveralPerKind(k, min(quotas.get(OTHERS, k), k), depths)

    def _arrive(self, points: Points) -> tuple[Cells, Array]:
        self._aim(points.vectors, len(points))
        cells, taken = super()._arrive(points)
        return replace(cells, offers=self._ranked(cells.offers, points)), taken

    def adopt(self, other: Sketch) -> Cells | None:
        if not len(other.best):
            return None
        self._aim(other.best.vectors, other.intake.count)
        cells = super().adopt(other)
        return cells and replace(cells, offers=self._ranked(cells.offers, self.last_pooled))

    def _follow_epsilon(self, guess: Guess, epsilon: float) -> None:
        scaling.widen(guess, self._widest_allowed)

    def _aim(self, newcomers: Floats, count: int) -> None:
        """Move the anchor each time that the input has doubled, and rank the delegates anew."""
        self._seen += count
        held = self.best.vectors.reshape(-1, newcomers.shape[1])
        if len(self._anchor) and (self._seen < 2 * self._anchored_at or not len(held)):
            return
        self._anchor = np.vstack([held, newcomers[:_FEWEST_CELLS]]).mean(0)
        self._anchored_at = self._seen
        if len(held):
            points = self.kept()
            for guess in self.guesses:
                cells = guess.cells()
                guess.restore(replace(cells, offers=self._ranked(cells.offers, points)))

    def _ranked(self, offers: Array, points: Points) -> Array:
        """The offers that could be chosen, with minus the distance to the anchor as their cost."""
        settings, usable = self.settings, np.ones(len(offers), bool)
        if settings.is_final and settings.question.quotas:
            usable = offers["favour"] != BANNED
        elif settings.is_final or settings.matroid:
            usable = offers["slot"] == 0
        if settings.matroid:
            usable &= ~settings.matroid.spans([], offers["row"])
        offers = offers[usable]
        places = np.searchsorted(points.rows, offers["row"])
        vectors = points.vectors[places]
        if self._is_partition:
            tops = [label[0][:1] for label in points.labels.values]
            offers["key"] = Labels(points.labels.codes[places], tops).hashes()
        if settings.epsilon is not None:
            self._stretch(vectors[offers["favour"] != BANNED])
        # A user's own metric has no middle, so there the first members stay.
        offsets = vectors[:, :0] if settings.metric.norm is None else vectors - self._anchor
        offers["cost"] = -np.einsum("ij,ij->i", offsets, offsets)
        return offers

    def _stretch(self, allowed: Floats) -> None:
        if len(allowed):
            self._first = allowed[:1].copy() if self._first is None else self._first
            farthest = Targets(self.settings.metric, allowed).distances(self._first).max()
            self._span = max(self._span, float(farthest))
