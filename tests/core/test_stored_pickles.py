"""What a release pickled opens in every later one. A pickle names its class's module."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import kcenter

#: The points from which the fixtures were made.
X = np.random.default_rng(0).integers(0, 1000, (300, 2)).astype(float)
RADIUS = 465.4342058766201


def stored(name):
    path = Path(__file__).parents[1] / "fixtures" / "pickles-1" / f"{name}.pickle"
    return pickle.loads(path.read_bytes())


def test_a_summary_answers_and_goes_on_counting():
    summary = stored("summary")
    answer = summary.solve()
    assert (answer.points, len(answer.centers), len(summary.diversify().centers)) == (300, 3, 3)
    assert answer.lower_bound <= kcenter.assign(answer, X)[1].max() <= answer.radius
    summary.update([[0.0, 0.0]], groups=["a"])
    assert summary.points == 301


def test_an_answer_is_whole():
    answer = stored("answer")
    assert isinstance(answer, kcenter.Answer)
    assert (answer.indices, answer.radius, answer.passes[0].tau) == ([28, 34, 240], RADIUS, 32)
    assert answer.centers[0]["group"] == "b"
    assert len(answer.to_dict()["outliers"]) == 2
    assert np.sort(kcenter.assign(answer, X)[1])[-3] == pytest.approx(RADIUS)
    assert "radius 465.435" in repr(answer)


def test_a_diverse_answer_is_whole():
    answer = stored("diverse-answer")
    assert isinstance(answer, kcenter.DiverseAnswer)
    assert (answer.indices, answer.to_dict()["objective"]) == ([3, 90, 275], "sum")
    assert "sum 3,195.18" in repr(answer)


@pytest.mark.parametrize(("name", "points"), [("fitted", 300), ("partly-fitted", 150)])
def test_an_estimator_predicts_and_goes_on_fitting(name, points):
    model = stored(name)
    assert model.answer_.points == points
    assert (model.predict(X[:points]) == model.labels_).all()
    assert model.get_params()["k"] == 3
    assert model.partial_fit(X).answer_.points == points + 300


def test_what_users_hand_over_is_whole():
    assert stored("question") == kcenter.Question(3, 2, {"a": 1}, fixed=[[1, 2]])
    assert stored("diverse-question") == kcenter.DiverseQuestion(3, {"a": 1}, "min")
    assert stored("batch") == kcenter.Batch([[0.0, 1.0]], ids=["a"])
    assert len(kcenter.solve(X[:3], matroid=stored("linear-matroid")).centers) == 3
    assert isinstance(stored("error"), kcenter.InfeasibleError)
