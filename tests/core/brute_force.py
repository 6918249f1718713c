"""Small random problems and their optima, from the definitions and with no code of the product."""

import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

import kcenter

METRICS = ["euclidean", "manhattan", "chebyshev", "haversine", "angular"]
STREAM_LIMITS = [
    "k",
    "quotas",
    "quotas+k",
    "others",
    "budget",
    "nested",
    "tags",
    "at_least",
    "tags+at_least",
    "everything",
]
MATROID_LIMITS = ["linear", "graphic", "graphic+budget", "linear+quotas"]


def distances(metric, a, b):
    a, b = np.asarray(a, float)[:, None], np.asarray(b, float)[None]
    if metric == "haversine":
        a, b = np.radians(a), np.radians(b)
        sines = np.sin((a - b) / 2) ** 2
        half = sines[..., 0] + np.cos(a[..., 0]) * np.cos(b[..., 0]) * sines[..., 1]
        return 2 * 6371.0088 * np.arcsin(np.sqrt(np.minimum(half, 1)))
    if metric == "angular":
        a, b = (x / np.linalg.norm(x, axis=2, keepdims=True) for x in (a, b))
        return 2 * np.arctan2(np.linalg.norm(a - b, axis=2), np.linalg.norm(a + b, axis=2))
    order = {"euclidean": 2, "manhattan": 1, "chebyshev": np.inf}[metric]
    return np.linalg.norm(a - b, order, axis=2)


def robust_radius(nearest, weights, outliers):
    order = np.argsort(-nearest)
    kept = order[np.cumsum(np.asarray(weights)[order]) > outliers]
    return float(nearest[kept[0]]) if len(kept) else 0.0


def at_most(a, b):
    return a <= b + 1e-9 * max(abs(b), 0.01)


def is_forest(edges):
    parent = {}

    def root(node):
        while node in parent:
            node = parent[node]
        return node

    for a, b in edges:
        if root(a) == root(b):
            return False
        parent[root(a)] = root(b)
    return True


@dataclass
class Problem:
    metric: str
    X: np.ndarray
    columns: dict
    question: dict
    independent: object = None
    python_only: dict = field(default_factory=dict)

    def __post_init__(self):
        self.weights = self.columns.get("weights", np.ones(len(self.X), int))
        self.between = distances(self.metric, self.X, self.X)
        fixed = self.question.get("fixed")
        self.to_fixed = np.full(len(self.X), np.inf)
        if fixed:
            self.to_fixed = distances(self.metric, self.X, fixed).min(1)

    def radius(self, centers):
        nearest = self.between[:, list(centers)].min(1, initial=np.inf)
        outliers = self.question.get("outliers", 0)
        return robust_radius(np.minimum(nearest, self.to_fixed), self.weights, outliers)

    def slots(self, row):
        """Each way in which a point can be counted, as its keys from the top level down."""
        if "tags" in self.columns:
            return [[tag] for tag in self.columns["tags"][row]] or [[]]
        group = self.columns["groups"][row] if "groups" in self.columns else ()
        path = (group,) if isinstance(group, str) else group
        return [["/".join(path[: depth + 1]) for depth in range(len(path))]]

    def counts_fit(self, slots):
        quotas = self.question.get("quotas")
        counts = {}
        for key in itertools.chain(*slots):
            counts[key] = counts.get(key, 0) + 1
        if any(counts.get(key, 0) < n for key, n in self.question.get("at_least", {}).items()):
            return False
        if not quotas:
            return True
        unlisted = quotas.get("*", math.inf if "k" in self.question else 0)
        limit = {key: quotas.get(key, math.inf if "/" in key else unlisted) for key in counts}
        return all(slots) and all(counts[key] <= limit[key] for key in counts)

    def allows(self, centers):
        question, centers = self.question, list(centers)
        if len(set(centers)) < len(centers) or len(centers) > question.get("k", math.inf):
            return False
        if "eligible" in self.columns and not self.columns["eligible"][centers].all():
            return False
        if (
            "budget" in question
            and self.columns["costs"][centers].sum() > question["budget"] + 1e-9
        ):
            return False
        if self.independent and not self.independent(centers):
            return False
        return any(map(self.counts_fit, itertools.product(*map(self.slots, centers))))

    def allowed_sets(self):
        """Smallest first. A set that breaks an upper limit has no superset that meets it."""
        upper = replace(self, question=self.question | {"at_least": {}})
        sets = [()]
        while sets := list(filter(upper.allows, sets)):
            yield from filter(self.allows, sets) if self.question.get("at_least") else sets
            sets = [(*s, row) for s in sets for row in range(max(s, default=-1) + 1, len(self.X))]

    def optimum(self):
        """The least radius; infinite if no set is allowed."""
        return min(map(self.radius, self.allowed_sets()), default=math.inf)

    def solve(self, **more):
        given = self.columns | self.question | self.python_only | {"metric": self.metric}
        return kcenter.solve(self.X, **(given | more))

    def summary(self, rng, **settings):
        """A summary of the points in order, split at random into batches and partitions."""
        parts = []
        cuts = 0 if self.python_only else rng.integers(3)
        for rows in np.split(np.arange(len(self.X)), np.sort(rng.integers(len(self.X), size=cuts))):
            part = kcenter.Summary(self.metric, **self.python_only, **settings)
            for batch in np.array_split(rows, rng.integers(1, 4)):
                columns = {name: [c[row] for row in batch] for name, c in self.columns.items()}
                part.update(self.X[batch], **columns)
                if not self.python_only and rng.random() < 0.3:
                    part = kcenter.Summary.from_bytes(part.to_bytes())
            parts.append(part)
        if len(parts) > 1 and rng.random() < 0.5:
            return kcenter.Summary.union(parts)
        for part in parts[1:]:
            parts[0].merge(part)
        return parts[0]

    def check(self, answer, optimum):
        """Assert all that an answer promises, and return its true radius."""
        assert self.allows(answer.indices)
        assert answer.points == len(self.X)
        for center, row in zip(answer.centers, answer.indices, strict=True):
            assert center.coords == self.X[row].tolist()
            assert center.id == (
                self.columns["ids"][row] if "ids" in self.columns else str(row + 1)
            )
            assert center.fields == (
                self.columns["fields"][row] if "fields" in self.columns else {}
            )
        if "tags" in self.columns:
            assert self.counts_fit([[c.group] if c.group else [] for c in answer.centers])
        true_radius = self.radius(answer.indices)
        assert at_most(answer.lower_bound, optimum)
        assert at_most(true_radius, answer.radius)
        assert answer.lower_bound <= answer.radius
        if answer.exact:
            assert at_most(answer.radius, true_radius)
        if "fixed" not in self.question:
            spared = self.weights.sum() - sum(center.size for center in answer.centers)
            assert 0 <= spared <= self.question.get("outliers", 0)
        return true_radius


def random_points(rng, metric, size):
    if metric == "haversine":
        X = np.column_stack([rng.uniform(-90, 90, size), rng.uniform(-180, 180, size)])
        return X if rng.random() < 0.5 else (X / 90).round() * 90
    width = rng.choice([1, 2, 3, 5, 30]) + (metric == "angular")
    shape = rng.integers(3)
    if shape == 0:
        return rng.integers(1, 4, (size, width)).astype(float)
    X = rng.normal(size=(size, width))
    if shape == 1:
        X = X * 0.05 + rng.normal(size=(4, width))[rng.integers(4, size=size)]
    return X * 10.0 ** rng.integers(-2, 6)


def random_problem(seed, limit, size=None, extras=True):
    rng = np.random.default_rng([seed, *limit.encode()])
    metric = METRICS[seed % len(METRICS)]
    size = size or int(rng.integers(6, 12))
    X, columns, question, independent, python_only = (
        random_points(rng, metric, size),
        {},
        {},
        None,
        {},
    )
    parts = set(limit.split("+"))
    if limit == "everything":
        parts = {"nested", "k", "budget", "at_least"}

    def small():
        return int(rng.integers(3))

    def pick(letters):
        return rng.choice(list(letters), size).tolist()

    if "tags" in parts:
        columns["tags"] = [rng.choice(list("abc"), small(), False).tolist() for _ in range(size)]
    elif "nested" in parts:
        columns["groups"] = list(zip(pick("ab"), pick("xy"), strict=True))
    elif parts & {"quotas", "others", "at_least"}:
        columns["groups"] = pick("abcdef" if "others" in parts else "abc")
    if parts & {"quotas", "tags", "nested"}:
        question["quotas"] = {"a": 1 + small() // 2, "b": small()}
    if "nested" in parts:
        question["quotas"] |= {"a/x": small(), "b/y": 1}
    if "others" in parts:
        question["quotas"] = {"*": 1, "a": small()}
    if "k" in parts or limit == "at_least" or ("others" in parts and seed % 2):
        question["k"] = 1 + small() + ("at_least" in parts)
    if "at_least" in parts:
        question["at_least"] = {"a": small(), "b/y" if "nested" in parts else "b": small() // 2}
    if "budget" in parts:
        columns["costs"] = rng.integers(rng.integers(2), 9, size) / 10
        question["budget"] = int(rng.integers(2, 14)) / 10
    if "linear" in parts:
        vectors = rng.integers(-1, 2, (size, 3))
        python_only["matroid"] = kcenter.LinearMatroid(vectors)

        def independent(rows):
            return not rows or np.linalg.matrix_rank(vectors[rows]) == len(rows)

    if "graphic" in parts:
        edges = rng.integers(4, size=(size, 2))

        def independent(rows):
            return is_forest(edges[rows].tolist())

        python_only["matroid"] = independent
    if rng.random() < 0.6:
        question["outliers"] = int(rng.integers(1, 4))
    if extras and rng.random() < 0.3:
        columns["weights"] = rng.integers(1, 4, size)
    if extras and rng.random() < 0.3:
        columns["eligible"] = rng.random(size) < 0.7
    if extras and rng.random() < 0.25:
        question["fixed"] = (X[rng.integers(size, size=1 + small() // 2)] * 0.9).tolist()
    return Problem(metric, X, columns, question, independent, python_only)
