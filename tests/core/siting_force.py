"""Small siting problems and their optima, from the definitions and with no code of the product."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

import kcenter
from tests.core.brute_force import METRICS, distances, is_forest, random_points

LIMITS = ["none", "quotas", "budget", "at_least", "tags", "attributes", "all fields", "matroid"]
TABLES = ["squared", "random", "rectangular", "holes"]


@dataclass
class Siting:
    """`between` is demand × sites. The columns are the sites'."""

    between: np.ndarray
    to_fixed: np.ndarray
    weights: np.ndarray
    columns: dict
    limits: dict
    #: The arguments that give the points, the sites and the distances.
    X: object
    data: dict

    def keys(self, site):
        """Each way in which a site can be counted."""
        columns = self.columns
        own = [columns["groups"][site]] if "groups" in columns else []
        own += [f"{name}:{values[site]}" for name, values in columns.get("attributes", {}).items()]
        return [[*own, tag] for tag in columns["tags"][site]] if "tags" in columns else [own]

    def allows(self, sites):
        limits, sites = self.limits, list(sites)
        if len(set(sites)) < len(sites) or len(sites) > limits.get("k", math.inf):
            return False
        if "eligible" in self.columns and not self.columns["eligible"][sites].all():
            return False
        if "budget" in limits and self.columns["costs"][sites].sum() > limits["budget"] + 1e-9:
            return False
        if "matroid" in limits and not limits["matroid"](sites):
            return False
        for keys in itertools.product(*map(self.keys, sites)):
            counts = Counter(itertools.chain(*keys))
            fits = all(counts[key] <= most for key, most in limits.get("quotas", {}).items())
            if fits and all(counts[key] >= n for key, n in limits.get("at_least", {}).items()):
                return True
        return False

    def allowed_sets(self):
        count = self.between.shape[1]
        sizes = range(min(count, self.limits.get("k", count)) + 1)
        sets = (each for size in sizes for each in itertools.combinations(range(count), size))
        return filter(self.allows, sets)

    def nearest(self, sites):
        return np.minimum(self.between[:, list(sites)].min(1, initial=np.inf), self.to_fixed)

    def radius(self, sites, outliers):
        nearest = self.nearest(sites)
        order = np.argsort(-nearest)
        kept = order[np.cumsum(self.weights[order]) > outliers * (1 + 1e-9)]
        return float(nearest[kept[0]]) if len(kept) else 0.0

    def covered(self, sites, radius):
        return self.weights[self.nearest(sites) <= radius].sum()

    def some_radius(self, rng):
        """One between two of the distances, so that rounding decides nothing."""
        known = np.unique(np.append(self.between[self.between < np.inf], 0))
        return known[int(rng.uniform(0.1, 0.8) * len(known))] * 1.0001 + 1e-6

    def ask(self, function, **question):
        given = self.data | self.columns | self.limits | question
        return function(self.X, weights=self.weights, **given)

    def ask_summary(self, name, rng, cells, **question):
        """From two summaries of the points, which have each been stored."""
        data, parts = dict(self.data), []
        metric, sites = data.pop("metric"), data.pop("sites", None)
        for rows in np.array_split(np.arange(len(self.X)), 2):
            own = {} if sites is not None else {n: _rows(c, rows) for n, c in self.columns.items()}
            part = kcenter.Summary(metric, cells)
            for some in np.array_split(np.arange(len(rows)), 2):
                columns = {name: _rows(column, some) for name, column in own.items()}
                part.update(self.X[rows[some]], weights=self.weights[rows[some]], **columns)
            parts.append(kcenter.Summary.from_bytes(part.to_bytes()))
        whole = kcenter.Summary.union(parts) if rng.random() < 0.5 else parts[0].merge(parts[1])
        if sites is not None:
            data["sites"] = kcenter.Batch(sites, **self.columns)
        return getattr(whole, name)(**(data | self.limits | question))


def _rows(column, rows):
    if isinstance(column, dict):
        return {name: _rows(each, rows) for name, each in column.items()}
    return [column[row] for row in rows]


def random_siting(seed, limit, kind):
    """`kind` is "points", "sites" or one of `TABLES`. The limits lack k."""
    rng = np.random.default_rng([seed, *limit.encode(), *kind.encode()])
    size = int(rng.integers(6, 14 if kind in ("sites", "rectangular", "holes") else 9))
    count = size if size < 9 and kind not in ("sites", "rectangular") else int(rng.integers(3, 8))
    X, between, to_fixed, data = _distances(rng, METRICS[seed % len(METRICS)], kind, size, count)
    weights = [
        np.ones(size, int),
        rng.integers(4, size=size),
        rng.integers(30, size=size) / 10,
        rng.random(size) * (rng.random(size) < 0.7),
    ][rng.integers(4)]
    weights[rng.integers(size)] = 2
    return Siting(between, to_fixed, weights, *_limits(rng, limit, count), X, data)


def _distances(rng, metric, kind, size, count):
    has_fixed = rng.random() < 0.25
    if kind in TABLES:
        places = rng.integers(6, size=(size, 2))
        between = rng.integers(20, size=(size, count)) / 4
        if kind == "squared":
            between = distances("euclidean", places, places) ** 2
        if kind == "holes":
            between[rng.random(between.shape) < 0.35] = np.inf
        data = {"metric": "precomputed", "fixed": [0] if has_fixed else None}
        return between, between, between[:, 0] if has_fixed else np.full(size, np.inf), data
    every = random_points(rng, metric, size + count + 1)
    X, sites, fixed = every[:size], every[size:-1], every[-1:]
    data = {"metric": metric, "fixed": fixed if has_fixed else None}
    data |= {"sites": sites} if kind == "sites" else {}
    to_fixed = distances(metric, X, fixed)[:, 0] if has_fixed else np.full(size, np.inf)
    return X, distances(metric, X, data.get("sites", X)), to_fixed, data


def _limits(rng, limit, count):
    def pick(values):
        return rng.choice(list(values), count).tolist()

    def few():
        return int(rng.integers(1, 3))

    columns, limits = {}, {}
    if limit in ("quotas", "at_least", "attributes", "all fields"):
        columns["groups"] = pick("ab")
        limits["quotas"] = {"a": few(), "b": few()}
    if limit in ("tags", "all fields"):
        columns["tags"] = [rng.choice(list("stu"), few(), False).tolist() for _ in range(count)]
        limits["quotas"] = limits.get("quotas", {}) | {"s": 1, "t": few() - 1, "u": few()}
    if limit in ("attributes", "all fields"):
        columns["attributes"] = {"kind": pick("xy"), "size": pick([1, 2])}
        limits["quotas"] |= {"kind:x": 1, "size:2": few()}
        limits |= {"at_least": {"kind:y": 1, "a": 1}} if rng.random() < 0.4 else {}
    if limit == "at_least":
        limits["at_least"] = {"a": 1, "b": few() - 1}
    if limit == "budget":
        columns["costs"] = rng.integers(9, size=count) / 10
        limits["budget"] = int(rng.integers(4, 14)) / 10
    if limit == "matroid":
        edges = rng.integers(4, size=(count, 2))
        limits["matroid"] = lambda rows: is_forest(edges[list(rows)].tolist())
    if rng.random() < 0.25:
        columns["eligible"] = rng.random(count) < 0.8
    return columns, limits


def some_outliers(rng, weights):
    if rng.random() < 0.4:
        return 0
    return int(rng.integers(1, 25)) / 10 if weights.dtype.kind == "f" else int(rng.integers(1, 3))
