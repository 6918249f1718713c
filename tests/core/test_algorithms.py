"""One contract for every named algorithm, against brute force."""

import math
import os

import numpy as np
import pytest

import kcenter
from kcenter.algorithms import names
from kcenter.algorithms.steps import parts
from kcenter.algorithms.steps.kale import stream
from tests.core.brute_force import at_most, random_problem
from tests.core.contracts import (
    CONTRACTS,
    EVERY_LIMIT,
    EXTRAS,
    LARGE_EPSILON,
    CountedSource,
    clustered_problem,
    euclidean_radius,
    large_input,
    only,
    small_problem,
    solve_in_batches,
    with_unused_columns,
)
from tests.support.clocks import shorten_searches

SEEDS = int(os.environ.get("KCENTER_TEST_SEEDS", "5"))
EPSILONS = 0.5, 0.1, 1.0
#: For the large input: a question of each kind, none of which allows more than two centers.
QUESTIONS = {"k": {"k": 2}, "quotas": {"quotas": {"a": 1, "b": 1}}, "budget": {"budget": 2.9}}
BY_NAME = {contract.name: contract for contract in CONTRACTS}

every_contract = pytest.mark.parametrize("contract", CONTRACTS, ids=str)


@pytest.fixture(autouse=True)
def _short_searches(monkeypatch):
    """The factors come from the algorithms. The default's long searches have tests of their own."""
    shorten_searches(monkeypatch)


def cases(limits=EVERY_LIMIT, contracts=CONTRACTS):
    pairs = [(one, limit) for one in contracts for limit in one.limits if limit in limits]
    return pytest.mark.parametrize(("contract", "limit"), pairs, ids=str)


def named(*wanted):
    return [contract for contract in CONTRACTS if contract.name in wanted]


def seeds(contract, limit, share, turn=0):
    """A share of the seeds, which moves on from case to case so that each gets its turn.

    An algorithm that takes few kinds of limit gets more problems of each.
    """
    count = math.ceil(SEEDS * share * (6 if len(contract.limits) == 1 else 1))
    first = count * (CONTRACTS.index(contract) + EVERY_LIMIT.index(limit) + turn)
    for seed in (np.arange(first, first + count) % max(SEEDS, count)).tolist():
        print("seed", seed)
        yield seed, EPSILONS[seed % len(EPSILONS)]


def claims(answer):
    return not any("cannot claim" in warning for warning in answer.warnings)


def checked(contract, problem, optimum, epsilon, solve=None, **more):
    """An allowed answer with true bounds, within its factor unless it says otherwise."""
    solve, settings = solve or problem.solve, contract.settings(epsilon=epsilon) | more
    if optimum == math.inf:
        with pytest.raises(kcenter.InfeasibleError):
            solve(**settings)
        return None
    answer = solve(**settings)
    radius = problem.check(answer, optimum)
    if claims(answer) and settings["epsilon"]:
        assert at_most(radius, contract.factor(problem, epsilon) * optimum)
    return answer


def test_every_name_has_a_contract():
    assert set(BY_NAME) == set(names.ALGORITHMS)
    assert {contract.extraction for contract in CONTRACTS} == {None, *names.EXTRACTIONS}


@cases()
def test_it_is_feasible_and_within_its_factor_with_true_bounds(contract, limit):
    for seed, epsilon in seeds(contract, limit, 0.6):
        problem, optimum = small_problem(seed, limit, contract.extras)
        if answer := checked(contract, problem, optimum, epsilon):
            assert claims(answer)
            assert answer.exact or not contract.exact[0]


@cases(["k", "quotas", "tags", "budget", "graphic"])
def test_the_factor_holds_on_clusters(contract, limit):
    for seed, epsilon in seeds(contract, limit, 0.2):
        problem, optimum = clustered_problem(seed, limit, contract.extras)
        answer = checked(contract, problem, optimum, epsilon)
        # These two promise a factor only where their certificate proves it.
        if answer and (contract.name, limit) not in {("one-pass", "budget"), ("doubling", "k")}:
            assert claims(answer)


@cases(["k", "quotas", "budget", "graphic"])
@pytest.mark.parametrize("labelling", ["groups", "tags"])
def test_columns_that_the_question_does_not_use_cost_nothing(contract, limit, labelling):
    for seed, epsilon in seeds(contract, limit, 0.2):
        make = clustered_problem if (seed + (labelling == "tags")) % 2 else small_problem
        problem, optimum = make(seed, limit, contract.extras)
        answer = checked(contract, with_unused_columns(problem, seed, labelling), optimum, epsilon)
        if answer and make is small_problem:
            assert claims(answer)


@every_contract
@pytest.mark.parametrize(
    "labels", [{"tags": [["a", "b"]] * 6}, {"groups": list("aababb")}], ids=["tags", "groups"]
)
def test_unused_labels_leave_each_pair_its_center(contract, labels):
    X = [0, 1, 100, 101, 200, 201]
    answer = kcenter.solve(X, 3, **labels, **contract.settings())
    assert (len(answer.centers), answer.radius) == (3, 1)


@cases(["k"], named("sequential", "mapreduce", "doubling", "kale-two-pass", "mk-outliers"))
@pytest.mark.parametrize("groups", [7, 1500])
def test_unused_groups_take_no_room_from_centers(contract, limit, groups):
    # In many dimensions there are few cells, and the other centers come from the reserve.
    X, settings = np.random.default_rng(0).random((9000, 30)), contract.settings(cells=24)
    plain = kcenter.solve(X, 20, **settings)
    answer = kcenter.solve(X, 20, groups=np.arange(9000) % groups, **settings)
    assert (len(answer.centers), answer.warnings) == (20, plain.warnings)
    assert answer.lower_bound >= 0.9 * plain.lower_bound


@cases(["k", "quotas", "tags"], named("sequential", "exact", "mapreduce"))
def test_an_epsilon_coreset_drops_points(contract, limit):
    problems = [clustered_problem(seed, limit, contract.extras) for seed in range(4)]
    answers = (checked(contract, *problem, 1.0) for problem in problems)
    assert any(answer.cells < answer.points for answer in answers if answer)


@cases(contracts=named("sequential", "exact", "mapreduce", "doubling"))
def test_the_bounds_stay_true_with_very_few_cells(contract, limit):
    for seed, epsilon in seeds(contract, limit, 0.2):
        problem, optimum = small_problem(seed, limit, contract.extras)
        cells = 1 + seed % 4
        if contract.name == "doubling":
            cells += problem.question["k"] + problem.question.get("outliers", 0) - 1
        checked(contract, problem, optimum, epsilon, cells=cells)


@cases(contracts=named("mapreduce"))
@pytest.mark.parametrize("cells", [None, 2])
def test_mapreduce_over_several_parts_and_levels(contract, limit, cells, monkeypatch):
    monkeypatch.setattr(parts, "FAN_IN", 2)
    for seed, epsilon in seeds(contract, limit, 0.2, turn=bool(cells)):
        make = clustered_problem if seed % 2 else small_problem
        problem, optimum = make(seed, limit, contract.extras)
        size = len(problem.X) // 5
        monkeypatch.setattr(parts, "PART_COORDINATES", size * problem.X.shape[1])
        answer = checked(contract, problem, optimum, epsilon, cells=cells)
        assert cells or not answer or claims(answer)


@cases(contracts=named("kale-one-pass", "kale-two-pass", "mk-outliers"))
def test_stream_strapping_keeps_the_factor_across_blocks(contract, limit, monkeypatch):
    for seed, _ in seeds(contract, limit, 0.2):
        make = clustered_problem if seed % 2 else small_problem
        problem, optimum = make(seed, limit, contract.extras)
        monkeypatch.setattr(stream, "BLOCK", math.ceil(len(problem.X) / (3 + seed % 7)))
        answer = checked(contract, problem, optimum, LARGE_EPSILON)
        assert not answer or claims(answer)


@cases(["k", "quotas", "budget"], [one for one in CONTRACTS if one.reads_once])
def test_the_bounds_are_true_from_batches_that_are_read_once(contract, limit):
    for seed, epsilon in seeds(contract, limit, 0.2):
        problem, optimum = clustered_problem(seed, limit, contract.extras)

        def solve(problem=problem, batches=1 + 7 * seed % 30, **settings):
            return solve_in_batches(problem, batches, once=True, **settings)

        checked(contract, problem, optimum, epsilon, solve)


@cases(QUESTIONS)
@pytest.mark.parametrize("once", [False, True], ids=["again", "once"])
def test_it_makes_its_passes_and_stores_no_more_than_it_promises(
    contract, limit, once, monkeypatch
):
    # Only a promise about stored points needs many, and the polished names are slow on them.
    (X, columns), cells = large_input(4000 if contract.stored else 150), 16
    monkeypatch.setattr(stream, "BLOCK", 1000)
    tried = (0, 1) if "outliers" in contract.extras else (0,)
    if len(tried) > 1 and len(contract.limits) > 1:
        # Over its limits, each way of reading still comes with outliers and without.
        tried = [(list(QUESTIONS).index(limit) + once) % 2]
    for outliers in tried:
        source = CountedSource(X, columns)
        question = kcenter.Question(**QUESTIONS[limit], outliers=outliers)
        settings = contract.settings(cells=cells, once=once)
        if contract.stored:
            settings["epsilon"] = LARGE_EPSILON
        if once and not contract.reads_once:
            with pytest.raises(kcenter.InputError, match="can be read only once"):
                kcenter.solve_source(source, question, **settings)
            assert source.passes == 0
            continue
        answer = kcenter.solve_source(source, question, **settings)
        radius = euclidean_radius(X, answer.indices, outliers)
        assert at_most(answer.lower_bound, radius)
        assert at_most(radius, answer.radius)
        assert answer.exact == contract.exact[once]
        assert source.passes == (1 if once else promised_passes(contract, answer))
        if contract.stored:
            most = contract.stored(2, outliers, cells, len(X))
            assert len(answer.centers) <= answer.stored <= most
            assert most < len(X) or contract.name not in names.STREAMING


def promised_passes(contract, answer):
    if contract.name == "multi-pass":
        # So few points are held whole, in one pass after those of RKnapCenter.
        return 1 + (len(answer.passes) if answer.passes[0].tau < answer.points else 0)
    return contract.passes - 1 + len(answer.passes or [None])


@pytest.mark.parametrize("limit", ["k", "quotas"])
def test_mapreduce_holds_a_part_and_some_coresets(limit, monkeypatch):
    (X, columns), part, cells = large_input(4000), 250, 16
    monkeypatch.setattr(parts, "PART_COORDINATES", part * X.shape[1])
    source, question = CountedSource(X, columns), kcenter.Question(**QUESTIONS[limit])
    answer = kcenter.solve_source(source, question, algorithm="mapreduce", cells=cells, max_k=2)
    assert source.passes == 2
    # For each of two groups, a cell has a delegate beside its pivot, and a part a reserve.
    coreset = 3 * cells + 2 * 2 * 2
    assert part <= answer.stored <= max(part, len(X) // part * coreset)


@every_contract
def test_an_unfit_question_names_exactly_the_algorithms_that_can(contract):
    for limit in EVERY_LIMIT:
        problem = random_problem(0, limit, extras=False)
        problem.question |= {"outliers": 1, "fixed": problem.X[:1].tolist()}
        problem.columns["eligible"] = np.arange(len(problem.X)) > 0
        if "at_least" in problem.question:
            problem.question["at_least"] = {"a": 1}
        for extras in [set(), *({extra} for extra in EXTRAS)]:
            if contract.takes(limit, extras):
                continue
            # A question is refused before any point is read, and so before any is ineligible.
            seen = extras - {"eligible"} if limit not in contract.limits else extras
            able = [name for name in names.ALGORITHMS if BY_NAME[name].takes(limit, seen)]
            with pytest.raises(kcenter.InputError, match=f"^{contract.name} cannot") as refusal:
                only(problem, extras).solve(**contract.settings())
            assert str(refusal.value).endswith(f"these can: {', '.join(able)}.")


@every_contract
def test_no_points_give_no_centers(contract):
    answer = kcenter.solve_source(list, kcenter.Question(k=2), **contract.settings())
    assert (answer.centers, answer.points, answer.radius, answer.lower_bound) == ([], 0, 0, 0)


@cases(QUESTIONS)
@pytest.mark.parametrize("size", [1, 40])
def test_equal_points_give_radius_zero(contract, limit, size):
    columns = {"groups": ["a"] * size, "costs": [1.0] * size}
    answer = kcenter.solve(np.ones((size, 2)), **columns, **QUESTIONS[limit], **contract.settings())
    assert (len(answer.centers), answer.radius, answer.lower_bound) == (1, 0, 0)
    assert answer.centers[0].size == size


@every_contract
def test_k_above_n_opens_every_point(contract):
    answer = kcenter.solve(np.arange(5.0)[:, None] ** 2, 9, **contract.settings())
    assert (sorted(answer.indices), answer.radius) == ([0, 1, 2, 3, 4], 0)
    assert any("only 5 distinct" in warning for warning in answer.warnings)


@pytest.mark.parametrize(
    "settings",
    [{"algorithm": "exact"}, {"algorithm": "kale-one-pass", "extraction": "brute-force"}],
    ids=["exact", "brute-force"],
)
def test_a_search_refuses_what_is_past_its_reach(settings):
    rng = np.random.default_rng(0)
    X, groups = rng.random((2000, 4)), rng.integers(30, size=2000).astype(str)
    with pytest.raises(kcenter.InputError, match=r"exact|brute-force"):
        kcenter.solve(X, 300, groups=groups, quotas={"*": 10}, **settings)
