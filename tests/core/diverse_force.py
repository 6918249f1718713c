"""Small diversity problems and their optima, from the definitions."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest

import kcenter
from tests.core.brute_force import METRICS, Problem, at_most, distances, is_forest, random_points

OBJECTIVES = ["sum", "star", "tree", "cycle", "bipartition", "min"]
CORESETS = ["sequential", "one-pass", "mapreduce"]
KINDS = ["none", "quotas", "others", "nested", "tags", "linear", "graphic"]
#: A stream merges no cells until it has many points. Few are eligible, so brute force is quick.
PADDED = 200


def tree(between):
    joined, length = [0], 0.0
    while rest := [row for row in range(len(between)) if row not in joined]:
        edge, row = min((between[a, b], b) for a in joined for b in rest)
        joined.append(row)
        length += edge
    return length


def cycle(between):
    tours = np.array([(0, *rest) for rest in itertools.permutations(range(1, len(between)))])
    return between[tours, np.roll(tours, 1, axis=1)].sum(1).min()


def bipartition(between):
    size = len(between)
    halves = np.array(list(itertools.combinations(range(size), size // 2)))
    inside = np.zeros((len(halves), size))
    np.put_along_axis(inside, halves, 1, axis=1)
    return ((inside @ between) * (1 - inside)).sum(1).min()


MEASURES = {
    "sum": lambda between: between.sum() / 2,
    "star": lambda between: between.sum(1).min(),
    "tree": tree,
    "cycle": cycle,
    "bipartition": bipartition,
    "min": lambda between: between[np.triu_indices(len(between), 1)].min(),
}


@dataclass
class DiverseProblem(Problem):
    objective: str = "sum"

    def value(self, rows):
        among = self.between[np.ix_(rows, rows)]
        value = MEASURES[self.objective](among) if len(rows) > 1 else 0.0
        if not self.question.get("fixed"):
            return value
        beside = self.from_fixed[list(rows)]
        if self.objective == "sum":
            return value + beside.sum()
        return min(value, beside.min()) if len(rows) > 1 else beside.min()

    @functools.cached_property
    def from_fixed(self):
        return distances(self.metric, self.X, self.question["fixed"])

    @functools.cached_property
    def full_sets(self):
        """The allowed sets of k points; without k, the largest ones."""
        k = self.question.get("k")
        rows = np.flatnonzero(self.columns.get("eligible", np.ones(len(self.X)))).tolist()
        for size in [k] if k else range(sum(self.question["quotas"].values()), 0, -1):
            if sets := list(filter(self.allows, itertools.combinations(rows, size))):
                return sets
        return []

    @functools.cached_property
    def best(self):
        return max(map(self.value, self.full_sets))

    def diversify(self, **more):
        given = self.columns | self.question | self.python_only
        given |= {"metric": self.metric, "objective": self.objective}
        return kcenter.diversify(self.X, **(given | more))

    def ask_later(self, seed, spare=0, **settings):
        """The answer of a summary that has not seen the question."""
        k = self.question.get("k") or sum(self.question["quotas"].values())
        summary = self.summary(np.random.default_rng(seed), diverse=k + spare, **settings)
        return summary.diversify(objective=self.objective, **self.question)

    def check_slots(self, answer):
        if "tags" in self.columns:
            assert self.counts_fit([[center.group] for center in answer.centers])

    def checked(self, solve, *args, **names):
        """The answer, with all that it promises asserted; None if it was rightly refused."""
        if not self.full_sets:
            with pytest.raises(kcenter.InfeasibleError):
                solve(*args, **names)
            return None
        answer = solve(*args, **names)
        assert tuple(sorted(answer.indices)) in self.full_sets
        assert (answer.points, answer.objective) == (len(self.X), self.objective)
        for center, row in zip(answer.centers, answer.indices, strict=True):
            assert (center.id, center.coords) == (str(row + 1), self.X[row].tolist())
        self.check_slots(answer)
        true_value = self.value(answer.indices)
        assert answer.exact
        assert math.isclose(answer.value, true_value, rel_tol=1e-9, abs_tol=1e-11)
        assert at_most(self.best, answer.upper_bound)
        assert answer.value <= answer.upper_bound < math.inf
        if answer.guarantee is not None:
            assert at_most(answer.guarantee * self.best, true_value)
        return answer


def tight_clusters(rng, metric, size):
    """Clusters about as wide as the cells that `epsilon` allows, or much narrower."""
    count = rng.integers(2, 5)
    if metric == "haversine":
        middles = rng.uniform([-70, -160], [70, 160], (count, 2))
    else:
        middles = rng.normal(size=(count, rng.integers(2, 4))) * 50
    spread = 10 ** rng.uniform(-3, 0.5)
    # One cluster is crowded, so that its cell cannot keep every member.
    X = middles[rng.integers(count, size=size) * (rng.random(size) < 0.6)]
    return X + spread * rng.normal(size=X.shape)


@functools.cache
def diverse_problem(seed, kind, tight=False, objective=None):
    """Any 30 seeds in a row pair each metric with each objective."""
    rng = np.random.default_rng([seed, tight, *kind.encode()])
    metric, size = METRICS[seed % len(METRICS)], PADDED if tight else int(rng.integers(8, 13))
    X = (tight_clusters if tight else random_points)(rng, metric, size)
    if rng.random() < 0.3:
        X[rng.integers(size, size=3)] = X[0]
    columns, independent, python_only = {}, None, {}
    question = {"k": int(rng.choice([1, 2, 3, 4, 5], p=[0.04, 0.2, 0.36, 0.3, 0.1]))}

    def quota(least=0):
        return int(rng.integers(least, 3))

    def pick(letters):
        return rng.choice(list(letters), size).tolist()

    if kind in ("quotas", "nested", "tags"):
        question["quotas"] = {"a": quota(1), "b": quota()}
        if rng.random() < 0.4:
            del question["k"]
        elif rng.random() < 0.5:
            question["quotas"]["c"] = quota(1)
    if kind == "quotas":
        columns["groups"] = pick("abc")
    if kind == "others":
        columns["groups"] = pick("abcdef")
        question["quotas"] = {"*": quota(1), "a": quota()}
    if kind == "nested":
        columns["groups"] = list(zip(pick("aabbc"), pick("xy"), strict=True))
        question["quotas"] |= {"a/x": quota(), "b/y": 1}
    if kind == "tags":
        columns["tags"] = [rng.choice(list("abc"), quota(), False).tolist() for _ in range(size)]
    if kind == "linear":
        vectors = rng.integers(-1, 2, (size, 4)) * (rng.random((size, 4)) < 0.6)
        python_only["matroid"] = kcenter.LinearMatroid(vectors)

        def independent(rows):
            return not rows or np.linalg.matrix_rank(vectors[rows]) == len(rows)

    if kind == "graphic":
        edges = rng.integers(5, size=(size, 2))

        def independent(rows):
            return is_forest(edges[rows].tolist())

        python_only["matroid"] = independent
    if tight:
        columns["eligible"] = rng.permutation(size) < 13
    elif rng.random() < 0.3:
        columns["eligible"] = rng.random(size) < 0.7
    if rng.random() < 0.2:
        columns["weights"] = rng.integers(1, 4, size)
    objective = objective or OBJECTIVES[seed % len(OBJECTIVES)]
    return DiverseProblem(metric, X, columns, question, independent, python_only, objective)
