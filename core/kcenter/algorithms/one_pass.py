"""One pass: the service's own summary and solver, on any source."""

from kcenter.algorithms.steps.job import Job
from kcenter.answer import Answer
from kcenter.solver.pipeline import answer_from
from kcenter.summary.ladder_sketch import LadderSketch


def one_pass(job: Job) -> Answer:
    """Read the source once. The radius is the summary's bound, not the exact one.

    With `epsilon`, under k or quotas, this is the one-pass 3 + ε algorithm of Pietracaprina,
    Pucci and Soldà, "Coreset-based Strategies for Robust Center-type Problems".
    """
    settings = job.settings()
    sketch = LadderSketch(settings)
    for batch in job.read():
        sketch.add(batch)
    sizes = settings.max_k, settings.epsilon
    return answer_from(sketch.coreset(), job.question, job.effort, job.matroid, *sizes, job.sites)
