"""The three coresets for diversity of Ceccarello, Pietracaprina and Pucci, "A General Coreset-Based
Approach to Diversity Maximization under Matroid Constraints".

Each reads its source once. With `epsilon`, each keeps a set within 1 − ε of the optimum. They
need a metric, so the points of any other table are all held.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, replace

from kcenter.algorithms.names import CORESETS
from kcenter.algorithms.steps.clustering import Clustering, Deadline
from kcenter.algorithms.steps.parts import FAN_IN, InputPart, as_parts
from kcenter.answer import DiverseAnswer
from kcenter.batch import Source
from kcenter.constraints.matroid import Matroid
from kcenter.coreset import Coreset
from kcenter.diversity.pipeline import diverse_answer, require_answerable
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.metrics.bits import BitMetric
from kcenter.metrics.popcount import unpack
from kcenter.parameters import LARGEST_COUNT, amount, whole_number
from kcenter.points.intake import Intake
from kcenter.points.points import Points
from kcenter.question import DiverseQuestion
from kcenter.solver.effort import Effort
from kcenter.summary.diversity_sketch import DiversitySettings, DiversitySketch, diversity_cells
from kcenter.summary.settings import DEFAULT_CELLS

#: An input is held whole while its coordinates and its distances to k points are at most so many.
_MOST_HELD = 50_000_000
#: The search for `min` lists only near pairs, so it holds no more than this many for any k.
_HELD_FOR_MIN = 20
#: `sum` measures each point that is held against each fixed place, in at most so many pairs.
_MOST_FIXED_PAIRS = 500_000_000
#: By default a coreset has about so many delegates in all.
_DELEGATES = 4 * DEFAULT_CELLS


@dataclass(frozen=True)
class DiverseJob:
    """One call of `diversify`: its points, its question and its checked settings."""

    read: Source
    question: DiverseQuestion
    metric: Metric
    #: One for the whole job, so that every step has the same deadline.
    effort: Effort
    _: KW_ONLY
    matroid: Matroid | None = None
    cells: int | None = None
    epsilon: float | None = None

    def __post_init__(self) -> None:
        require_answerable(self.question, self.matroid)
        if self.epsilon is not None and not 0 < amount("epsilon", self.epsilon) < 1:
            raise InputError(f"For diversity, epsilon must be between 0 and 1, not {self.epsilon}.")
        self.settings()

    @property
    def max_k(self) -> int:
        """No fewer than the points asked for. Only the data tells which field a quota counts."""
        size, quotas = self.question.size(), self.question.quotas or {}
        if self.question.k is None and any(":" in key for key in quotas):
            return sum(quotas.values())
        return size

    def settings(self, rounds: int = 1) -> DiversitySettings:
        """The settings of a coreset that may lose its share of ε, as one of so many `rounds`."""
        k, cells = self.max_k, self.cells
        if cells is not None:
            cells = whole_number("cells", cells, 1)
        elif self.epsilon is None:
            cells = min(DEFAULT_CELLS, diversity_cells(_DELEGATES, k))
        return DiversitySettings(
            self.metric,
            cells,
            max_k=k,
            epsilon=self.epsilon and self.epsilon / rounds,
            question=self.question.limits,
            matroid=self.matroid,
            is_only_question=True,
            avoids_fixed=self.question.objective == "min" and bool(self.question.fixed),
        )

    def clustering(self, rounds: int) -> Clustering:
        rule, deadline = DiversitySketch.is_fine_enough, Deadline(self.effort)
        return Clustering(DiversitySketch, self.settings(rounds), rule, deadline)

    def run(self, algorithm: str | None) -> DiverseAnswer:
        """The answer on the coreset of that name."""
        if algorithm not in _BY_NAME:
            raise InputError(
                f"Diversity has no algorithm {algorithm!r}; choose from {', '.join(CORESETS)}."
            )
        if self.metric.obeys_triangle:
            return self._answer(_BY_NAME[algorithm](self), self.epsilon)
        intake = Intake(self.metric)
        held = [points.copy() for points in intake.read_all(self.read())]
        answer = self._answer(_whole(self, intake, held), None)
        if algorithm or self.cells is not None or self.epsilon is not None:
            answer.warnings.append(
                f"The coreset of {algorithm or 'one-pass'} and its factor need a metric, and these "
                "distances are not known to be one, so all points were searched."
            )
        return answer

    def _answer(self, coreset: Coreset | None, epsilon: float | None) -> DiverseAnswer:
        return diverse_answer(
            coreset, self.question, self.effort, self.matroid, epsilon, self.max_k
        )


def _whole_or_one_pass(job: DiverseJob) -> Coreset | None:
    """The default: every point if there are few enough, and otherwise StreamCoreset."""
    if job.cells is not None or job.epsilon is not None:
        return _one_pass(job)
    intake, held = Intake(job.metric), []
    pieces, rows = intake.read_all(job.read()), job.question.size()
    if job.question.objective == "min" and not job.matroid:
        rows = min(rows, _HELD_FOR_MIN)
    has_bits = isinstance(job.metric, BitMetric)
    summed = len(job.question.fixed or ()) if job.question.objective == "sum" else 0
    for points in pieces:
        # Bits take eight times the room of their vectors, which say the same.
        held.append((replace(points, coords=points.coords[:, :0]) if has_bits else points).copy())
        size = intake.count * (rows + points.vectors.shape[1])
        if size > _MOST_HELD or intake.count * summed > _MOST_FIXED_PAIRS:
            width = points.coords.shape[1]
            whole = (replace(each, coords=unpack(each.vectors, width)) for each in held)
            return _streamed(job, intake, itertools.chain(whole if has_bits else held, pieces))
    return _whole(job, intake, held)


def _whole(job: DiverseJob, intake: Intake, held: list[Points]) -> Coreset | None:
    if intake.schema is None:
        return None
    return Coreset.of_points(job.metric, intake.schema, Points.concatenate(held))


def _one_pass(job: DiverseJob) -> Coreset | None:
    """StreamCoreset, on the summary's own guesses."""
    intake = Intake(job.metric)
    return _streamed(job, intake, intake.read_all(job.read()))


def _streamed(job: DiverseJob, intake: Intake, pieces: Iterable[Points]) -> Coreset | None:
    sketch = DiversitySketch(job.settings(), intake)
    for points in pieces:
        sketch.add_points(points)
    return sketch.coreset()


def _sequential(job: DiverseJob) -> Coreset | None:
    """SeqCoreset: farthest-first clusters of the whole input, at one scan of it for each."""
    return job.clustering(rounds=1).of_part(InputPart.read(job.read(), job.metric)).coreset()


def _mapreduce(job: DiverseJob) -> Coreset | None:
    """SeqCoreset on each part, and in a second round on their union, so that it stays small."""
    clustering = job.clustering(rounds=2)
    cells = clustering.settings.cells
    union, _ = clustering.of_parts(as_parts(job.read), FAN_IN * cells if cells else LARGEST_COUNT)
    return clustering.of_union(union).coreset()


_BY_NAME: dict[str | None, Callable[[DiverseJob], Coreset | None]] = {
    None: _whole_or_one_pass,
    "sequential": _sequential,
    "one-pass": _one_pass,
    "mapreduce": _mapreduce,
}
