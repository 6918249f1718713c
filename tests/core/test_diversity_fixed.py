"""Diversity beside fixed places, and with weights of 0 and fractions, against brute force."""

import os
from dataclasses import replace

import numpy as np
import pytest

import kcenter
from tests.core.brute_force import at_most, distances
from tests.core.diverse_force import CORESETS, KINDS, DiverseProblem, diverse_problem

SEEDS = range(int(os.environ.get("KCENTER_TEST_SEEDS", "14")))


def beside_fixed(seed, objective):
    print("seed", seed)
    problem = diverse_problem(seed, KINDS[seed % len(KINDS)], objective=objective)
    rng = np.random.default_rng(seed)
    near = problem.X[rng.integers(len(problem.X), size=rng.integers(1, 5))]
    fixed = near * rng.uniform(0.7, 1, near.shape) if seed % 3 else near
    question = problem.question | {"fixed": fixed.tolist()} | ({} if seed % 5 else {"k": 1})
    return replace(problem, question=question)


@pytest.mark.parametrize("objective", ["min", "sum"])
def test_a_small_input_is_solved_exactly(objective):
    for seed in SEEDS:
        problem = beside_fixed(seed, objective)
        if answer := problem.checked(problem.diversify):
            assert answer.upper_bound == answer.value == pytest.approx(problem.best)


@pytest.mark.parametrize("objective", ["min", "sum"])
@pytest.mark.parametrize("exhaustive", [True, False])
def test_bounds_hold_for_local_searches_and_starved_cells(objective, exhaustive, monkeypatch):
    if not exhaustive:
        monkeypatch.setattr("kcenter.diversity.exhaustive.MOST_STEPS", 0)
    monkeypatch.setattr("kcenter.algorithms.steps.parts.PART_COORDINATES", 12)
    for seed in SEEDS:
        problem = beside_fixed(seed, objective)
        problem.checked(problem.diversify)
        problem.checked(problem.diversify, algorithm=CORESETS[seed % 3], cells=1 + seed % 4)
        problem.checked(problem.ask_later, seed, cells=1 + seed % 6)


@pytest.mark.parametrize("cells", [None, 40])
def test_the_bound_on_min_does_not_rest_on_the_value_found(cells, monkeypatch):
    """A poor set leaves the thresholds room on both sides of the optimum."""
    monkeypatch.setattr("kcenter.diversity.exhaustive.MOST_STEPS", 0)
    monkeypatch.setattr("kcenter.diversity.search._spread_out", lambda ground, *_: np.arange(3))
    for seed in SEEDS[::2]:
        rng = np.random.default_rng(seed)
        X, fixed = rng.random((120, 2)), rng.random((1 + seed % 5, 2))
        alone = distances("euclidean", X, fixed).min(1)
        pairs = np.minimum(distances("euclidean", X, X), alone)
        best = np.minimum(np.minimum(pairs[:, :, None], pairs[None]), pairs.T[:, None]).max()
        answer = kcenter.diversify(X, 3, objective="min", fixed=fixed, cells=cells)
        assert at_most(best, answer.upper_bound)
        assert cells or answer.upper_bound <= 1.5 * best


def test_one_point_goes_farthest_from_the_fixed_place():
    X = [[50.0, 8], [50.1, 8], [50.2, 8], [52.0, 10], [52.1, 10], [52.2, 10]]
    answer = kcenter.diversify(X, 1, objective="min", fixed=[[50.1, 8]], metric="haversine")
    assert (answer.indices, answer.ratio, answer.centers[0].size) == ([5], 1, 3)


def test_two_fixed_places_are_no_pair_and_a_chosen_one_warns():
    question = {"objective": "min", "fixed": [[0], [0], [1]]}
    assert kcenter.diversify([[1], [5], [9]], 2, **question).value == 4
    assert "at a fixed place" in kcenter.diversify([[1], [5], [9]], 3, **question).warnings[0]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"objective": "tree"}, "tree takes no fixed"),
        ({"fixed": [[1.0]]}, "1 coordinates"),
        ({"fixed": [[1.0]], "objective": "min", "cells": 1}, "1 coordinates"),
        ({"fixed": [[95.0, 0]], "metric": "haversine"}, "no point"),
    ],
)
def test_bad_fixed_places_name_their_cause(names, cause):
    with pytest.raises(kcenter.InputError, match=cause):
        kcenter.diversify([[0, 0], [1, 1], [2, 2]], 2, **({"fixed": [[3, 3]]} | names))


@pytest.mark.parametrize("values", [[0, 0, 0, 1], [0], [1e-20, 1e-20, 1.5], [1.5, 1.5, 8e15]])
def test_light_members_do_not_hide_in_a_cell(values):
    for seed in SEEDS:
        print("seed", seed)
        rng = np.random.default_rng(seed)
        X, weights = rng.normal(size=(12, 2)), rng.choice(values, 12)
        objective = ["min", "sum"][seed % 2]
        problem = DiverseProblem(
            "euclidean", X, {"weights": weights}, {"k": 2}, None, {}, objective
        )
        for answer in (
            problem.checked(problem.diversify),
            problem.checked(problem.diversify, algorithm=CORESETS[seed % 3], cells=1 + seed % 2),
            problem.checked(problem.ask_later, seed, cells=1 + seed % 2),
        ):
            assert sum(center.size for center in answer.centers) == pytest.approx(weights.sum())
        assert problem.diversify().ratio == 1
