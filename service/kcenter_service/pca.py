"""Principal component analysis: the plane in which points of many dimensions are best seen."""

import numpy as np

from kcenter.arrays import Floats

#: So many points fix the plane well enough for a picture.
_SAMPLE_POINTS = 2000


def principal_plane(vectors: Floats) -> Floats:
    """The first two principal axes, as columns; a column is 0 where there is no such axis."""
    sample = vectors[:: len(vectors) // _SAMPLE_POINTS + 1]
    axes = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False)[2][:2]
    # Either sign would do, and a live picture must not flip from one update to the next.
    axes *= np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None]
    plane: Floats = axes.T @ np.eye(len(axes), 2)
    return plane
