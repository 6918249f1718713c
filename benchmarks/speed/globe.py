"""Three million city-like points, beside samplers and stream clusterers."""

import fpsample
import numpy as np
from river.cluster import STREAMKMeans
from scipy.spatial import KDTree
from sklearn.cluster import Birch, MiniBatchKMeans

from benchmarks.measure import BATCH, timed
from benchmarks.speed.inputs import K, city_like, quickest, summarised
from benchmarks.speed.report import Run

#: The slow peers are timed on this many of the points.
_FEW = 100_000


def run(data, report):
    degrees, space, continents = city_like(data)
    ours = report.show(summarised("kcenter, 3 dimensions", space))
    report.at_most("certified ratio in 3 dimensions", ours.ratio, 1.15)
    report.plotted.append(ours)
    for cells in (256, 1024):
        report.plotted.append(
            report.show(summarised(f"kcenter, {cells:,} cells", space, cells=cells))
        )
    on_globe = report.show(
        summarised("kcenter, with groups", degrees, "haversine", groups=continents)
    )

    for name, peer, size, against, times in (
        ("fpsample", _fpsample, len(space), ours, 3),
        ("MiniBatchKMeans", _mini_batch, len(space), ours, 2),
        ("Birch", _birch, _FEW, on_globe, 50),
        ("STREAMKMeans", _stream_k_means, _FEW, on_globe, 50),
    ):
        kept, seconds = peer(space[:size])
        theirs = report.show(Run(name, size / seconds, _radius(kept, space[:size])))
        report.plotted.append(theirs)
        report.faster(against, theirs, times)


def _radius(kept, X):
    """The radius of k of a peer's representatives, taken farthest-first."""
    nearest, centers = np.full(len(kept), np.inf), []
    for _ in range(K):
        centers.append(kept[nearest.argmax()])
        nearest = np.minimum(nearest, np.linalg.norm(kept - centers[-1], axis=1))
    return float(KDTree(centers).query(X)[0].max())


def _fpsample(X):
    single = X.astype(np.float32)
    # Its tree's height is tuned for it.
    tries = (
        quickest(lambda h=h: fpsample.bucket_fps_kdline_sampling(single, 4096, h, 0), 1)
        for h in (7, 8, 9)
    )
    rows, seconds = min(tries, key=lambda outcome: outcome[1])
    return X[rows], seconds


def _in_batches(model, X):
    for start in range(0, len(X), BATCH):
        model.partial_fit(X[start : start + BATCH])
    return model


def _mini_batch(X):
    model, seconds = quickest(lambda: _in_batches(MiniBatchKMeans(100, random_state=0), X), 2)
    return model.cluster_centers_, seconds


def _birch(X):
    model, seconds = timed(_in_batches, Birch(threshold=100, n_clusters=None), X)
    return model.subcluster_centers_, seconds


def _stream_k_means(X):
    model, rows = STREAMKMeans(chunk_size=1000, n_clusters=K, seed=0), X.tolist()
    _, seconds = timed(lambda: [model.learn_one(dict(enumerate(row))) for row in rows])
    return np.array(
        [[center[axis] for axis in range(3)] for center in model.centers.values()]
    ), seconds
