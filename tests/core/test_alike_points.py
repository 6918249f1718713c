"""Points with no labels and no costs take a shorter way into a summary, to the same end."""

import numpy as np
import pytest

from kcenter import Summary
from kcenter.summary.sketch import Sketch


def stored(X, size, eligible=None, **settings):
    """The bytes of a summary that was stored and opened again halfway."""
    summary = Summary(cells=50, max_k=8, **settings)
    for half in np.split(np.arange(len(X)), 2):
        for rows in np.split(half, range(size, len(half), size)):
            summary.update(X[rows], eligible=None if eligible is None else eligible[rows])
        summary = Summary.from_bytes(summary.to_bytes())
    return summary.to_bytes()


@pytest.mark.parametrize("width", [2, 6, 20])
@pytest.mark.parametrize("settings", [{}, {"diverse": 3}, {"k": 3, "epsilon": 1.0}])
@pytest.mark.parametrize("closed", [0, 3000])
def test_the_shorter_way_keeps_the_same_points(width, settings, closed, monkeypatch):
    # The extent grows, so cells start and merge within batches up to the end.
    X = np.random.default_rng(0).normal(size=(12_000, width)) * np.geomspace(1, 50, 12_000)[:, None]
    eligible = np.arange(len(X)) >= closed
    shorter, ways = Sketch._as_alike_cells, []

    def noted(sketch, points):
        ways.append(shorter(sketch, points))
        return ways[-1]

    monkeypatch.setattr(Sketch, "_as_alike_cells", noted)
    quick = [stored(X, size, eligible, **settings) for size in (170, 2500)]
    assert any(ways)
    monkeypatch.setattr(Sketch, "_as_alike_cells", lambda *_: None)
    assert quick == [stored(X, size, eligible, **settings) for size in (170, 2500)]
