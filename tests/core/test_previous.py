"""Answers that keep previous centers, against brute force."""

import json
import math
import os
from functools import partial

import numpy as np
import pytest

import kcenter
from tests.core.brute_force import (
    MATROID_LIMITS,
    STREAM_LIMITS,
    Problem,
    at_most,
    random_problem,
)

SEEDS = range(int(os.environ.get("KCENTER_TEST_SEEDS", "12")))
LINE = [[0.0], [1.0], [2.0], [10.0], [11.0], [12.0], [30.0]]


def with_previous(limit):
    """Problems, each with the rows of some earlier centers, which need not meet its limits."""
    for seed in SEEDS:
        print("seed", seed)
        problem, rng = random_problem(seed, limit), np.random.default_rng(seed)
        rows = rng.choice(len(problem.X), rng.integers(5), replace=False).tolist()
        yield problem, rng, rows, list(problem.allowed_sets())


def ids(rows):
    return [str(row + 1) for row in rows]


def check_changes(answer, rows):
    assert answer.added == ids(row for row in answer.indices if row not in rows)
    assert answer.removed == ids(row for row in rows if row not in answer.indices)


@pytest.mark.parametrize("limit", STREAM_LIMITS + MATROID_LIMITS)
def test_max_changes_is_met_by_the_best_centers_that_it_allows(limit):
    for problem, rng, rows, allowed in with_previous(limit):
        most = int(rng.integers(3))
        radii = {each: problem.radius(each) for each in allowed}
        within = (radii[each] for each in allowed if len(set(each) - set(rows)) <= most)
        solve = partial(problem.solve, previous=ids(rows), max_changes=most, tolerance=0)
        if (best := min(within, default=math.inf)) == math.inf:
            with pytest.raises(kcenter.InfeasibleError):
                solve()
            continue
        answer = solve()
        assert at_most(problem.check(answer, min(radii.values())), best)
        assert len(answer.added) <= most
        check_changes(answer, rows)


@pytest.mark.parametrize("limit", STREAM_LIMITS + MATROID_LIMITS)
def test_no_fewer_changes_are_within_the_tolerance(limit):
    for problem, rng, rows, allowed in with_previous(limit):
        radii = {each: problem.radius(each) for each in allowed}
        if (optimum := min(radii.values(), default=math.inf)) == math.inf:
            continue
        tolerance = float(rng.choice([0, 0.03, 0.5]))
        answer = problem.solve(previous=ids(rows), tolerance=tolerance)
        target = optimum * (1 + tolerance)
        assert at_most(problem.check(answer, optimum), target)
        check_changes(answer, rows)
        # An answer is filled up with centers, so it is compared with sets that are as large.
        rivals = [each for each in allowed if len(each) >= len(answer.indices)]
        fewest = min(len(set(each) - set(rows)) for each in rivals if at_most(radii[each], target))
        assert len(answer.added) <= fewest


@pytest.mark.parametrize("limit", STREAM_LIMITS)
def test_a_starved_summary_certifies_centers_that_it_no_longer_keeps(limit):
    for problem, rng, _, allowed in with_previous(limit):
        if (optimum := min(map(problem.radius, allowed), default=math.inf)) == math.inf:
            continue
        earlier = problem.solve()
        summary = problem.summary(rng, cells=int(rng.integers(1, 5)))
        for most in (None, 0):
            answer = summary.solve(previous=earlier, max_changes=most, **problem.question)
            problem.check(answer, optimum)
            check_changes(answer, earlier.indices)
        assert answer.added == []


@pytest.mark.parametrize("cells", [None, 256])
def test_a_few_more_points_move_few_centers(cells):
    X = np.random.default_rng(0).normal(size=(1010, 2))
    earlier = kcenter.solve(X[:1000], k=12, cells=cells)
    anew = kcenter.solve(X, k=12, cells=cells)
    answer = kcenter.solve(X, k=12, cells=cells, previous=earlier)
    assert len(answer.added) <= 2
    assert answer.radius <= 1.05 * anew.radius
    Problem("euclidean", X, {}, {"k": 12}).check(answer, anew.radius)


@pytest.mark.parametrize("cells", [None, 64])
def test_each_further_change_helps_poor_centers(cells):
    X = np.random.default_rng(0).random((2000, 2))
    poor, radii = np.argsort(X[:, 0])[:12].tolist(), []
    for most in (0, 1, 3):
        answer = kcenter.solve(
            X, k=12, cells=cells, effort="quick", previous=ids(poor), max_changes=most
        )
        assert len(answer.added) == len(answer.removed) == most
        radii.append(Problem("euclidean", X, {}, {"k": 12}).check(answer, 0.21))
    assert radii[0] > radii[1] > radii[2]


def test_of_too_many_previous_centers_the_best_are_kept():
    answer = kcenter.solve(LINE[:3], k=1, previous=["1", "3", "2"])
    assert (answer.indices, answer.added, answer.removed) == ([1], [], ["1", "3"])


def test_poor_centers_that_may_not_move_get_a_warning():
    summary, previous = kcenter.Summary(), kcenter.solve(LINE[:3], k=3)
    summary.update(LINE)
    for solve in (summary.solve, partial(kcenter.solve, LINE)):
        (warning,) = solve(k=3, previous=previous, max_changes=0).warnings
        assert "A larger max_changes may help" in warning


def test_previous_may_be_an_answer_its_json_or_its_centers():
    earlier = kcenter.solve(LINE[:6], k=2)
    forms = [earlier, json.loads(json.dumps(earlier.to_dict())), earlier.centers, ["2", "5"]]
    for previous in [*forms, [{"coords": [1]}, {"coords": [11]}]]:
        answer = kcenter.solve(LINE, k=3, previous=previous)
        assert (sorted(answer.indices), answer.added, answer.removed) == ([1, 4, 6], ["7"], [])
    assert "added" not in earlier.to_dict()


def test_centers_are_found_after_rows_were_inserted_and_after_points_moved():
    earlier = kcenter.solve(LINE[:6], k=2)
    answer = kcenter.solve([[0.5], *LINE[:6]], k=2, previous=earlier)
    assert (sorted(answer.indices), answer.added, answer.removed) == ([2, 5], [], [])
    named = kcenter.solve(LINE[:6], k=2, ids=list("abcdef"))
    answer = kcenter.solve(np.add(LINE[:6], 1), k=2, ids=list("abcdef"), previous=named)
    assert sorted(each.coords for each in answer.centers) == [[2], [12]]
    assert answer.added == []


def test_a_center_that_is_gone_is_removed_with_a_warning():
    answer = kcenter.solve(LINE[:6], k=2, previous=["2", "99"])
    assert (answer.added, answer.removed) == (["5"], ["99"])
    assert answer.warnings == ["1 of the previous centers are not among the points."]
    assert "Removed: 99" in str(answer)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"max_changes": 1}, "need previous"),
        ({"tolerance": 0.1}, "need previous"),
        ({"previous": "answer.json"}, "previous must be"),
        ({"previous": [{"coords": "x"}]}, "needs numbers for coords"),
        ({"previous": [{}]}, "an id or coords"),
        ({"previous": ["1"], "tolerance": -1}, "tolerance"),
        ({"previous": ["1"], "tolerance": math.nan}, "tolerance"),
        ({"previous": ["1"], "max_changes": 1.5}, "max_changes"),
        ({"previous": ["1"], "algorithm": "one-pass"}, "default algorithm"),
    ],
)
def test_bad_arguments_are_named(names, cause):
    with pytest.raises(kcenter.InputError, match=cause):
        kcenter.solve(LINE, k=2, **names)


def test_a_summary_refuses_centers_of_other_points():
    summary = kcenter.Summary()
    summary.update(LINE)
    for previous in (["2"], [{"id": "2", "coords": [1, 2]}]):
        with pytest.raises(kcenter.InputError, match="not of this summary's points"):
            summary.solve(k=2, previous=previous)


def test_no_points_leave_no_center():
    answer = kcenter.Summary().solve(k=2, previous=kcenter.solve(LINE[:3], k=1))
    assert (answer.centers, answer.added, answer.removed) == ([], [], ["2"])
