"""`effort`, and `outliers` as a share of the total weight."""

import pickle

import numpy as np
import pytest

import kcenter
from kcenter import Batch, DiverseQuestion, InputError, Question, Summary
from kcenter.algorithms.names import TRAITS
from kcenter.sklearn import KCenter
from kcenter.solver.effort import Effort

RANDOM = np.random.default_rng(5)
X, WEIGHTS = RANDOM.normal(size=(40, 2)), RANDOM.integers(1, 9, 40)
TENTH = int(WEIGHTS.sum()) // 10
ROBUST = [name for name, traits in TRAITS.items() if any("outliers" in way for way in traits.takes)]


@pytest.mark.parametrize(
    ("share", "total", "weight"),
    [
        ("1%", 234_908, 2349),
        ("29%", 100, 29),  # 0.29 * 100 is below 29 in floats.
        ("0.1%", 999, 0),
        (" .50 % ", 200, 1),
        ("100%", 7, 7),
        ("0.1%", 2**62 - 1, (2**62 - 1) // 1000),
    ],
)
def test_a_share_is_exact_and_rounded_down(share, total, weight):
    assert Question(outliers=share).resolved(total).outliers == weight


def test_a_share_has_one_spelling():
    spelled = [Question(outliers=share).outliers for share in ("010.0%", ".50%", "0.0%")]
    assert spelled == ["10%", "0.5%", 0]


@pytest.mark.parametrize("bad", ["5", "-1%", "100.1%", "%", "1e1%", "nan%", "1%%", -0.01])
def test_what_is_no_share_is_refused(bad):
    with pytest.raises(InputError, match="outliers must be a number from 0"):
        Question(outliers=bad)


@pytest.mark.parametrize(
    "settings",
    [{}, {"cells": 8}, {"algorithm": "one-pass", "epsilon": 1}]
    + [{"algorithm": name} for name in ROBUST],
    ids=str,
)
def test_a_share_gives_the_answer_of_its_weight(settings):
    share, weight = (
        kcenter.solve(X, 2, outliers=outliers, weights=WEIGHTS, effort="quick", **settings)
        for outliers in ("10%", TENTH)
    )
    assert share == weight


@pytest.mark.parametrize("settings", [{"algorithm": "mk-outliers"}, {"epsilon": 1}], ids=str)
def test_a_share_is_refused_where_it_needs_a_second_read(settings):
    with pytest.raises(InputError, match="give outliers as a number, not 10%"):
        kcenter.solve_source(lambda: [Batch(X)], Question(2, "10%"), once=True, **settings)


def test_a_summary_keeps_its_share_as_it_grows():
    summary = Summary(k=2, outliers="10%", effort="quick")
    for outliers in (4, 8):
        summary.update(X)
        summary = Summary.from_bytes(summary.to_bytes())
        assert summary.question == Question(2, "10%", effort="quick")
        assert summary.solve() == summary.solve(outliers=outliers)


def test_epsilon_cannot_be_promised_for_a_share():
    with pytest.raises(InputError, match="no fixed weight"):
        Summary(epsilon=1, k=2, outliers="1%")
    with pytest.raises(InputError, match="no fixed weight"):
        Summary(epsilon=1, k=2).question = Question(2, "1%")


def _summary(**settings):
    summary = Summary(diverse=2, k=2, **settings)
    summary.update(X)
    return summary


@pytest.mark.parametrize(
    "ask",
    [
        lambda effort: kcenter.solve(X, 2, effort=effort),
        lambda effort: kcenter.solve(X, 2, effort=effort, algorithm="one-pass"),
        lambda effort: kcenter.diversify(X, 2, effort=effort),
        lambda effort: _summary().solve(effort=effort),
        lambda effort: _summary(effort=effort).solve(k=3),
        lambda effort: _summary(effort=effort).diversify(),
        lambda effort: KCenter(2, effort=effort).fit(X),
        lambda effort: KCenter(2, effort=effort).partial_fit(X).answer_,
    ],
)
def test_effort_reaches_the_solver(ask, monkeypatch):
    start, steps = Effort.__init__, []

    def recorded(self, default, *others, **names):
        start(self, default, *others, **names)
        steps.append(self.default)

    monkeypatch.setattr(Effort, "__init__", recorded)
    for effort in ("quick", "normal", "thorough"):
        ask(effort)
    quick, normal, thorough = steps
    assert quick < normal < thorough
    with pytest.raises(InputError, match="effort must be one of quick, normal, thorough"):
        ask("fast")


@pytest.mark.parametrize("make", [Question, DiverseQuestion, KCenter])
def test_a_pickle_from_before_effort_opens(make):
    old = make(2)
    del old.__dict__["effort"]
    assert repr(pickle.loads(pickle.dumps(old))) == repr(make(2))
