"""Every named algorithm under a time limit, by a clock that counts its readings, and Ctrl-C."""

import itertools
import pickle
import signal
import threading
import time

import highspy
import numpy as np
import pytest
from scipy.sparse import csc_array

import kcenter
from kcenter.algorithms import mk_outliers
from kcenter.algorithms.steps.clustering import Deadline
from kcenter.algorithms.steps.kale import guess, stream
from kcenter.solver import highs
from kcenter.solver.effort import Effort
from kcenter.solver.solution import CUT_SHORT
from tests.core.contracts import CONTRACTS, clustered_problem
from tests.support.clocks import shorten_searches, use_clock

LIMIT = 1000.0


class Clock:
    """Time stands still for so many readings, and then the limit is long past."""

    def __init__(self, readings):
        self.readings, self.in_time = 0, readings

    def __call__(self):
        self.readings += 1
        return 2 * LIMIT * self.is_late

    @property
    def is_late(self):
        return self.readings > self.in_time


@pytest.fixture
def expire_after(monkeypatch):
    def expire_after(readings):
        clock = Clock(readings)
        use_clock(monkeypatch, lambda: clock)
        return clock

    return expire_after


PAPERS = [contract for contract in CONTRACTS if contract.stored]
CASES = [(one, limit) for one in PAPERS for limit in ("k", "tags", "budget") if limit in one.limits]
CASES += [(one, "graphic") for one in PAPERS if one.name in ("chen", "kale-two-pass")]


@pytest.mark.parametrize(("contract", "limit"), CASES, ids=str)
def test_wherever_time_runs_out_the_bounds_are_true_and_nothing_more_starts(
    contract, limit, expire_after, monkeypatch
):
    shorten_searches(monkeypatch)
    monkeypatch.setattr(stream, "BLOCK", 20)
    monkeypatch.setattr(stream, "_LATE_CELLS", 5)
    if contract.name == "gonzalez":  # A traversal this short would not look at the clock.
        monkeypatch.setattr("kcenter.metrics.traversal._GRACE", 0)
        monkeypatch.setattr("kcenter.metrics.traversal._STEPS_AT_ONCE", 1)

    def in_time_only(work):
        def checked(*arguments):
            assert not clock.is_late
            return work(*arguments)

        return checked

    monkeypatch.setattr(guess.GuessUpdate, "read", in_time_only(guess.GuessUpdate.read))
    if limit != "tags":  # Whose slots are filled by a small program, however late.
        monkeypatch.setattr(highs, "_run", in_time_only(highs._run))
    problem, optimum = next(
        case
        for case in (clustered_problem(seed, limit, contract.extras) for seed in itertools.count())
        if 0 < case[1] < np.inf
    )
    settings = contract.settings(time_limit=LIMIT, epsilon=2.0)
    clock = expire_after(np.inf)
    assert CUT_SHORT not in problem.solve(**settings).warnings
    for readings in np.unique(np.geomspace(1, clock.readings - 1, 8).astype(int)):
        print("readings", readings)
        clock = expire_after(readings)
        answer = problem.solve(**settings)
        problem.check(answer, optimum)
        assert answer.warnings.count(CUT_SHORT) == 1


@pytest.mark.parametrize("algorithm", ["kale-one-pass", "mk-outliers"])
def test_a_late_pass_bounds_points_that_are_read_once(algorithm, expire_after, monkeypatch):
    monkeypatch.setattr(stream, "BLOCK", 100)
    monkeypatch.setattr(stream, "_LATE_CELLS", 6)
    # So small that a guess of 1, which a ladder has until it sets its own, would be false.
    X = np.random.default_rng(0).normal(size=(600, 2)) * np.linspace(1e-4, 1e-3, 600)[:, None]
    question = kcenter.Question(3, 5, time_limit=LIMIT)
    for readings in (*range(1, 12), 50, 200):
        expire_after(readings)
        answer = kcenter.solve_source(
            lambda: [kcenter.Batch(X)], question, algorithm=algorithm, once=True
        )
        radius = np.sort(np.linalg.norm(X[:, None] - X[answer.indices], axis=2).min(1))[-6]
        assert answer.lower_bound < radius <= answer.radius
        assert (answer.points, len(answer.centers)) == (600, 3)


def test_the_program_of_mk_outliers_has_the_time_limit(expire_after, monkeypatch):
    clock, efforts = expire_after(np.inf), []

    def minimise(*arguments):
        efforts.append(arguments[-1])
        clock.in_time = 0
        return highs.minimise(*arguments)

    monkeypatch.setattr(mk_outliers, "minimise", minimise)
    X = np.random.default_rng(0).random((400, 2))
    answer = kcenter.solve(X, 8, outliers=60, algorithm="mk-outliers", time_limit=LIMIT)
    assert [effort.cut_short for effort in efforts] == [True]
    assert (len(answer.centers), len(answer.outliers)) == (8, 60)


@pytest.mark.parametrize("algorithm", ["sequential", "mapreduce"])
@pytest.mark.parametrize("ask", [kcenter.solve, kcenter.diversify])
def test_a_late_coreset_has_one_cell_for_each_center(ask, algorithm, expire_after):
    expire_after(1)
    X = np.random.default_rng(0).random((2000, 2))
    answer = ask(X, 5, algorithm=algorithm, time_limit=LIMIT)
    assert (answer.points, answer.cells, len(answer.centers)) == (2000, 5, 5)
    assert CUT_SHORT in answer.warnings


def test_a_deadline_travels_as_the_time_of_day(monkeypatch):
    sent, now = pickle.dumps(Deadline(Effort(0, LIMIT))), time.time()
    unlimited = pickle.dumps(Deadline(Effort(0)))
    assert not pickle.loads(sent).has_passed()
    monkeypatch.setattr(time, "time", lambda: now + LIMIT)
    assert pickle.loads(sent).has_passed()
    assert not pickle.loads(unlimited).has_passed()


def test_ctrl_c_ends_highs(monkeypatch):
    """A market split problem of this size takes branch and bound far longer than any test."""
    sizes = np.random.default_rng(0).integers(100, size=(7, 60))
    halves = sizes.sum(1) // 2
    program = csc_array(np.vstack([sizes, -sizes]), dtype=float), np.append(halves, -halves) * 1.0
    run, ended = highspy.Highs.run, threading.Event()

    def interrupted(solver):
        main = threading.main_thread().ident
        threading.Timer(0.2, signal.pthread_kill, (main, signal.SIGINT)).start()
        run(solver)
        ended.set()

    monkeypatch.setattr(highspy.Highs, "run", interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            highs.minimise(np.zeros(60), *program, 60)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert ended.wait(60)
