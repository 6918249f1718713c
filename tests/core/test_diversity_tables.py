"""Diversity on distances that are no metric, against brute force."""

import math
import os

import numpy as np
import pytest

import kcenter
from tests.core.brute_force import at_most, distances
from tests.core.diverse_force import CORESETS, OBJECTIVES, DiverseProblem

SEEDS = range(int(os.environ.get("KCENTER_TEST_SEEDS", "18")))


def squared(a, b):
    return float(((a - b) ** 2).sum())


def table_problem(seed):
    """Squared distances, or random ones of which a few are huge."""
    print("seed", seed)
    rng, objective = np.random.default_rng(seed), OBJECTIVES[seed % 6]
    X = rng.normal(size=(11, 2))
    table = np.triu(rng.random((11, 11)) ** -2.0, 1)
    table = distances("euclidean", X, X) ** 2 if seed // 6 % 2 else table + table.T
    question = {"k": int(rng.integers(2, 5)), "quotas": {"a": int(rng.integers(3))}}
    fixed = [0, 1] if objective in ("min", "sum") and rng.random() < 0.5 else []
    if fixed:
        question["fixed"] = [[row] for row in fixed]
    rows, columns = np.arange(11.0)[:, None], {"groups": list("abbabbabbab")}
    problem = DiverseProblem("euclidean", rows, columns, question, objective=objective)
    problem.between, problem.from_fixed = table, table[:, fixed]
    return problem


@pytest.mark.parametrize("exhaustive", [True, False])
def test_no_bound_or_factor_relies_on_a_triangle(exhaustive, monkeypatch):
    if not exhaustive:
        monkeypatch.setattr("kcenter.diversity.exhaustive.MOST_STEPS", 0)
    for seed in SEEDS:
        problem = table_problem(seed)
        given = problem.columns | problem.question | {"objective": problem.objective}
        named = {"algorithm": CORESETS[seed % 3], "cells": 2}

        def look_up(a, b, table=problem.between):
            return table[int(a[0]), int(b[0])]

        whole = problem.checked(kcenter.diversify, problem.between, metric="precomputed", **given)
        called = problem.checked(problem.diversify, metric=look_up, **named)
        assert called.cells == 11
        assert "need a metric" in " ".join(called.warnings)
        assert "breaks the triangle inequality" in " ".join(called.warnings)
        for answer in whole, called:
            assert answer.ratio == 1 if exhaustive else answer.guarantee is None


@pytest.mark.parametrize(("objective", "ratio"), [("min", 2.5), ("sum", 2)])
def test_the_bound_on_squared_distances_is_of_use(objective, ratio):
    X = np.random.default_rng(0).random((200, 2))
    table = distances("euclidean", X, X) ** 2
    names = {"objective": objective, "effort": "quick", "metric": "precomputed"}
    assert kcenter.diversify(table, 8, **names).ratio < ratio


def test_a_table_too_large_to_check_is_not_taken_for_a_metric(monkeypatch):
    monkeypatch.setattr("kcenter.metrics.table._MOST_CHECKED", 5)
    X = np.random.default_rng(0).random((12, 2))
    answer = kcenter.diversify(distances("euclidean", X, X), 3, metric="precomputed", epsilon=0.5)
    assert (answer.cells, answer.ratio) == (12, 1)
    assert "not known to be one" in answer.warnings[0]


@pytest.mark.parametrize("cells", [None, 8])
def test_a_function_that_fails_the_sample_check_says_so(cells, monkeypatch):
    monkeypatch.setattr("kcenter.diversity.exhaustive.MOST_STEPS", 0)
    X = np.random.default_rng(0).normal(size=(14, 2))
    problem = DiverseProblem("euclidean", X, {}, {"k": 3})
    problem.between = problem.between**2
    summary = kcenter.Summary(squared, cells, diverse=3)
    summary.update(X)
    source, question = lambda: [kcenter.Batch(X)], kcenter.DiverseQuestion(3)
    streamed = kcenter.diversify_source(source, question, metric=squared, cells=cells)
    for answer in summary.diversify(), streamed:
        assert "breaks the triangle inequality" in " ".join(answer.warnings)
        assert answer.guarantee is None
        assert at_most(problem.best, answer.upper_bound)
        assert math.isinf(answer.upper_bound) == bool(cells)
        assert repr(answer)


def test_a_function_must_be_symmetric():
    summary = kcenter.Summary(lambda a, b: abs(a[0] - b[0]) * (1 + (a[0] > b[0])), diverse=2)
    summary.update([[0], [1], [5]])
    with pytest.raises(kcenter.InputError, match="not symmetric"):
        summary.diversify()
