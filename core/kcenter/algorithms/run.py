"""From an algorithm's name to its code, which is loaded only when it is named."""

from __future__ import annotations

from importlib import import_module

from kcenter.algorithms.job import Job
from kcenter.answer import Answer


def run(job: Job) -> Answer:
    """The algorithm `a-b` is the function `a_b` of the module `a_b` in this package."""
    name = (job.algorithm or ("one-pass" if job.once else "best")).replace("-", "_")
    answer: Answer = getattr(import_module(f"{__package__}.{name}"), name)(job)
    return answer
