"""The summary's own promises: its cells, its size and its bytes."""

import doctest
import pickle

import numpy as np
import pytest

import kcenter
import kcenter.summary.summary
from kcenter import FormatError, InputError, Summary
from tests.core.contracts import many_distances

SPACES = [
    ("euclidean", 1),
    ("euclidean", 3),
    ("manhattan", 2),
    ("chebyshev", 3),
    ("haversine", 2),
    ("euclidean", 7),
    ("manhattan", 30),
    ("chebyshev", 5),
    ("angular", 40),
]


def filled(size=2000, cells=100, seed=0, **settings):
    rng = np.random.default_rng(seed)
    summary = Summary(cells=cells, **settings)
    summary.update(
        rng.random((size, 2)),
        ids=[f"p{row}" for row in range(size)],
        groups=rng.choice(["x", "y"], size),
        costs=rng.random(size),
        fields=[{"row": row} for row in range(size)],
    )
    return summary


@pytest.mark.parametrize(("metric", "width"), SPACES)
@pytest.mark.parametrize("order", ["shuffled", "sorted", "growing"])
def test_cells_hold_every_point_within_their_radii(metric, width, order):
    X = np.random.default_rng(width).uniform(-80, 80, (3000, width))
    if order == "sorted":
        X = X[X[:, 0].argsort()]
    if order == "growing":
        X *= np.geomspace(1e-9, 1, len(X))[:, None]
    summary = Summary(metric, cells=150)
    for batch in np.array_split(X, 7):
        summary.update(batch)
    for guess in summary._sketch.guesses:
        cells = guess.cells()
        within = many_distances(metric, X, X[cells.rows]) <= cells.radii * (1 + 1e-9) + 1e-9
        assert within.any(1).all()
        assert (within.sum(0) >= cells.weights).all()
        assert cells.weights.sum() == len(X)
        assert len(cells) <= 150
        assert cells.radii.max() <= guess.scale * (1 + 1e-9)


def test_it_is_exact_up_to_its_cells():
    summary = Summary(cells=20)
    summary.update(np.tile(np.arange(20.0), 50)[:, None])
    assert (summary.points, summary.scales) == (1000, [(0, 20), (0, 20)])


def test_a_bad_batch_changes_nothing():
    summary = filled()
    before = summary.to_bytes()
    for X in ([[0.5, 0.5], [np.inf, 0]], [[0.5, 0.5, 0.5]]):
        with pytest.raises(InputError):
            summary.update(X, groups=["x"] * len(X), costs=[1] * len(X))
    assert summary.to_bytes() == before


def test_copies_give_the_same_answer():
    summary, question = filled(), {"quotas": {"x": 2, "y": 3}, "outliers": 5}
    answer = summary.solve(**question)
    stored = Summary.from_bytes(summary.to_bytes())
    for copy in (summary, stored, summary.snapshot(), pickle.loads(pickle.dumps(summary))):
        assert copy.solve(**question) == answer
    assert [(c.id, c.fields) for c in answer.centers] == [
        (f"p{i}", {"row": i}) for i in answer.indices
    ]


def test_merging_with_itself_counts_twice():
    summary = filled()
    assert summary.merge(summary).points == 4000
    assert summary.cells <= 100


def test_summaries_of_different_points_do_not_merge():
    other = Summary()
    other.update([[1.0, 2.0]])
    with pytest.raises(InputError, match="no groups"):
        filled().merge(other)
    with pytest.raises(InputError, match="different metrics"):
        filled().merge(Summary("manhattan"))


def test_naming_a_limit_replaces_all_defaults_and_inherits_the_rest():
    summary = filled(quotas={"x": 2}, outliers=2000)
    assert len(summary.solve().centers) == 2
    answer = summary.solve(k=5)
    assert (len(answer.centers), answer.radius) == (5, 0)


def test_k_above_max_k_is_refused():
    with pytest.raises(InputError, match="max_k is 8"):
        filled(max_k=8).solve(k=9)


def test_a_capped_epsilon_warns():
    assert "cannot claim" in filled(cells=3, epsilon=0.1, k=6).solve().warnings[-1]


def test_damage_anywhere_in_the_bytes_is_noticed():
    data = filled(50, 10).to_bytes()
    for place in range(0, len(data), 7):
        flipped = data[:place] + bytes([data[place] ^ 16]) + data[place + 1 :]
        for damaged in (flipped, data[:place]):
            with pytest.raises(FormatError):
                Summary.from_bytes(damaged)


def test_the_examples_in_its_docstrings_run():
    failed, tried = doctest.testmod(kcenter.summary.summary, extraglobs={"kcenter": kcenter})
    assert tried
    assert not failed
