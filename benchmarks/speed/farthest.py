"""Thousands of centers from an array, beside fpsample, a NumPy loop and FAISS's k-means."""

import faiss
import fpsample
import numpy as np
from scipy.spatial import KDTree

import kcenter
from benchmarks.measure import peak_megabytes, timed
from benchmarks.speed.inputs import in_space, numpy_loop, quickest
from benchmarks.speed.report import Run
from benchmarks.speed.sentences import embeddings

_K, _MANY, _MANY_K = 1000, 200_000, 10_000
#: FAISS's default is 25. Fewer make it quicker, which is the harder comparison.
_ITERATIONS = 3


def run(data, report):
    _on_the_globe(in_space(data.cities().X), report)
    _on_embeddings(embeddings(), report)
    _beside_k_means(embeddings(), report)


def _on_the_globe(X, report):
    single = X.astype(np.float32)

    def measured(name, rows, seconds):
        radius = float(KDTree(X[rows]).query(X)[0].max())
        return report.show(Run(name, len(X) / seconds, radius))

    for k in (2000, 20_000):
        # Its tree's height is tuned for it.
        tries = (
            quickest(lambda k=k, h=h: fpsample.bucket_fps_kdline_sampling(single, k, h, 0))
            for h in (6, 7, 8, 9)
        )
        peer = measured(f"fpsample, k={k:,}", *min(tries, key=lambda outcome: outcome[1]))
        answer, seconds = quickest(lambda k=k: kcenter.solve(X, k, algorithm="gonzalez"), 5)
        report.faster(measured(f"gonzalez, cities, k={k:,}", answer.indices, seconds), peer, 1)


def _radius(X, rows):
    """The largest angle from a unit vector to the nearest of these."""
    parts = np.array_split(X, len(X) // 2000)
    return float(np.arccos(min((part @ X[rows].T).max(1).min() for part in parts)))


def _on_embeddings(X, report):
    rows, seconds = quickest(lambda: numpy_loop(X, _K))
    peer = report.show(Run("the NumPy loop, k=1,000", len(X) / seconds, _radius(X, rows)))
    for algorithm, times, repeats in (("gonzalez", 5, 5), (None, 0.2, 2)):
        answer, seconds = quickest(
            lambda name=algorithm: kcenter.solve(X, _K, metric="angular", algorithm=name), repeats
        )
        name, radius = f"{algorithm or 'the default'}, embeddings", _radius(X, answer.indices)
        report.faster(report.show(Run(name, len(X) / seconds, radius, answer.ratio)), peer, times)
    report.at_most("the default's radius over the loop's", radius / peer.radius, 0.95)


def _beside_k_means(few, report):
    random = np.random.default_rng(0)
    first, second = few[random.integers(len(few), size=(2, _MANY))]
    X = first + second * random.random((_MANY, 1), np.float32)
    X /= np.linalg.norm(X, axis=1, keepdims=True)

    def quick():
        return kcenter.solve(X, _MANY_K, metric="angular", effort="quick")

    def k_means():
        model = faiss.Kmeans(
            X.shape[1], _MANY_K, niter=_ITERATIONS, spherical=True, min_points_per_centroid=1
        )
        model.train(X)
        return faiss.knn(model.centroids, X, 1)[1].ravel()

    faiss.omp_set_num_threads(1)
    (answer, seconds), (rows, theirs) = timed(quick), timed(k_means)
    peer = report.show(Run("FAISS k-means, snapped", len(X) / theirs, _radius(X, rows)))
    radius = _radius(X, answer.indices)
    ours = report.show(Run("quick, 200,000 × 384", len(X) / seconds, radius, answer.ratio))
    report.faster(ours, peer, 1)
    report.at_most("quick's radius over that of k-means", radius / peer.radius, 1)
    report.at_most("quick's megabytes beside the input", peak_megabytes(quick), 500)
