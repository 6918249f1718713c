"""What each algorithm promises, written apart from the product's own table, and problems for it."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

import kcenter
from tests.core.brute_force import (
    MATROID_LIMITS,
    STREAM_LIMITS,
    Problem,
    distances,
    random_problem,
    robust_radius,
)

EVERY_LIMIT = (*STREAM_LIMITS, *MATROID_LIMITS)
ONE_MATROID = ("k", "quotas", "quotas+k", "others", "nested", "tags", "linear", "graphic")
EXTRAS = frozenset({"outliers", "eligible", "fixed"})
#: Stored points are counted at this ε, where every stream's bound is below the large input's size.
LARGE_EPSILON = 2.0


@dataclass(frozen=True)
class Contract:
    name: str
    #: Without outliers and with them. ε is added, unless `plus_epsilon` is false.
    factors: tuple[float, float]
    limits: tuple[str, ...] = EVERY_LIMIT
    extras: frozenset = EXTRAS
    #: Calls of the source, the one that measures included; `None` where the data decides.
    passes: int | None = 1
    reads_once: bool = True
    #: Whether its radius is exact when it may read as often as it likes, and when only once.
    exact: tuple[bool, bool] = (True, True)
    #: The most points that it holds, from r centers, z outliers, `cells` and n; `None` if untold.
    stored: Callable[[int, int, int, int], float] | None = None
    plus_epsilon: bool = True
    extraction: str | None = None

    def __str__(self):
        return " ".join(filter(None, [self.name, self.extraction]))

    def settings(self, **more):
        return {"algorithm": self.name, "extraction": self.extraction} | more

    def factor(self, problem, epsilon):
        outliers = bool(problem.question.get("outliers"))
        if self.name == "mapreduce" and is_plain(problem) and not outliers:
            return 2 + epsilon
        return self.factors[outliers] + epsilon * self.plus_epsilon

    def takes(self, limit, extras):
        return limit in self.limits and set(extras) <= self.extras


def is_plain(problem):
    """Whether k is the only limit, and any point may be a center."""
    given = {*problem.question, *problem.python_only} - {"outliers"}
    return given == {"k"} and np.all(problem.columns.get("eligible", True))


def everything(r, z, cells, n):
    return n


def guesses(factor, span=None):
    """Guesses a step of about 1 + ε/factor apart. Stream-strapping keeps a span of O(factor/ε)."""
    step = LARGE_EPSILON / factor
    return 1.2 * math.log(span or 100 / step) / math.log1p(step)


def _kale_one_pass(extraction, factors):
    def stored(r, z, cells, n):
        return guesses(factors[z > 0]) * (r + r * r + (r + 1) * z)

    limits, extras = (*ONE_MATROID, "budget"), EXTRAS - {"fixed"}
    return Contract(
        "kale-one-pass", factors, limits, extras, 2, True, (True, False), stored, True, extraction
    )


_K_AND_OUTLIERS = {"limits": ("k",), "extras": frozenset({"outliers"}), "exact": (True, False)}
CONTRACTS = [
    Contract("one-pass", (3, 3), exact=(False, False)),
    Contract("multi-pass", (3, 3), passes=None, reads_once=False),
    Contract(
        "gonzalez", (2, 2), ("k",), frozenset({"fixed"}), stored=everything, plus_epsilon=False
    ),
    Contract(
        "chen", (3, 3), ONE_MATROID, EXTRAS - {"outliers"}, stored=everything, plus_epsilon=False
    ),
    Contract("sequential", (3, 3), stored=everything),
    Contract("exact", (1, 1), stored=everything),
    Contract("mapreduce", (3, 3), passes=2, reads_once=False, stored=everything),
    Contract(
        "doubling", (3, 3), passes=2, stored=lambda r, z, cells, n: cells + r, **_K_AND_OUTLIERS
    ),
    _kale_one_pass("efficient", (17, 51)),
    _kale_one_pass("brute-force", (7, 15)),
    Contract(
        "kale-two-pass",
        (3, 3),
        (*ONE_MATROID, "budget"),
        frozenset({"eligible"}),
        passes=3,
        reads_once=False,
        stored=lambda r, z, cells, n: guesses(3, span=1e9) * (r + r * r),
    ),
    Contract(
        "mk-outliers",
        (4, 4),
        passes=2,
        stored=lambda r, z, cells, n: guesses(4) * (r + (r + 1) * z),
        **_K_AND_OUTLIERS,
    ),
]


def only(problem, extras):
    """The problem, less the outliers, ineligible points or fixed centers not among `extras`."""
    columns, question = (
        {name: value for name, value in given.items() if name not in EXTRAS - extras}
        for given in (problem.columns, problem.question)
    )
    return replace(problem, columns=columns, question=question)


@cache
def small_problem(seed, limit, extras):
    """A dozen points at most, and their optimum."""
    problem = only(random_problem(seed, limit), extras)
    return problem, problem.optimum()


@cache
def clustered_problem(seed, limit, extras):
    """30 to 60 points in tight clusters, which a coreset thins, and their optimum."""
    rng = np.random.default_rng([seed, 1])
    size, clusters = int(rng.integers(30, 61)), int(rng.integers(8, 13))
    problem = only(random_problem(seed, limit, size), extras)
    spread = 10.0 ** rng.uniform(-3, -0.5)
    middles = rng.uniform(-60, 60, (clusters, 2))
    X = middles[rng.integers(clusters, size=size)] + rng.normal(0, spread, (size, 2))
    columns, question = dict(problem.columns), dict(problem.question)
    if "fixed" in question:
        question["fixed"] = [(X[0] * 0.9).tolist()]
    # Either way, no allowed set has more than three centers.
    if "budget" in question:
        columns["costs"], question["budget"] = rng.integers(3, 9, size) / 10, 1.1
    else:
        question["k"] = min(question.get("k", 3), 3)
    problem = replace(problem, X=X, columns=columns, question=question)
    return problem, _optimum_of_three(problem)


def _optimum_of_three(problem):
    alone = [row for row in range(len(problem.X)) if _may_open(problem, row)]
    sets = np.array(list(itertools.combinations_with_replacement(alone, 3)), int).reshape(-1, 3)
    nearest = np.minimum(problem.between[sets].min(1), problem.to_fixed)
    spare = np.full(len(sets), problem.question.get("outliers", 0))
    for _ in range(spare.max(initial=0)):
        farthest = nearest.argmax(1)
        fits = problem.weights[farthest] <= spare
        nearest[fits, farthest[fits]] = 0
        spare -= fits * problem.weights[farthest]
    radii = nearest.max(1)
    allowed = (radii[at] for at in np.argsort(radii) if problem.allows(set(sets[at])))
    none = problem.radius([]) if problem.allows([]) else math.inf
    return min(next(allowed, math.inf), none)


def _may_open(problem, row):
    return problem.columns["eligible"][row] if "eligible" in problem.columns else True


def with_unused_columns(problem, seed, labelling):
    """The same problem, with every column that its question does not use."""
    rng, size, question = np.random.default_rng([seed, 2]), len(problem.X), problem.question
    unused = {
        "ids": [f"p{row}" for row in range(size)],
        "fields": [{"row": row} for row in range(size)],
        "costs": rng.integers(9, size=size) / 2,
    }
    if not question.get("outliers"):
        unused["weights"] = rng.integers(1, 10**9, size)
    if not problem.columns.keys() & {"groups", "tags"}:
        unused |= {
            "groups": {"groups": [(rng.choice(["a", "b"]), f"g{row}") for row in range(size)]},
            "tags": {
                "tags": [
                    rng.choice(list("abcd"), n, False).tolist() for n in rng.integers(4, size=size)
                ]
            },
        }[labelling]
    return replace(problem, columns=unused | problem.columns)


@cache
def large_input(size):
    """Points whose spread grows as they come, so that a stream keeps outgrowing its guesses."""
    rng = np.random.default_rng(size)
    X = rng.normal(size=(size, 2)) * np.geomspace(1e-3, 1e3, size)[:, None]
    return X, {"groups": rng.choice(["a", "b"], size), "costs": rng.uniform(1, 2, size)}


class CountedSource:
    """Points in batches, which counts the passes that are started."""

    def __init__(self, X, columns, batches=3):
        self.passes = 0
        self._batches = [
            kcenter.Batch(
                X[rows], **{name: [c[row] for row in rows] for name, c in columns.items()}
            )
            for rows in np.array_split(np.arange(len(X)), batches)
        ]

    def __call__(self):
        self.passes += 1
        return iter(self._batches)


def many_distances(metric, a, b):
    """`distances` by SciPy, which needs no array of all the differences."""
    if metric == "haversine":
        return distances(metric, a, b)
    if metric == "angular":
        a, b = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (a, b))
        return 2 * np.arctan2(cdist(a, b), cdist(a, -b))
    return cdist(a, b, metric.replace("manhattan", "cityblock"))


def euclidean_radius(X, rows, outliers):
    nearest = np.linalg.norm(X[:, None] - X[rows], axis=2).min(1)
    return robust_radius(nearest, np.ones(len(X), int), outliers)


def solve_in_batches(problem: Problem, batches, **settings):
    source = CountedSource(problem.X, problem.columns, batches)
    question = kcenter.Question(**problem.question)
    return kcenter.solve_source(source, question, metric=problem.metric, **settings)
