"""RKnapCenter, and the exact radius, sizes and outliers that the last pass measures."""

import math

import numpy as np
import pytest

import kcenter
from kcenter.algorithms import best
from kcenter.algorithms.steps.robust import rule_holds
from tests.core.brute_force import STREAM_LIMITS, at_most, distances, random_problem
from tests.support.clocks import shorten_searches


@pytest.fixture(params=["held", "refined"])
def small_memory(request, monkeypatch):
    """With "refined", even a dozen points are too many to hold. Returns whether that is so."""
    shorten_searches(monkeypatch)
    if request.param == "refined":
        monkeypatch.setattr(best, "_most_held", lambda job, dimensions: 3)
        monkeypatch.setattr(best, "_cells", lambda job, dimensions: 3)
    return request.param == "refined"


@pytest.mark.parametrize("limit", ["budget", "everything"])
def test_under_a_budget_it_is_within_three_plus_epsilon(limit, small_memory):
    several = 0
    for seed in range(small_memory, 25, 2):
        print("seed", seed)
        problem = random_problem(seed, limit)
        if (optimum := problem.optimum()) == math.inf:
            continue
        answer = problem.solve(algorithm="multi-pass", cells=1, epsilon=0.25)
        assert at_most(problem.check(answer, optimum), 3.25 * optimum)
        assert [one.tau for one in answer.passes] == [2**n for n in range(len(answer.passes))]
        assert not any("cannot claim" in warning for warning in answer.warnings)
        several += len(answer.passes) > 2
    assert several


@pytest.mark.parametrize("limit", STREAM_LIMITS)
def test_the_outliers_are_the_points_beyond_the_exact_radius(limit, small_memory):
    for seed in range((STREAM_LIMITS.index(limit) + small_memory) % 2, 5, 2):
        problem = random_problem(seed, limit)
        if (optimum := problem.optimum()) == math.inf:
            continue
        answer = problem.solve(algorithm="multi-pass")
        problem.check(answer, optimum)
        nearest = np.minimum(
            problem.between[:, answer.indices].min(1, initial=np.inf), problem.to_fixed
        )
        listed = {outlier.index for outlier in answer.outliers}
        assert all(
            at_most(nearest[row], answer.radius) for row in set(range(len(nearest))) - listed
        )
        assert problem.weights[list(listed)].sum() <= problem.question.get("outliers", 0)
        for outlier in answer.outliers:
            assert (outlier.distance or np.inf) == pytest.approx(nearest[outlier.index])


def test_a_large_input_is_measured_as_numpy_measures_it():
    X = np.random.default_rng(0).standard_t(3, (3000, 3))
    answer = kcenter.solve(X, k=4, outliers=20, cells=40)
    between = distances("euclidean", X, X[answer.indices])
    order = np.argsort(-between.min(1))
    assert [outlier.index for outlier in answer.outliers] == order[:20].tolist()
    assert answer.radius == pytest.approx(between.min(1)[order[20]], rel=1e-12)
    sizes = np.bincount(between.argmin(1)[order[20:]])
    assert [center.size for center in answer.centers] == sizes.tolist()
    owner, distance = kcenter.assign(answer, X)
    assert (owner == between.argmin(1)).all()
    assert distance == pytest.approx(between.min(1))


def test_the_stopping_rule_does_not_hold_while_its_right_side_is_negative():
    assert not rule_holds(r1=1, r2=5, epsilon=0.5)
    assert not rule_holds(r1=1, r2=95, epsilon=0.5)
    assert rule_holds(r1=1, r2=96, epsilon=0.5)


def test_tight_clusters_stop_by_the_rule():
    rng = np.random.default_rng(0)
    X = rng.random((400, 2)) + 1e4 * rng.integers(4, size=(400, 1))
    answer = kcenter.solve(
        X, costs=rng.uniform(1, 2, 400), budget=2.1, algorithm="multi-pass", cells=8
    )
    assert answer.stopped == "the stopping rule holds"


def test_eta_takes_fewer_passes(monkeypatch):
    shorten_searches(monkeypatch)
    rng = np.random.default_rng(0)
    names = {"costs": np.ones(400), "budget": 30, "algorithm": "multi-pass", "cells": 1}
    X = rng.random((400, 1))
    doubling, leaping = kcenter.solve(X, **names), kcenter.solve(X, eta=0.5, **names)
    assert [one.tau for one in leaping.passes] == [1, 20, 400]
    assert len(doubling.passes) > 5
