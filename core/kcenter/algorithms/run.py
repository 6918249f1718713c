"""From an algorithm's name to its code, which is loaded only when it is named."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module

from kcenter.algorithms.names import TRAITS
from kcenter.algorithms.steps.job import Job
from kcenter.algorithms.steps.parts import InputPart, as_parts
from kcenter.answer import Answer
from kcenter.errors import InputError
from kcenter.points.weights import total_of
from kcenter.solver.solution import CUT_SHORT


def run(job: Job) -> Answer:
    """The algorithm `a-b` is the function `a_b` of the module `a_b` in this package."""
    name = job.algorithm or ("one-pass" if job.once else "best")
    if job.question.has_share and _needs_outlier_weight(name, job):
        job = job.resolved(_count_weight(name, job))
    name = name.replace("-", "_")
    answer: Answer = getattr(import_module(f"{__package__}.{name}"), name)(job)
    # The best of several attempts may be from before the time ran out.
    if job.effort.cut_short and CUT_SHORT not in answer.warnings:
        answer.warnings.append(CUT_SHORT)
    return answer


def _needs_outlier_weight(name: str, job: Job) -> bool:
    if name == "one-pass":
        return job.epsilon is not None
    return name in TRAITS and TRAITS[name].needs_outlier_weight


def _count_weight(name: str, job: Job) -> float:
    """The total weight, by a pass of its own."""
    if job.once:
        what = "one-pass with epsilon" if name == "one-pass" else name
        raise InputError(
            f"{what} must know the outliers' weight before it reads, and these points can be "
            f"read only once: give outliers as a number, not {job.question.outliers}."
        )
    return as_parts(job.read).reduce(job.metric, _weight_of, _total)


def _total(weights: Sequence[float]) -> float:
    return sum(weights)


def _weight_of(part: InputPart) -> float:
    return 0 if part.points is None else total_of(part.points.weights)
