"""The summary as users see it: update, merge, store and solve.

`Summary` checks its arguments and holds a lock. The work is done by one `Sketch` for covering and,
with `diverse`, a second for diversity. Pickles name this module, so the class must stay here.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from kcenter.answer import Answer, CoverAnswer, DiverseAnswer, as_asked
from kcenter.batch import Batch
from kcenter.constraints.matroid import IndependenceTest, Matroid, as_matroid
from kcenter.coreset import Coreset
from kcenter.diversity.pipeline import diverse_answer
from kcenter.errors import InputError
from kcenter.metrics.custom import Distance
from kcenter.metrics.resolve import resolve
from kcenter.previous import Previous, with_changes
from kcenter.question import CoverQuestion, DiverseQuestion, Question, require_known_outliers
from kcenter.sites import CandidateSites, with_sites
from kcenter.solver.effort import Effort
from kcenter.solver.pipeline import Solver, answer_from, summary_solver
from kcenter.summary import codec
from kcenter.summary.diversity_sketch import DiversitySettings, DiversitySketch, diversity_cells
from kcenter.summary.ladder_sketch import LadderSketch
from kcenter.summary.settings import DEFAULT_CELLS, SummarySettings
from kcenter.summary.sketch import Sketch
from kcenter.summary.standing import LastSearch, Step, advance, with_known_indices
from kcenter.summary.union import UNION_BYTES, SketchUnion

#: The search for diversity slows with every delegate, so its union keeps the cells of only this
#: many summaries.
_DIVERSE_PARTS = 4


class Summary:
    """A small stand-in for a stream of points, which answers questions that are put afterwards.

    It groups near points into *cells*, and keeps a few members of each. Its size does not grow
    with the stream, and the certificate of each answer holds for every point that was counted.
    Threads may share one summary.

    The parameters from `k` on are the default question, which `solve` answers when it is given no
    other. `Question` has their details.

    Args:
        metric: `"euclidean"`, `"manhattan"`, `"chebyshev"`, `"angular"` (or `"cosine"`),
            `"haversine"` for latitude and longitude in that order, `"jaccard"` (or `"tanimoto"`)
            or `"hamming"` for rows of bits, or a function of two rows.
        cells: The memory budget, 4,096 by default. Up to that many distinct points, each is a
            cell of its own. More cells give tighter answers.
        max_k: The most centers that a question may ask for. By default it is 256, or as many as
            the default question names if that is more.
        epsilon: Let the data set the size, so that the default question's answer is within 3 + ε
            of the optimum. `cells`, if given too, is then a cap. `outliers` must be a number and
            not a share, because their weight sets the size.
        diverse: Also keep what `diversify` needs to choose up to this many points.
        matroid: A further limit on every answer: a `LinearMatroid`, or a function that says
            whether a list of row numbers may be centers together.
        k: The most centers.
        outliers: How many points may stay uncovered, or their share, such as `"1%"`.
        quotas: The most centers from each group or tag.
        at_least: The fewest centers from each group or tag.
        budget: The most that the centers may cost together.
        fixed: The coordinates of centers that exist already.
        effort: How long to search: `"quick"`, `"normal"` (the default) or `"thorough"`.

    Raises:
        InputError: A parameter cannot be used.

    Examples:
        >>> summary = kcenter.Summary(cells=64)
        >>> summary.update([[0.0], [1.0], [2.0]])
        >>> summary.update([[10.0]])
        >>> answer = summary.solve(k=2)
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
        outliers: float | str | None = None,
        quotas: Mapping[Any, int] | None = None,
        at_least: Mapping[Any, int] | None = None,
        budget: float | None = None,
        fixed: Any = None,
        effort: str | None = None,
    ) -> None:
        question = Question(k, outliers, quotas, at_least, budget, fixed, effort=effort)
        require_known_outliers(question, epsilon)
        settings = SummarySettings.checked(
            resolve(metric),
            cells=cells,
            max_k=max_k,
            epsilon=epsilon,
            question=question,
            matroid=as_matroid(matroid),
        )
        beside = None if diverse is None else DiversitySettings.beside(settings, diverse)
        self._set_sketches(LadderSketch(settings), DiversitySketch(beside) if beside else None)

    def _set_sketches(self, sketch: Sketch, diversity: Sketch | None) -> Summary:
        self._sketch = sketch
        self._diversity = diversity
        self._sketches = [sketch] if diversity is None else [sketch, diversity]
        # Reading drops unused points, so readers take turns too.
        self._lock = threading.RLock()
        return self

    @property
    def points(self) -> int:
        """How many points were counted."""
        return self._sketch.intake.count

    @property
    def weight(self) -> float:
        """The total weight of the points, which is at most 2^62."""
        return self._sketch.intake.weight

    @property
    def cells(self) -> int:
        """How many cells are in use, and an answer would rest on."""
        with self._lock:
            return len(self._sketch.best)

    @property
    def diverse(self) -> int | None:
        """The most points that `diversify` may ask for, or `None` if it may not be called."""
        return self._diversity.settings.max_k if self._diversity else None

    @property
    def scales(self) -> list[tuple[float, int]]:
        """The scale and the number of cells of each guess.

        A guess is one division of all points into cells, and its scale is the radius up to which
        a cell may grow. Answers rest on the guess whose widest cell is narrowest.
        """
        with self._lock:
            return [(guess.scale, len(guess)) for guess in self._sketch.guesses]

    @property
    def question(self) -> Question:
        """The default question. It may be assigned to, and every bound stays true."""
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
        attributes: Any = None,
    ) -> None:
        """Count more points. If one of them cannot be used, none is counted.

        Every call must give the same number of coordinates, and `groups`, `tags`, `attributes` and
        `costs` either always or never. `Batch` has the details of the columns.

        Args:
            X: The points, one a row: a list, a NumPy array, or a pandas or Polars table.
            ids: Each point's name.
            groups: Each point's group, which `quotas` and `at_least` count.
            tags: Each point's list of labels, of which it counts as one.
            costs: Each point's price as a center.
            weights: How many points each row stands for.
            eligible: Whether each point may be a center.
            fields: A dict for each point, which comes back with it if it is chosen.
            attributes: Further columns that quotas count, by name.

        Raises:
            InputError: A point cannot be used, or the columns differ from those of earlier points.

        Examples:
            >>> summary = kcenter.Summary()
            >>> summary.update([[0, 0], [5, 5]], groups=["a", "b"], weights=[1, 9])
            >>> summary.points, summary.weight
            (2, 10)
        """
        self.add(Batch(X, ids, groups, tags, costs, weights, eligible, fields, attributes))

    def add(self, batch: Batch) -> None:
        """Do what `update` does, for points that are in a `Batch` already.

        Args:
            batch: The points and their columns.

        Raises:
            InputError: A point cannot be used, or the columns differ from those of earlier points.

        Examples:
            >>> summary = kcenter.Summary()
            >>> summary.add(kcenter.Batch([[0, 0], [5, 5]], ids=["a", "b"]))
            >>> summary.points
            2
        """
        with self._lock:
            for sketch in self._sketches:
                sketch.add(batch)

    def merge(self, other: Summary) -> Summary:
        """Count the points of another summary after this one's, within this one's `cells`.

        Args:
            other: A summary with the same metric, columns and `diverse`. It is not changed.

        Returns:
            This summary.

        Raises:
            InputError: The two do not match, or one of them has a matroid.

        Examples:
            >>> monday, tuesday = kcenter.Summary(), kcenter.Summary()
            >>> monday.update([[0], [1], [2]])
            >>> tuesday.update([[10], [11], [12]])
            >>> monday.merge(tuesday).solve(k=2).indices
            [1, 4]
        """
        _require_mergeable([self, other])
        copy = other.snapshot()
        with self._lock:
            for ours, theirs in zip(self._sketches, copy._sketches, strict=True):
                ours.merge(theirs)
        return self

    def resize(self, cells: int | None) -> None:
        """Change the memory budget. Every point stays counted, and every bound true.

        With a smaller budget, cells are merged at once. With a larger one, the cells so far stay as
        wide as they are, and later points get finer ones.

        Args:
            cells: The new budget. `None` is the default of 4,096, or no cap under `epsilon`.

        Examples:
            >>> summary = kcenter.Summary(cells=100)
            >>> summary.update([[x] for x in range(100)])
            >>> summary.resize(10)
            >>> summary.points, summary.cells <= 10
            (100, True)
        """
        with self._lock:
            settings = SummarySettings.checked(**vars(replace(self._sketch.settings, cells=cells)))
            self._sketch.resize(settings)
            if self._diversity:
                diverse = self._diversity.settings.max_k
                self._diversity.resize(DiversitySettings.beside(settings, diverse))

    @staticmethod
    def union(summaries: Iterable[Summary]) -> Summary:
        """Put several summaries side by side in a new one, for tighter answers than `merge` gives.

        It keeps all their cells while those and a solve fit in about a gigabyte, which is a million
        cells on a map. Beyond that it merges cells.

        Args:
            summaries: One or more with the same metric, columns and `diverse`. They are not
                changed, and those of an iterator need not all be in memory at once.

        Returns:
            A summary of all their points in that order, with the settings of the first.

        Raises:
            InputError: There is none, they do not match, or one of them has a matroid.

        Examples:
            >>> monday, tuesday = kcenter.Summary(cells=3), kcenter.Summary(cells=3)
            >>> monday.update([[0], [1], [2]])
            >>> tuesday.update([[10], [11], [12]])
            >>> kcenter.Summary.union([monday, tuesday])
            <Summary of 6 points in 6 cells, euclidean>
        """
        unions: list[SketchUnion] = []
        first, budget = None, DEFAULT_CELLS
        for summary in summaries:
            _require_mergeable([first or summary, summary])
            with summary._lock:
                if first is None:
                    first = _from_sketches(
                        *(type(each)(each.settings) for each in summary._sketches)
                    )
                    unions = [SketchUnion(sketch) for sketch in first._sketches]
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
            unions[1].limit(_DIVERSE_PARTS * diversity_cells(budget, first.diverse))
        for union in unions:
            union.fit(share)
        return _from_sketches(*(union.finish() for union in unions))

    def snapshot(self) -> Summary:
        """Copy only what answers rest on, which is the best guess.

        Returns:
            An independent summary that gives the same answers, and is often smaller.

        Examples:
            >>> summary = kcenter.Summary()
            >>> summary.update([[0], [1]])
            >>> copy = summary.snapshot()
            >>> summary.update([[2]])
            >>> copy.points, summary.points
            (2, 3)
        """
        with self._lock:
            return _from_sketches(*(sketch.snapshot() for sketch in self._sketches))

    def to_bytes(self) -> bytes:
        """Store the whole state. A pickle of a summary holds the same bytes.

        Returns:
            Bytes with a version and a checksum, which `from_bytes` reads in every later release.

        Raises:
            InputError: The summary has a matroid, or a function as its metric.

        Examples:
            >>> kcenter.Summary().to_bytes()[:8]
            b'KCSUMMRY'
        """
        with self._lock:
            return codec.encode(self._sketch, self._diversity)

    @staticmethod
    def from_bytes(data: bytes) -> Summary:
        """Read a stored summary. The bytes are checked, and no code in them is run.

        Args:
            data: What `to_bytes` gave, in this release or an earlier one.

        Returns:
            The summary, which can go on counting.

        Raises:
            FormatError: The bytes are damaged, are no summary, or need a later release.

        Examples:
            >>> summary = kcenter.Summary("manhattan")
            >>> summary.update([[0, 0], [3, 4]])
            >>> kcenter.Summary.from_bytes(summary.to_bytes())
            <Summary of 2 points in 2 cells, manhattan>
        """
        return _from_sketches(*codec.decode(data))

    def solve(
        self,
        question: Question | None = None,
        /,
        *,
        previous: Any = None,
        tolerance: float | None = None,
        max_changes: int | None = None,
        sites: Any = None,
        **names: Any,
    ) -> Answer:
        """Choose up to `max_k` centers for all the points so far.

        What the question leaves out comes from the default question, but naming any of `k`,
        `quotas`, `at_least` and `budget` replaces all four of them.

        Args:
            question: A whole question.
            previous: An earlier answer of this summary, or its JSON, whose centers are to be kept.
                One that the summary no longer holds is trusted to be among its points, and has
                the index -1 unless `previous` is an `Answer`.
            tolerance: As for `kcenter.solve`.
            max_changes: As for `kcenter.solve`.
            sites: The only places that may be centers, as coordinates or as a `Batch` with their
                columns. `indices` are then their rows, and `max_k` does not apply.
            **names: Parameters of `Question`, which take the place of those in `question`.

        Returns:
            The centers, an upper bound on their radius, and a lower bound on the best possible
            radius. `indices` count the points in the order in which they came.

        Raises:
            InputError: A parameter cannot be used, or it asks for more than `max_k` centers.
            InfeasibleError: No centers meet the limits.

        Examples:
            >>> summary = kcenter.Summary(k=1)
            >>> summary.update([[0], [1], [2], [50]])
            >>> summary.solve().radius, summary.solve(outliers=1).radius
            (48.0, 1.0)
        """
        asked = Question(**names).inherit(question or Question()).inherit(self.question)
        earlier = Previous.of(previous, tolerance, max_changes)
        sites = self._checked_sites(sites)
        if earlier and (step := advanced(self, asked, earlier, sites=sites)):
            return step.answer if sites else with_known_indices(step.answer, previous)
        effort = Effort.for_summary(asked.time_limit, asked.effort)
        with self._lock:
            settings, coreset = self._sketch.settings, self._sketch.coreset()
        matroid, max_k, epsilon = settings.matroid, settings.max_k, settings.epsilon
        answer = answer_from(coreset, asked, effort, matroid, max_k, epsilon, sites)
        answer = as_asked(answer, settings.metric.name, asked.fixed)
        return with_changes(answer, earlier.centers, {}) if earlier else answer

    def cover(
        self, question: CoverQuestion | None = None, /, *, sites: Any = None, **names: Any
    ) -> CoverAnswer:
        """Find the fewest centers for a radius, or those that cover the most weight.

        A point counts as covered only if it is, wherever in its cell it may be. So the radius must
        be well above the cells' own. The default question gives `fixed`, `effort` and, for the
        fewest centers, `outliers`.

        Args:
            question: A whole question.
            sites: The only places that may be centers, as for `solve`.
            **names: Parameters of `CoverQuestion`, which take the place of those in `question`.

        Returns:
            The centers, their number or the weight that they cover, and a bound on the optimum.

        Raises:
            InputError: A parameter cannot be used, or the cells are too wide for the radius.
            InfeasibleError: No centers within the limits cover enough.

        Examples:
            >>> summary = kcenter.Summary()
            >>> summary.update([[0], [1], [2], [50]])
            >>> summary.cover(radius=1).value, summary.cover(radius=1, k=1).value
            (2, 3)
        """
        from kcenter.set_cover.pipeline import cover_answer, with_advice

        asked = replace(question, **names) if question else CoverQuestion(**names)
        asked, sites = asked.inherit(self.question), self._checked_sites(sites)
        effort = Effort.for_summary(asked.time_limit, asked.effort)
        with self._lock:
            matroid, coreset = self._sketch.settings.matroid, self._sketch.coreset()
        answer = cover_answer(coreset and with_sites(coreset, sites), asked, effort, matroid)
        answer = as_asked(answer, self._sketch.settings.metric.name, asked.fixed)
        return with_advice(answer, coreset is not None and bool(coreset.radii.any()))

    def _checked_sites(self, sites: Any) -> CandidateSites | None:
        settings = self._sketch.settings
        if sites is not None and settings.matroid:
            raise InputError("A summary with a matroid takes no sites, as it knows points by row.")
        return CandidateSites.of(sites, settings.metric)

    def diversify(self, question: DiverseQuestion | None = None, /, **names: Any) -> DiverseAnswer:
        """Choose the most different of all the points so far. The summary must have `diverse`.

        Without `k` and `quotas` it takes those of the default question, or else `diverse` points.

        Args:
            question: A whole question.
            **names: Parameters of `DiverseQuestion`, which take the place of those in `question`.

        Returns:
            The points, their value, and an upper bound on the best possible value.

        Raises:
            InputError: A parameter cannot be used, or it asks for more than `diverse` points.
            InfeasibleError: The points or the quotas allow fewer than `k`.

        Examples:
            >>> summary = kcenter.Summary(diverse=3)
            >>> summary.update([[0], [1], [5], [9], [10]])
            >>> summary.diversify(objective="min").indices
            [0, 2, 4]
        """
        if self._diversity is None:
            raise InputError("This summary keeps no points for diversity: make it with diverse=K.")
        settings = self._diversity.settings
        asked = replace(question or DiverseQuestion(), **names)
        asked = asked.inherit(self.question, settings.max_k)
        effort = Effort.for_summary(asked.time_limit, asked.effort)
        with self._lock:
            coreset = self._diversity.coreset()
        answer = diverse_answer(
            coreset, asked, effort, settings.matroid, settings.epsilon, settings.max_k
        )
        return as_asked(answer, settings.metric.name, asked.fixed)

    def __reduce__(self) -> tuple[Callable[[bytes], Summary], tuple[bytes]]:
        return Summary.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        metric = self._sketch.settings.metric.name or "custom"
        return f"<Summary of {self.points:,} points in {self.cells:,} cells, {metric}>"


def _from_sketches(sketch: Sketch, diversity: Sketch | None = None) -> Summary:
    return Summary.__new__(Summary)._set_sketches(sketch, diversity)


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
            names = ", ".join(settings.metric.name or "a function" for settings in (first, other))
            raise InputError(f"Summaries with different metrics do not merge: {names}.")


def advanced(
    summary: Summary,
    question: Question,
    previous: Previous,
    last: LastSearch | None = None,
    *,
    search: bool = True,
    sites: Any = None,
    opens_rungs: bool = True,
) -> Step | None:
    """`standing.advance` on a summary, for a whole question. `None` if it has no points."""
    effort = Effort.for_summary(question.time_limit, question.effort)
    with summary._lock:
        settings, coreset = summary._sketch.settings, summary._sketch.coreset()
    if settings.matroid:
        raise InputError(
            "A summary with a matroid cannot take previous, as it knows points by row."
        )
    question.require_limits()

    def solver_for(opened: Coreset) -> Solver:
        return summary_solver(opened, question, effort, None, settings.max_k)

    if coreset is None:
        return None
    coreset = with_sites(coreset, summary._checked_sites(sites))
    step = advance(
        coreset,
        solver_for,
        previous,
        last,
        search=search,
        epsilon=settings.epsilon,
        opens_rungs=opens_rungs,
    )
    return replace(step, answer=as_asked(step.answer, settings.metric.name, question.fixed))


def coreset_of(summary: Summary) -> Coreset | None:
    """The cells that an answer would rest on. This is no part of the public interface."""
    with summary._lock:
        return summary._sketch.coreset()
