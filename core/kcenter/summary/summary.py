"""The summary as users see it: update, merge, store and solve."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from kcenter.answer import Answer, DiverseAnswer
from kcenter.batch import Batch
from kcenter.constraints.matroid import IndependenceTest, Matroid, as_matroid
from kcenter.coreset import Coreset
from kcenter.diversity.pipeline import diverse_answer
from kcenter.errors import InputError
from kcenter.metrics.custom import Distance
from kcenter.metrics.resolve import resolve
from kcenter.question import DiverseQuestion, Question, require_known_outliers
from kcenter.solver.effort import Effort
from kcenter.solver.pipeline import answer_from
from kcenter.summary import codec
from kcenter.summary.diverse import DiverseSettings, DiverseSketch, cells_for
from kcenter.summary.settings import DEFAULT_CELLS, SummarySettings
from kcenter.summary.sketch import Sketch
from kcenter.summary.union import UNION_BYTES, Union

#: The search for diversity slows with every delegate, so its union keeps the cells of only this
#: many summaries.
_DIVERSE_PARTS = 4


class Summary:
    """A small stand-in for a stream of points, which answers questions put afterwards.

    `cells` is the memory budget (4096 by default); up to that many distinct points, nothing is
    lost. With `epsilon`, the data sets the size instead, so that the default question's answer
    is within 3 + ε of the optimum. The names from `k` on are that default question. With
    `diverse`, it also answers `diversify` for up to that many points.

    >>> summary = Summary(cells=64)
    >>> summary.update([[0.0], [1.0], [2.0], [10.0]])
    >>> answer = Summary.from_bytes(summary.to_bytes()).solve(k=2)
    >>> answer.indices, answer.radius, answer.lower_bound
    ([1, 3], 1.0, 1.0)
    """

    def __init__(
        self,
        metric: str | Distance = "euclidean",
        cells: int | None = None,
        *,
        max_k: int | None = None,
        epsilon: float | None = None,
        diverse: int | None = None,
        matroid: Matroid | IndependenceTest | None = None,
        k: int | None = None,
        outliers: int | str | None = None,
        quotas: Mapping[Any, int] | None = None,
        at_least: Mapping[Any, int] | None = None,
        budget: float | None = None,
        fixed: Any = None,
        effort: str | None = None,
    ) -> None:
        question = Question(k, outliers, quotas, at_least, budget, fixed, effort=effort)
        require_known_outliers(question, epsilon)
        sizes = cells, max_k, epsilon
        settings = SummarySettings.checked(resolve(metric), *sizes, question, as_matroid(matroid))
        if diverse is None:
            self._hold(Sketch(settings), None)
        else:
            self._hold(Sketch(settings), DiverseSketch(DiverseSettings.beside(settings, diverse)))

    def _hold(self, sketch: Sketch, varied: Sketch | None) -> Summary:
        self._sketch = sketch
        self._varied = varied
        self._sketches = [sketch] if varied is None else [sketch, varied]
        # Reading tidies the state, so readers take turns too.
        self._lock = threading.RLock()
        return self

    @property
    def points(self) -> int:
        """How many points were counted."""
        return self._sketch.intake.count

    @property
    def weight(self) -> int:
        """Their total weight, which is at most 2^62."""
        return self._sketch.intake.weight

    @property
    def cells(self) -> int:
        """How many cells an answer would rest on."""
        with self._lock:
            return len(self._sketch.best)

    @property
    def diverse(self) -> int | None:
        """The most points that `diversify` may ask for, if it may be called."""
        return self._varied.settings.max_k if self._varied else None

    @property
    def scales(self) -> list[tuple[float, int]]:
        """Each guess's scale and number of cells."""
        with self._lock:
            return [(guess.scale, len(guess)) for guess in self._sketch.guesses]

    @property
    def question(self) -> Question:
        """The default question. Changing it keeps every bound true."""
        return self._sketch.settings.question

    @question.setter
    def question(self, question: Question) -> None:
        require_known_outliers(question, self._sketch.settings.epsilon)
        with self._lock:
            for sketch in self._sketches:
                sketch.settings = replace(sketch.settings, question=question)

    def update(
        self,
        X: Any,
        *,
        ids: Any = None,
        groups: Any = None,
        tags: Any = None,
        costs: Any = None,
        weights: Any = None,
        eligible: Any = None,
        fields: Any = None,
    ) -> None:
        """Count the rows of `X`. If one cannot be used, none is counted."""
        self.add(Batch(X, ids, groups, tags, costs, weights, eligible, fields))

    def add(self, batch: Batch) -> None:
        """`update`, for points that are in a `Batch` already."""
        with self._lock:
            for sketch in self._sketches:
                sketch.add(batch)

    def merge(self, other: Summary) -> Summary:
        """Count the points of `other` too, after our own, within our budget. Returns self."""
        _require_mergeable([self, other])
        copy = other.snapshot()
        with self._lock:
            for ours, theirs in zip(self._sketches, copy._sketches, strict=True):
                ours.merge(theirs)
        return self

    def resize(self, cells: int | None) -> None:
        """Change the memory budget. Every point stays counted, and every bound true.

        With fewer `cells`, cells are merged at once. With more, those so far stay as wide as
        they are, and later points get finer ones.
        """
        with self._lock:
            was = self._sketch.settings
            sizes = cells, was.max_k, was.epsilon
            settings = SummarySettings.checked(was.metric, *sizes, was.question, was.matroid)
            self._sketch.resize(settings)
            if self._varied:
                self._varied.resize(DiverseSettings.beside(settings, self._varied.settings.max_k))

    @staticmethod
    def union(summaries: Iterable[Summary]) -> Summary:
        """A new summary of all their points, with the first one's settings.

        It keeps all their cells while those and a solve fit in about a gigabyte: a million cells
        on a map. So its answers are tighter than those after `merge`. An iterator's summaries
        need not all be in memory at once.
        """
        unions: list[Union] = []
        first, budget = None, DEFAULT_CELLS
        for summary in summaries:
            _require_mergeable([first or summary, summary])
            with summary._lock:
                if first is None:
                    first = _wrap(*(type(each)(each.settings) for each in summary._sketches))
                    unions = [Union(sketch) for sketch in first._sketches]
                    # Under `epsilon` alone, merging cells would void the promised factor.
                    share = UNION_BYTES / len(unions) if first._sketch.settings.cells else math.inf
                for union, sketch in zip(unions, summary._sketches, strict=True):
                    if union.bytes > share:
                        union.fit(share / 2)  # Leaves room, so that not every part merges cells.
                    union.add(sketch)
                budget = max(budget, summary._sketch.settings.cells or 0)
        if first is None:
            raise InputError("A union needs at least one summary.")
        if first.diverse and share < math.inf:
            unions[1].limit(_DIVERSE_PARTS * cells_for(budget, first.diverse))
        for union in unions:
            union.fit(share)
        return _wrap(*(union.finish() for union in unions))

    def snapshot(self) -> Summary:
        """A copy with the best guess only: smaller, and it gives the same answers."""
        with self._lock:
            return _wrap(*(sketch.snapshot() for sketch in self._sketches))

    def to_bytes(self) -> bytes:
        """The whole state, with a version and a checksum. Every later release reads it."""
        with self._lock:
            return codec.encode(self._sketch, self._varied)

    @staticmethod
    def from_bytes(data: bytes) -> Summary:
        """The summary that `to_bytes` stored, or a `FormatError`."""
        return _wrap(*codec.decode(data))

    def solve(self, question: Question | None = None, /, **names: Any) -> Answer:
        """Answer a question, given whole or by the names of `Question`.

        Naming any of `k`, `quotas`, `at_least` and `budget` replaces all four defaults.
        """
        asked = Question(**names).inherit(question or Question()).inherit(self.question)
        effort = Effort.for_summary(asked.time_limit, asked.effort)
        with self._lock:
            settings, coreset = self._sketch.settings, self._sketch.coreset()
        promises = settings.matroid, settings.max_k, settings.epsilon
        return answer_from(coreset, asked, effort, *promises)

    def diversify(self, question: DiverseQuestion | None = None, /, **names: Any) -> DiverseAnswer:
        """The most different points, for a question given whole or by its names.

        Without `k` and `quotas` it takes the default question's, or else `diverse` points.
        """
        if self._varied is None:
            raise InputError("This summary keeps no points for diversity: make it with diverse=K.")
        settings = self._varied.settings
        asked = replace(question or DiverseQuestion(), **names)
        asked = asked.inherit(self.question, settings.max_k)
        effort = Effort.for_summary(asked.time_limit, asked.effort)
        with self._lock:
            coreset = self._varied.coreset()
        return diverse_answer(coreset, asked, effort, settings.matroid, settings.epsilon)

    def __reduce__(self) -> tuple[Callable[[bytes], Summary], tuple[bytes]]:
        return Summary.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        metric = self._sketch.settings.metric.name or "custom"
        return f"<Summary of {self.points:,} points in {self.cells:,} cells, {metric}>"


def _wrap(sketch: Sketch, varied: Sketch | None = None) -> Summary:
    return Summary.__new__(Summary)._hold(sketch, varied)


def _require_mergeable(summaries: Sequence[Summary]) -> None:
    if not all(isinstance(summary, Summary) for summary in summaries):
        raise InputError("Only summaries can be merged.")
    if len({summary.diverse for summary in summaries}) > 1:
        raise InputError("Summaries merge only if they have the same diverse.")
    first, *others = (summary._sketch.settings for summary in summaries)
    for other in others:
        if first.matroid or other.matroid:
            raise InputError("Summaries with a matroid do not merge, as it knows points by row.")
        if first.metric != other.metric:
            names = (settings.metric.name or "a function" for settings in (first, other))
            raise InputError(
                "Summaries with different metrics do not merge: {}, {}.".format(*names)
            )


def coreset_of(summary: Summary) -> Coreset | None:
    """The cells that an answer would rest on. This is no part of the public interface."""
    with summary._lock:
        return summary._sketch.coreset()
