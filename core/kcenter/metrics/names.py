"""The names of the built-in metrics. Importing them loads nothing else."""

from kcenter.errors import InputError

METRICS = ("euclidean", "manhattan", "chebyshev", "haversine", "angular")


def canonical(name: str) -> str:
    """The metric's own name. Cosine distance is no metric, so `cosine` means the angle."""
    if name == "cosine":
        return "angular"
    if name not in METRICS:
        raise InputError(f"There is no metric {name!r}; choose from {', '.join(METRICS)}.")
    return name
