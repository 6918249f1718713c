"""The names of the built-in metrics. Importing them loads nothing else."""

from kcenter.errors import InputError

#: The metrics whose points are rows of 0s and 1s.
BIT_METRICS = ("jaccard", "hamming")
METRICS = ("euclidean", "manhattan", "chebyshev", "haversine", "angular", *BIT_METRICS)


def canonical(name: str) -> str:
    """The metric's own name. Cosine distance is no metric, so `cosine` means the angle."""
    if name == "cosine":
        return "angular"
    if name == "tanimoto":
        return "jaccard"
    if name not in METRICS:
        raise InputError(f"There is no metric {name!r}; choose from {', '.join(METRICS)}.")
    return name
