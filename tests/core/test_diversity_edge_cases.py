"""Diversity at the edges: odd inputs, refusals, and what a call must leave alone."""

import copy
import json

import numpy as np
import pytest

import kcenter
from kcenter import InfeasibleError, InputError
from tests.core.diverse_force import CORESETS, OBJECTIVES

LINE = [[0.0], [1.0], [3.0], [7.0]]
GROUPS = ["a", "a", "a", "b"]
ALGORITHMS = [None, *CORESETS]


@pytest.mark.parametrize(
    ("objective", "of_four", "of_two"),
    [
        ("sum", 23, 7),
        ("star", 9, 7),
        ("tree", 7, 7),
        ("cycle", 14, 14),
        ("bipartition", 14, 7),
        ("min", 1, 7),
    ],
)
def test_values_worked_out_by_hand(objective, of_four, of_two):
    values = [kcenter.diversify(LINE, k, objective=objective).value for k in (4, 2, 1)]
    assert values == pytest.approx([of_four, of_two, 0])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_no_points_give_no_centers(algorithm):
    answer = kcenter.diversify(np.empty((0, 2)), 3, algorithm=algorithm)
    assert (answer.centers, answer.value, answer.upper_bound, answer.search) == ([], 0, 0, None)


def test_an_empty_summary_gives_no_centers():
    stored = kcenter.Summary(diverse=3).to_bytes()
    assert kcenter.Summary.from_bytes(stored).diversify().centers == []


@pytest.mark.parametrize("size", [{}, {"cells": 2}, {"epsilon": 0.5}])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_rows_at_one_place_are_chosen_with_a_warning(algorithm, size):
    answer = kcenter.diversify(np.ones((50, 2)), 3, algorithm=algorithm, **size)
    assert len(set(answer.indices)) == 3
    assert (answer.value, answer.upper_bound, answer.ratio) == (0, 0, 1)
    assert answer.warnings


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    ("names", "limit"),
    [
        ({"k": 5}, "4"),
        ({"k": 3, "eligible": [True, False, False, True]}, "eligible"),
        ({"k": 3, "groups": GROUPS, "quotas": {"*": 1}}, "quota"),
        ({"k": 3, "tags": [["a"], ["a"], ["a", "b"], []], "quotas": {"a": 1, "b": 1}}, "quota|tag"),
        ({"k": 3, "matroid": lambda rows: len(rows) < 3}, "matroid"),
    ],
)
def test_a_refusal_names_the_limit(names, limit, algorithm):
    with pytest.raises(InfeasibleError, match=limit):
        kcenter.diversify(LINE, algorithm=algorithm, **names)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"k": None}, "needs k"),
        ({"k": 0}, "k must"),
        ({"k": -1}, "k must"),
        ({"k": 1.5}, "k must"),
        ({"objective": "max"}, "objective .*'max'"),
        ({"algorithm": "greedy"}, "greedy"),
        ({"epsilon": 0}, "epsilon"),
        ({"epsilon": 1}, "epsilon"),
        ({"epsilon": float("nan")}, "epsilon"),
        ({"cells": 0}, "cells"),
        ({"metric": "nearness"}, "nearness"),
        ({"groups": ["a"]}, "groups"),
        ({"k": None, "groups": GROUPS, "quotas": {"*": 1}}, "needs k"),
        ({"k": None, "matroid": lambda rows: True}, "needs k"),
        ({"groups": GROUPS, "quotas": {"a": 2}, "matroid": lambda rows: True}, "matroid"),
    ],
)
def test_bad_input_names_its_cause(names, cause):
    with pytest.raises(InputError, match=cause):
        kcenter.diversify(LINE, **({"k": 2} | names))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_coordinate_that_is_no_number_is_refused(algorithm):
    with pytest.raises(InputError, match="finite"):
        kcenter.diversify([*LINE, [np.nan]], 2, algorithm=algorithm)


def test_a_summary_answers_only_what_it_kept_points_for():
    plain, diverse = kcenter.Summary(), kcenter.Summary(diverse=3)
    for summary in (plain, diverse):
        summary.update(LINE)
    assert len(diverse.diversify().centers) == diverse.diverse == 3
    for refused in (
        lambda: plain.diversify(k=2),
        lambda: diverse.diversify(k=4),
        lambda: diverse.merge(plain),
        lambda: kcenter.Summary.union([diverse, plain]),
        lambda: kcenter.Summary(diverse=-1),
    ):
        with pytest.raises(InputError, match="diverse"):
            refused()
    assert diverse.points == 4


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_centers_carry_their_rows_and_share_the_weight(algorithm):
    columns = {"ids": list("wxyz"), "groups": GROUPS, "weights": [1, 2, 3, 4]}
    answer = kcenter.diversify(LINE, quotas={"a": 1, "b": 1}, algorithm=algorithm, **columns)
    found = sorted((center.id, center.group, center.size) for center in answer.centers)
    assert found == [("w", "a", 6), ("z", "b", 4)]
    assert json.loads(json.dumps(answer.to_dict(), allow_nan=False))["value"] == 7


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_call_repeats_its_answer_and_leaves_its_input_alone(objective, algorithm):
    rng = np.random.default_rng(0)
    given = {
        "X": rng.normal(size=(200, 3)),
        "groups": rng.choice(list("abc"), 200),
        "eligible": rng.random(200) < 0.9,
        "quotas": {"a": 3, "b": 3, "c": 2},
    }
    before = copy.deepcopy(given)
    names = {"objective": objective, "algorithm": algorithm, "cells": algorithm and 12}
    first, second = (kcenter.diversify(metric="angular", **given, **names) for _ in range(2))
    assert first == second
    np.testing.assert_equal(given, before)


def test_a_summary_restored_midway_ends_with_the_same_answer():
    rng = np.random.default_rng(0)
    X, groups = rng.normal(size=(2000, 2)), rng.choice(list("abc"), 2000)
    kept = kcenter.Summary(cells=32, diverse=4)
    kept.update(X[:1000], groups=groups[:1000])
    restored = kcenter.Summary.from_bytes(kept.to_bytes())
    kept.diversify()
    for summary in (kept, restored):
        summary.update(X[1000:], groups=groups[1000:])
    first, *others = (
        summary.diversify(quotas={"a": 1, "c": 2}) for summary in (kept, restored, kept.snapshot())
    )
    assert others == [first, first]
