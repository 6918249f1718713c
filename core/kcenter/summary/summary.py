"""The summary as users see it: update, merge, store and solve."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from kcenter.answer import Answer
from kcenter.batch import Batch
from kcenter.constraints.matroid import IndependenceTest, Matroid, as_matroid
from kcenter.errors import InputError
from kcenter.metrics.custom import Distance
from kcenter.metrics.resolve import resolve
from kcenter.question import LARGEST_COUNT, Question
from kcenter.solver.effort import Effort
from kcenter.solver.pipeline import answer_from
from kcenter.summary import codec
from kcenter.summary.settings import DEFAULT_CELLS, Settings
from kcenter.summary.sketch import Sketch

#: A union holds the cells of this many summaries before it is netted again.
_UNION_WIDTH = 4


class Summary:
    """A small stand-in for a stream of points, which answers questions put afterwards.

    `cells` is the memory budget (4096 by default); up to that many distinct points, nothing is
    lost. With `epsilon`, the data sets the size instead, so that the default question's answer
    is within 3 + ε of the optimum. The names from `k` on are that default question.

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
        matroid: Matroid | IndependenceTest | None = None,
        k: int | None = None,
        outliers: int | None = None,
        quotas: Mapping[Any, int] | None = None,
        at_least: Mapping[Any, int] | None = None,
        budget: float | None = None,
        fixed: Any = None,
    ) -> None:
        question = Question(k, outliers, quotas, at_least, budget, fixed)
        sizes = cells, max_k, epsilon
        self._hold(Sketch(Settings.checked(resolve(metric), *sizes, question, as_matroid(matroid))))

    def _hold(self, sketch: Sketch) -> Summary:
        self._sketch = sketch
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
        with self._lock:
            self._sketch.settings = replace(self._sketch.settings, question=question)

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
            self._sketch.add(batch)

    def merge(self, other: Summary) -> Summary:
        """Count the points of `other` too, after our own, within our budget. Returns self."""
        _require_mergeable([self, other])
        theirs = other.snapshot()._sketch
        with self._lock:
            self._sketch.merge(theirs)
        return self

    @staticmethod
    def union(summaries: Sequence[Summary]) -> Summary:
        """A new summary of all their points, with the first one's settings.

        It keeps up to four summaries' worth of cells, so its answers are tighter than those
        after `merge`.
        """
        if not summaries:
            raise InputError("A union needs at least one summary.")
        _require_mergeable(summaries)
        cells = summaries[0]._sketch.settings.cells
        most = _UNION_WIDTH * max(cells, DEFAULT_CELLS) if cells else LARGEST_COUNT
        return _wrap(Sketch.union([summary.snapshot()._sketch for summary in summaries], most))

    def snapshot(self) -> Summary:
        """A copy with the best guess only: smaller, and it gives the same answers."""
        with self._lock:
            return _wrap(self._sketch.snapshot())

    def to_bytes(self) -> bytes:
        """The whole state, with a version and a checksum. Every later release reads it."""
        with self._lock:
            return codec.encode(self._sketch)

    @staticmethod
    def from_bytes(data: bytes) -> Summary:
        """The summary that `to_bytes` stored, or a `FormatError`."""
        return _wrap(codec.decode(data))

    def solve(self, question: Question | None = None, /, **names: Any) -> Answer:
        """Answer a question, given whole or by the names of `Question`.

        Naming any of `k`, `quotas`, `at_least` and `budget` replaces all four defaults.
        """
        asked = Question(**names).inherit(question or Question()).inherit(self.question)
        effort = Effort.for_summary(asked.time_limit)
        with self._lock:
            settings, coreset = self._sketch.settings, self._sketch.coreset()
        promises = settings.matroid, settings.max_k, settings.epsilon
        return answer_from(coreset, asked, effort, *promises)

    def __reduce__(self) -> tuple[Callable[[bytes], Summary], tuple[bytes]]:
        return Summary.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        metric = self._sketch.settings.metric.name or "custom"
        return f"<Summary of {self.points:,} points in {self.cells:,} cells, {metric}>"


def _wrap(sketch: Sketch) -> Summary:
    return Summary.__new__(Summary)._hold(sketch)


def _require_mergeable(summaries: Sequence[Summary]) -> None:
    if not all(isinstance(summary, Summary) for summary in summaries):
        raise InputError("Only summaries can be merged.")
    first, *others = (summary._sketch.settings for summary in summaries)
    for other in others:
        if first.matroid or other.matroid:
            raise InputError("Summaries with a matroid do not merge, as it knows points by row.")
        if first.metric != other.metric:
            names = (settings.metric.name or "a function" for settings in (first, other))
            raise InputError(
                "Summaries with different metrics do not merge: {}, {}.".format(*names)
            )
