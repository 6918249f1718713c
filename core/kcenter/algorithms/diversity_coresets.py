"""The three coresets for diversity of Ceccarello, Pietracaprina and Pucci, "A General Coreset-Based
Approach to Diversity Maximization under Matroid Constraints".

Each reads its source once. With `epsilon`, each keeps a set within 1 − ε of the optimum.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass

from kcenter.algorithms.names import CORESETS
from kcenter.algorithms.steps.clustering import Clustering, Deadline
from kcenter.algorithms.steps.parts import FAN_IN, InputPart, as_parts
from kcenter.answer import DiverseAnswer
from kcenter.batch import Source
from kcenter.constraints.matroid import Matroid
from kcenter.coreset import Coreset
from kcenter.diversity.pipeline import diverse_answer, require_one_matroid
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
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
        require_one_matroid(self.question, self.matroid)
        if self.epsilon is not None and not 0 < amount("epsilon", self.epsilon) < 1:
            raise InputError(f"For diversity, epsilon must be between 0 and 1, not {self.epsilon}.")
        self.settings()

    def settings(self, rounds: int = 1) -> DiversitySettings:
        """The settings of a coreset that may lose its share of ε, as one of so many `rounds`."""
        k, cells = self.question.size(), self.cells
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
        coreset = _BY_NAME[algorithm](self)
        return diverse_answer(coreset, self.question, self.effort, self.matroid, self.epsilon)


def _whole_or_one_pass(job: DiverseJob) -> Coreset | None:
    """The default: every point if there are few enough, and otherwise StreamCoreset."""
    if job.cells is not None or job.epsilon is not None:
        return _one_pass(job)
    intake, held = Intake(job.metric), []
    pieces, rows = intake.read_all(job.read()), job.question.size()
    if job.question.objective == "min" and not job.matroid:
        rows = min(rows, _HELD_FOR_MIN)
    for points in pieces:
        held.append(points.copy())
        if intake.count * (rows + points.vectors.shape[1]) > _MOST_HELD:
            return _streamed(job, intake, itertools.chain(held, pieces))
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
