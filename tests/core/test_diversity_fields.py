"""Diversity under quotas on attributes, and on groups with tags, against brute force."""

import functools
import itertools
import os
from collections import Counter

import numpy as np
import pytest

import kcenter
from tests.core.diverse_force import CORESETS, OBJECTIVES, DiverseProblem

SEEDS = range(int(os.environ.get("KCENTER_TEST_SEEDS", "12")))
VALUES = {"groups": "ab", "tags": "stu", "sex": "fm", "race": "xyz"}
ONE_FIELD = [["groups"], ["tags"], ["race"]]
SEVERAL = [["sex", "race"], ["groups", "tags"], ["tags", "sex"], ["groups", "sex", "race"]]


def key_of(field, value):
    return value if field in ("groups", "tags") else f"{field}:{value}"


class FieldsProblem(DiverseProblem):
    """Every value of a counted field has a quota, so no field is closed more than another."""

    def allows(self, centers):
        quotas, attributes = self.question["quotas"], self.columns["attributes"]
        counts = Counter(key_of(name, attributes[name][r]) for name in attributes for r in centers)
        counts.update(self.columns["groups"][row] for row in centers if "groups" in self.columns)
        ways = [()]
        if "s" in quotas:
            ways = itertools.product(*(self.columns["tags"][row] for row in centers))
        return any(
            all(count <= quotas.get(key, count) for key, count in (counts + Counter(way)).items())
            for way in ways
        )

    def check_slots(self, answer):
        """`allows` has checked the quotas."""

    def summary(self, rng, **settings):
        summary = kcenter.Summary(**settings)
        summary.update(self.X, **self.columns)
        return kcenter.Summary.from_bytes(summary.to_bytes())

    def ask_later(self, seed, **settings):
        summary = self.summary(None, diverse=self.question.get("k") or 9, **settings)
        return summary.diversify(objective=self.objective, **self.question)


@functools.cache
def fields_problem(seed, counted):
    rng, size = np.random.default_rng([seed, len(counted)]), 10
    # Each value occurs, so that its quota is known to count its field.
    drawn = {f: rng.permutation(np.resize(list(v), size)).tolist() for f, v in VALUES.items()}
    drawn["tags"] = [sorted({tag, str(rng.choice(list("stu")))}) for tag in drawn["tags"]]
    columns = {"attributes": {"sex": drawn["sex"], "race": drawn["race"]}}
    columns |= {f: drawn[f] for f in ("groups", "tags") if f in counted or rng.random() < 0.5}
    quotas = {key_of(f, value): int(rng.integers(1, 3)) for f in counted for value in VALUES[f]}
    if rng.random() < 0.3:
        quotas[key_of(counted[-1], VALUES[counted[-1]][-1])] = 0
    question = {"quotas": quotas} | ({"k": int(rng.integers(2, 5))} if rng.random() < 0.7 else {})
    objective = OBJECTIVES[seed % 6] if seed % 12 < 6 else ["min", "sum"][seed % 2]
    if seed % 12 >= 9:
        question["fixed"] = rng.normal(size=(2, 2)).tolist()
    X = rng.normal(size=(size, 2))
    return FieldsProblem("euclidean", X, columns, question, objective=objective)


def problems(choices):
    for seed in SEEDS:
        print("seed", seed)
        yield seed, fields_problem(seed, tuple(choices[(seed + seed // 12) % len(choices)]))


@pytest.mark.parametrize("choices", [ONE_FIELD, SEVERAL])
def test_a_small_input_is_solved_exactly(choices):
    for seed, problem in problems(choices):
        for ask in problem.diversify, functools.partial(problem.ask_later, seed):
            if answer := problem.checked(ask):
                assert answer.upper_bound == answer.value == pytest.approx(problem.best)


@pytest.mark.parametrize("choices", [ONE_FIELD, SEVERAL])
@pytest.mark.parametrize("exhaustive", [True, False])
def test_bounds_hold_for_local_searches_and_starved_cells(choices, exhaustive, monkeypatch):
    if not exhaustive:
        monkeypatch.setattr("kcenter.diversity.exhaustive.MOST_STEPS", 0)
    # So that cells are truncated.
    monkeypatch.setattr("kcenter.summary.diversity_sketch._KINDS_IN_FULL", 1)
    for seed, problem in problems(choices):
        problem.checked(problem.diversify, algorithm=CORESETS[seed % 3], cells=1 + seed % 4)
        problem.checked(problem.ask_later, seed, cells=1 + seed % 4)
        answer = problem.checked(problem.diversify)
        if answer and answer.search == "amt+tabu":
            assert (answer.guarantee is None) == (choices is SEVERAL)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_k_points_are_found_where_a_greedy_choice_gets_stuck(objective, monkeypatch):
    monkeypatch.setattr("kcenter.diversity.exhaustive.MOST_STEPS", 0)
    attributes = {"sex": list("ffffm"), "race": list("xxxyx")}
    quotas = {"sex:*": 1, "race:*": 1}
    X = [[-9], [9], [8], [0], [1]]
    answer = kcenter.diversify(X, 2, objective=objective, attributes=attributes, quotas=quotas)
    assert answer.indices == [3, 4]


def test_two_swaps_at_once_change_the_combinations(monkeypatch):
    monkeypatch.setattr("kcenter.diversity.exhaustive.MOST_STEPS", 0)
    monkeypatch.setattr("kcenter.diversity.ground_set.GroundSet.greedy", lambda *_: np.arange(4))
    attributes = {"sex": list("fmfmfm"), "race": list("xyxyyx")}
    quotas = {"sex:*": 2, "race:*": 2}
    X = [[0], [1], [2], [3], [-9], [9]]
    assert kcenter.diversify(X, 4, attributes=attributes, quotas=quotas).indices == [0, 3, 4, 5]


@pytest.mark.parametrize(
    ("quotas", "size"),
    [
        ({"sex:f": 2, "sex:m": 2, "race:x": 3}, 4),
        ({"a": 1, "a/b": 1, "c": 1, "sex:f": 5}, 2),
        ({"sex:f": 2, "sex:m": 2, "race:*": 1}, 4),
    ],
)
def test_without_k_one_field_gives_the_size(quotas, size):
    assert kcenter.DiverseQuestion(quotas=quotas).size() == size


def test_groups_with_colons_are_still_one_field():
    X, groups, quotas = [[0], [1], [2], [3]], ["a:1", "a:1", "b:1", "b:1"], {"a:1": 2, "b:1": 1}
    assert len(kcenter.diversify(X, groups=groups, quotas=quotas, cells=1).indices) == 3
    summary = kcenter.Summary(diverse=2)
    summary.update(X, groups=groups)
    with pytest.raises(kcenter.InputError, match="diverse is 2"):
        summary.diversify(quotas=quotas)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"attributes": {"sex": list("fm")}, "quotas": {"sex:*": 1}}, "needs k"),
        ({"groups": list("ab"), "tags": [["a"], ["t"]], "quotas": {"a": 1}}, "group and a tag"),
    ],
)
def test_unclear_quotas_name_their_cause(names, cause):
    with pytest.raises(kcenter.InputError, match=cause):
        kcenter.diversify([[0], [1]], **names)
