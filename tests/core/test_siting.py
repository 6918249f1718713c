"""What users of sites, tables, weights and `cover` see in particular cases."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import kcenter
from kcenter import InfeasibleError, InputError
from tests.core.brute_force import distances

HOMES, SHOPS = [[0], [2], [10], [12]], [[1], [11], [100]]
SQUARE = np.random.default_rng(0).random((3000, 2))


def test_a_remote_site_needs_no_center():
    answer = kcenter.solve(HOMES, 2, sites=SHOPS, ids=["west", "east", "far"])
    assert [center.id for center in answer.centers] == ["west", "east"]
    assert (answer.radius, answer.ratio, answer.points) == (1, 1, 4)


def test_outliers_beside_sites_keep_their_own_rows():
    for cells in (None, 2):
        (outlier,) = kcenter.solve([*HOMES, [50]], 2, outliers=1, sites=SHOPS, cells=cells).outliers
        assert (outlier.id, outlier.index) == ("5", 4)


def test_previous_centers_are_kept_among_sites():
    summary, sites = kcenter.Summary(cells=2), kcenter.Batch([*SHOPS, [1.01]], ids=list("abcd"))
    summary.update(HOMES)
    for ask in (summary.solve, lambda **names: kcenter.solve(HOMES, **names)):
        answer = ask(k=2, sites=sites, previous=["d", "gone"])
        assert (answer.indices, answer.added, answer.removed) == ([1, 3], ["b"], ["gone"])


def test_known_sites_tighten_a_summarys_certificate():
    summary = kcenter.Summary(cells=200)
    summary.update(SQUARE)
    assert summary.solve(k=5, sites=SQUARE[:30]).ratio < summary.solve(k=5).ratio


def test_a_point_that_is_not_eligible_needs_no_cost_or_group():
    columns = {"costs": [5, None, 5], "groups": ["a", None, "a"], "eligible": [True, False, True]}
    assert kcenter.solve([[0], [1], [3]], 1, **columns, budget=5).radius == 3


def test_fractions_that_add_up_to_the_outliers_are_excused():
    answer = kcenter.solve([[0], [50], [90]], 1, weights=[7.5, 0.1, 0.2], outliers=0.3)
    assert (answer.radius, answer.lower_bound, answer.centers[0].size) == (0, 0, 7.5)


def test_scaling_the_weights_changes_nothing():
    weights = np.random.default_rng(1).integers(1, 9, 300)
    radii = {
        kcenter.solve(SQUARE[:300], 2, weights=weights * scale, outliers="5%").radius
        for scale in (1, 1e-12, 1 / 3, 1e9)
    }
    assert len(radii) == 1


def test_points_that_all_weigh_nothing_are_refused():
    with pytest.raises(InputError, match="Every point has weight 0"):
        kcenter.solve(HOMES, 1, weights=[0] * 4)


def test_attributes_may_be_a_frame_and_set_the_number_of_centers():
    frame = pd.DataFrame({"sex": list("FMFM"), "race": list("aabb")})
    answer = kcenter.solve(HOMES, attributes=frame, quotas={"sex:*": 1, "race:a": 1})
    assert sorted(center.attributes["sex"] for center in answer.centers) == ["F", "M"]
    assert (answer.radius, answer.warnings) == (2, [])


@pytest.mark.parametrize("algorithm", ["doubling", "mk-outliers", "kale-one-pass"])
def test_an_algorithm_that_counts_whole_points_names_those_that_do_not(algorithm):
    with pytest.raises(InputError, match="0 or fractions; these can: one-pass"):
        kcenter.solve(HOMES, 1, weights=[0.5] * 4, algorithm=algorithm)


def test_a_fixed_center_that_serves_no_point_is_named():
    places, given = [[50.0, 8.0], [52.0, 10.0]], {"metric": "haversine", "k": 1}
    for ask in (kcenter.solve, lambda X, **names: kcenter.cover(X, 20, **names)):
        (warning,) = ask(places, fixed=[[8.0, 50.1]], **given).warnings
        assert "8, 50.1 serves no point" in warning
        assert "latitude comes first" in warning
        assert not ask(places, fixed=[[50.1, 8.0]], **given).warnings


def test_one_huge_entry_does_not_hide_that_a_table_is_asymmetric():
    table = np.array([[0, 1, 9, 1e9], [8, 0, 1, 7], [1, 9, 0, 2], [1e9, 3, 8, 0]])
    best = min(table[:, pair].min(1).max() for pair in itertools.combinations(range(4), 2))
    answer = kcenter.solve(table, 2, metric="precomputed")
    assert answer.lower_bound == answer.radius == best


def test_rounding_on_a_diagonal_is_no_error_and_a_negative_distance_is():
    table = distances("euclidean", HOMES, HOMES)
    assert kcenter.solve(table - 1e-7 * np.eye(4), 2, metric="precomputed").radius == 2
    with pytest.raises(InputError, match="distance -1 is not from 0"):
        kcenter.solve(table - np.eye(4), 2, metric="precomputed")


def test_a_stored_zero_is_a_distance_and_a_missing_pair_is_out_of_reach():
    table = csr_array(([0.0, 3.0], ([0, 1], [0, 1])), shape=(3, 2))
    given = {"metric": "precomputed", "ids": ["a", "b", "c"]}
    for ask in (
        lambda: kcenter.solve(table, 2, **given),
        lambda: kcenter.cover(table, 1e99, **given),
    ):
        with pytest.raises(InfeasibleError, match="the point 'c'"):
            ask()
    answer = kcenter.solve(table, 1, outliers=2, **given)
    assert (answer.radius, [each.distance for each in answer.outliers]) == (0, [None, None])
    with pytest.raises(InfeasibleError, match="allow more centers"):
        kcenter.solve(table, 1, outliers=1, **given)


def test_an_algorithm_says_when_its_factor_lacks_a_metric():
    table = distances("euclidean", SQUARE[:30], SQUARE[:30])
    assert not kcenter.solve(table, 3, metric="precomputed", algorithm="gonzalez").warnings
    answer = kcenter.solve(table**2, 3, metric="precomputed", algorithm="gonzalez")
    assert "gonzalez needs a metric" in answer.warnings[-1]
    assert answer.lower_bound <= kcenter.solve(table**2, 3, metric="precomputed").radius
    with pytest.raises(InputError, match="gonzalez needs a metric"):
        kcenter.solve(table[:, :5], 3, metric="precomputed", algorithm="gonzalez")


def squared(a, b):
    return float(((a - b) ** 2).sum())


def uphill(a, b):
    return float(abs(a - b).sum() + max(b[0] - a[0], 0))


@pytest.mark.parametrize(("function", "flaw"), [(squared, "triangle"), (uphill, "not symmetric")])
def test_a_function_that_is_no_metric_is_named_and_solved_as_a_table(function, flaw):
    X = SQUARE[:12]
    table = np.array([[function(a, b) for b in X] for a in X])
    answer = kcenter.solve(X, 2, metric=function)
    assert flaw in answer.warnings[-1]
    assert (
        answer.radius == answer.lower_bound == kcenter.solve(table, 2, metric="precomputed").radius
    )
    assert [center.coords for center in answer.centers] == X[answer.indices].tolist()


def test_a_summary_withdraws_its_bound_for_a_function_that_is_no_metric():
    for function in (squared, uphill):
        (summary := kcenter.Summary(function, cells=20)).update(SQUARE[:60])
        if function is uphill:
            with pytest.raises(InputError, match="not symmetric"):
                summary.solve(k=2)
        else:
            answer = summary.solve(k=2, effort="quick")
            assert answer.lower_bound == 0
            assert any("triangle" in warning for warning in answer.warnings)


def test_the_radius_of_a_solution_is_enough_for_as_many_centers():
    for metric in ("euclidean", "haversine", "angular"):
        radius = kcenter.solve(SQUARE[:60], 4, metric=metric).radius
        assert kcenter.cover(SQUARE[:60], radius, metric=metric).value == 4
        assert kcenter.cover(SQUARE[:60], radius * (1 - 1e-9), metric=metric).value > 4


@pytest.mark.parametrize(
    "question", [{}, {"outliers": "20%"}, {"k": 30}, {"budget": 20, "costs": SQUARE[:, 0] + 0.5}]
)
def test_many_points_get_a_tight_certificate_that_repeats(question):
    answer = kcenter.cover(SQUARE, 0.03, effort="quick", **question)
    near = distances("euclidean", SQUARE, SQUARE[answer.indices]).min(1) <= 0.03
    assert (answer.covered, answer.uncovered) == (near.sum(), (~near).sum())
    assert answer.ratio < 1.25
    assert pickle.loads(pickle.dumps(answer)) == kcenter.cover(
        SQUARE, 0.03, effort="quick", **question
    )


def test_cells_that_are_too_wide_for_the_radius_are_not_called_infeasible():
    (summary := kcenter.Summary(cells=10)).update(SQUARE)
    with pytest.raises(InputError, match="more cells"):
        summary.cover(radius=0.05)


def test_nothing_to_cover_is_no_error():
    assert kcenter.cover([], 1).value == kcenter.Summary().cover(radius=1, k=2).upper_bound == 0
    assert kcenter.cover(HOMES, 20, fixed=[[5]]).centers == []


def test_outliers_are_refused_where_they_would_mean_nothing():
    with pytest.raises(InputError, match="takes no outliers"):
        kcenter.cover(HOMES, 1, 2, outliers=1)
