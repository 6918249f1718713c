"""Degenerate inputs and questions give a right answer or a clear message."""

import numpy as np
import pytest

import kcenter
from kcenter import InfeasibleError, InputError

LINE = np.arange(6.0)[:, None]
GROUPS = ["a", "a", "a", "NA", "NA", "NA"]


def by_summary(X, metric="euclidean", **names):
    columns = {
        n: names.pop(n) for n in ("groups", "tags", "attributes", "costs", "eligible") if n in names
    }
    summary = kcenter.Summary(metric)
    summary.update(X, **columns)
    return summary.solve(**names)


@pytest.fixture(params=[kcenter.solve, by_summary])
def solve(request):
    return request.param


def test_equal_points_give_one_center(solve):
    answer = solve(np.ones((50, 3)), k=3)
    assert (answer.radius, answer.ratio, [c.size for c in answer.centers]) == (0, 1, [50])
    assert "only 1 distinct" in answer.warnings[0]


def test_k_above_the_distinct_points_gives_each_once(solve):
    answer = solve(np.tile(LINE, (4, 1)), k=10)
    assert sorted(center.coords for center in answer.centers) == LINE.tolist()
    assert answer.points == 24
    assert answer.warnings


def test_no_points_give_no_centers(solve):
    answer = solve(np.empty((0, 2)), k=2)
    assert (answer.centers, answer.radius, answer.ratio, answer.points) == ([], 0, 1, 0)


@pytest.mark.parametrize("outliers", [6, 10**12])
def test_outliers_may_be_all_points(solve, outliers):
    answer = solve(LINE, k=2, outliers=outliers)
    assert (answer.radius, answer.lower_bound, len(answer.centers)) == (0, 0, 2)
    assert "outliers" in answer.warnings[0]


def test_a_zero_quota_is_kept_and_na_is_a_group(solve):
    answer = solve(LINE, groups=GROUPS, quotas={"a": 0, "NA": 1})
    assert (answer.indices, answer.radius, answer.centers[0].group) == ([3], 3, "NA")


def test_a_quota_for_a_group_that_never_came_warns(solve):
    answer = solve(LINE, groups=GROUPS, quotas={"a": 1, "NAA": 2})
    assert answer.indices == [2]
    assert "'NAA'" in answer.warnings[0]
    assert "did you mean 'NA'" in answer.warnings[0]


def test_a_slash_in_a_flat_group_does_not_nest(solve):
    answer = solve(LINE, groups=["N"] * 3 + ["N/A"] * 3, quotas={"N": 1, "N/A": 1})
    assert answer.indices == [1, 4]


def test_numbers_are_groups_by_their_text(solve):
    assert solve(LINE, groups=np.repeat([1.0, 2.0], 3), quotas={1: 1, "2": 1}).indices == [1, 4]


def test_costs_that_add_up_to_the_budget_fit(solve):
    assert solve([[0.0], [9.0]], costs=[0.1, 0.2], budget=0.3).radius == 0


def test_a_hair_over_the_budget_does_not_fit(solve):
    assert solve([[0.0], [9.0]], costs=[0.5, 0.5 + 1e-9], budget=1).radius == 9


def test_fixed_centers_alone_can_be_measured(solve):
    answer = solve(LINE, k=0, fixed=[[1.5]])
    assert (answer.centers, answer.radius, answer.ratio) == ([], 3.5, 1)


def test_the_poles_and_the_antimeridian_are_single_places(solve):
    X = [[90, 0], [90, 135], [-90, -20], [-90, 20], [0, 180], [0, -180]]
    assert solve(X, metric="haversine", k=3).radius == 0
    across = solve([[0, 179.5], [0, -179.5]], metric="haversine", k=1)
    assert across.radius == pytest.approx(111.195, abs=1e-3)


@pytest.mark.parametrize("scale", [1e-140, 1e140])
def test_extreme_scales_keep_their_bounds(scale):
    X = np.random.default_rng(0).random((300, 2))
    summary = kcenter.Summary(cells=50)
    summary.update(X * scale)
    answer, optimum = summary.solve(k=3), kcenter.solve(X, k=3).radius
    assert 0.5 * optimum < answer.lower_bound / scale <= optimum <= answer.radius / scale


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ({"costs": [5] * 6, "budget": 4}, "budget of 4 buys no center: the cheapest costs 5"),
        ({"groups": GROUPS, "quotas": {"a": 0}}, "quotas allow no center"),
        ({"groups": GROUPS, "quotas": {"b": 3}}, "quotas allow no center"),
        ({"eligible": [False] * 6, "k": 2}, "No point is eligible"),
        ({"groups": GROUPS, "k": 5, "at_least": {"a": 4}}, "4 of 'a', which has 3"),
        ({"groups": GROUPS, "k": 2, "at_least": {"a": 2, "NA": 1}}, "3 centers in all, but k is 2"),
        ({"groups": GROUPS, "quotas": {"a": 1}, "at_least": {"a": 2}}, "quotas allow it only 1"),
        (
            {"groups": GROUPS, "costs": [2] * 6, "k": 3, "budget": 3, "at_least": {"a": 2}},
            "together: budget, at_least",
        ),
    ],
)
def test_an_infeasible_question_names_its_limit(solve, names, cause):
    with pytest.raises(InfeasibleError, match=cause):
        solve(LINE, **names)


@pytest.mark.parametrize(
    ("X", "names", "cause"),
    [
        (LINE, {}, "needs a limit"),
        (LINE, {"k": 0}, "k must be at least 1"),
        (LINE, {"k": 1.5}, "k must be a whole number"),
        (LINE, {"k": 1, "outliers": -1}, "outliers must be a number from 0"),
        (LINE, {"k": 1, "outliers": 0.01}, "as the points have no weights.*'1%'"),
        (LINE, {"quotas": {"a": 1}}, "no group or tags"),
        (LINE, {"budget": 1}, "no cost"),
        (LINE, {"k": 1, "fixed": [[1, 2]]}, "fixed center has 2 coordinates"),
        (LINE, {"k": 1, "metric": "euclid"}, "no metric 'euclid'"),
        (LINE, {"k": 1, "groups": ["a"]}, "groups has 1 values for 6 points"),
        (LINE, {"k": 1, "groups": [*"abcd", None, "e"]}, "Row 4 has a missing value"),
        (LINE, {"k": 1, "attributes": GROUPS}, "attributes must be a dict of columns"),
        (LINE, {"k": 1, "costs": [1, 1, -1, 1, 1, 1]}, "Row 2 .* cost"),
        ([[0, 1], [np.nan, 1]], {"k": 1}, "Row 1 .* NaN"),
        ([[0, 1], [1e200, 1]], {"k": 1}, "Row 1 .* overflow"),
        ([[0, 1], [1]], {"k": 1}, "all of one length"),
        ([[91, 1]], {"k": 1, "metric": "haversine"}, "latitude"),
        ([[1, 1], [0, 0]], {"k": 1, "metric": "cosine"}, "Row 1 .* zero vector"),
    ],
)
def test_bad_input_is_named(solve, X, names, cause):
    with pytest.raises(InputError, match=cause):
        solve(X, **names)
