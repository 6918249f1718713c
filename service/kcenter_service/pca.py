"""Principal component analysis: the plane in which points of many dimensions are best seen."""

import numpy as np

from kcenter.arrays import Array, Floats

#: So many points fix the plane well enough for a picture.
_SAMPLE_POINTS = 2000
#: Fewer are taken if they would have more coordinates than this, which would take seconds.
_SAMPLE_COORDINATES = 2**20


def bits_in_space(bits: Array, metric: str | None) -> Floats:
    """Rows of bits as vectors, no two of which are farther apart than `bit_length` says."""
    vectors = np.array(bits, float)
    if metric == "jaccard":
        vectors /= np.sqrt(np.maximum(vectors.sum(1, keepdims=True), 1))
    return vectors


def bit_length(distance: float, metric: str | None) -> float:
    """The longest that a distance between bits is in that space.

    The cosine of two sets is at least their Jaccard similarity, and a squared chord is 2 - 2 cos.
    """
    return float(np.sqrt(2 * distance if metric == "jaccard" else distance))


def principal_plane(vectors: Floats) -> Floats:
    """The first two principal axes, as columns; a column is 0 where there is no such axis."""
    most = min(_SAMPLE_POINTS, max(_SAMPLE_COORDINATES // vectors.shape[1], 3))
    sample = vectors[:: len(vectors) // most + 1]
    axes = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False)[2][:2]
    # Either sign would do, and a live picture must not flip from one update to the next.
    axes *= np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None]
    plane: Floats = axes.T @ np.eye(len(axes), 2)
    return plane
