"""Fill numba's cache while the image is built, so that no container waits for a compiler."""

import numpy as np

import kcenter
from kcenter.warmup import warm_up

POINTS = 800
#: Each metric, and each index that the dimensions select.
SPACES = [("haversine", 2), ("euclidean", 2), ("euclidean", 8), ("euclidean", 64)]
SPACES += [("manhattan", 3), ("chebyshev", 12), ("angular", 64)]

warm_up(solver=True)

random = np.random.default_rng(0)
groups = random.choice(["a", "b", "c"], POINTS)
costs = 1 + random.random(POINTS)
quotas = {"a": 2, "b": 2, "c": 2}

for metric, dimensions in SPACES:
    summary = kcenter.Summary(metric, cells=200, diverse=6)
    summary.update(random.random((POINTS, dimensions)), groups=groups, costs=costs)
    for question in ({"k": 5, "outliers": 3}, {"quotas": quotas}, {"budget": 6}):
        summary.solve(**question, time_limit=0.1)

# Embeddings often come in single precision.
kcenter.Summary("angular").update(random.random((POINTS, 64), np.float32))

# What replays and diverse answers add.
points = random.random((POINTS, 2))
for algorithm in ("multi-pass", "kale-one-pass", "kale-two-pass"):
    kcenter.solve(points, quotas=quotas, groups=groups, algorithm=algorithm)
kcenter.solve(points, 5, outliers=3, algorithm="kale-one-pass")
for objective in ("sum", "star", "tree", "cycle", "bipartition"):
    summary.diversify(k=4, objective=objective, time_limit=0.1)
