"""The covering LP against HiGHS, and the boxes that stand for a cell's hidden points."""

import numpy as np
import pytest
from scipy.optimize import linprog

import kcenter
from kcenter.metrics.boxes import boxes_meeting
from kcenter.metrics.resolve import resolve
from kcenter.metrics.targets import Targets
from kcenter.solver.covering.program import CoveringProgram
from kcenter.solver.effort import Effort
from kcenter.solver.lower_bound.relaxation import Relaxation
from kcenter.solver.pipeline import Solver
from kcenter.solver.regions import Regions
from kcenter.summary.summary import coreset_of
from tests.core.brute_force import distances


def solver_of(X, metric="euclidean", cells=4096, columns=None, **question):
    summary = kcenter.Summary(metric, cells)
    summary.update(X, **columns or {})
    return Solver(coreset_of(summary), kcenter.Question(**question), None, Effort(1e9))


def relaxation_of(solver):
    return Relaxation.of(solver.coreset, solver.instance.clients, solver.limits)


def value_by_highs(covers, limits, bounds, outliers):
    """The least t, with variables for each facility, each client's excuse, and t."""
    size, stretched = len(covers), np.maximum(bounds, 0)[:, None]
    matrix = np.block(
        [
            [-1.0 * covers, -np.eye(size), np.zeros((size, 1))],
            [limits, np.zeros((len(bounds), size)), -stretched],
            [np.zeros((1, size)), np.ones((1, size)), np.zeros((1, 1))],
        ]
    )
    needs = np.concatenate([-np.ones(size), np.minimum(bounds, 0), [outliers]])
    return linprog(np.eye(2 * size + 1)[-1], matrix, needs).fun


@pytest.mark.parametrize("outliers", [0, 12])
@pytest.mark.parametrize(
    "question",
    [{"k": 8}, {"quotas": {0: 2, 1: 6}}, {"budget": 9}, {"k": 8, "at_least": {0: 5}}],
    ids=str,
)
def test_generating_rows_and_columns_reaches_the_value_of_the_whole_program(question, outliers):
    rng = np.random.default_rng(outliers)
    X = rng.random((400, 2))
    columns = {"groups": (X[:, 0] > 0.3) * 1, "costs": rng.uniform(1, 3, len(X))}
    solver = solver_of(X, columns=columns, outliers=outliers, **question)
    relaxation, effort = relaxation_of(solver), solver.effort
    regions = Regions.of(relaxation.clients.places, 8, effort, 1e9)
    program = CoveringProgram(relaxation, regions, 8, effort.stage(1e9), proving=True)
    *_, (value, score) = (program.round(0.2) for _ in range(35))

    rules, covers = relaxation.rules, distances("euclidean", X, X) <= 0.2
    expected = value_by_highs(covers, rules.matrix.toarray(), rules.bounds, outliers)
    assert value == pytest.approx(expected, rel=0.02)
    assert (score > 1) == (expected > 1)
    # With demands, the score is measured against another allowance.
    assert "at_least" in question or 0.98 * expected < score <= expected * (1 + 1e-9)


def near_the_poles_and_the_antimeridian(rng, size):
    places = np.array([[89.0, 0], [-88, 170], [0, 179.5], [60, -179], [-30, 20]])
    X = places[rng.integers(5, size=size)] + rng.normal(0, [3, 8], (size, 2))
    return np.column_stack([np.clip(X[:, 0], -90, 90), (X[:, 1] + 180) % 360 - 180])


SPACES = {
    "line": ("euclidean", lambda rng, size: rng.normal(size=(size, 1))),
    "plane": ("euclidean", lambda rng, size: rng.normal(size=(size, 2)) + 1e4),
    "space": ("euclidean", lambda rng, size: rng.normal(size=(size, 3))),
    "globe": ("haversine", near_the_poles_and_the_antimeridian),
    "directions": ("angular", lambda rng, size: rng.normal(size=(size, 3))),
}


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("seed", range(4))
def test_every_hidden_point_has_a_box_of_its_group_that_is_no_more_costly(space, seed):
    rng, (metric, draw) = np.random.default_rng(seed), SPACES[space]
    X = draw(rng, 1500)
    groups, costs = rng.integers(2, size=len(X)), rng.uniform(1, 2, len(X))
    columns = {"groups": groups, "costs": costs}
    solver = solver_of(X, metric, 40, columns, quotas={0: 2, 1: 3}, budget=10)
    whole = relaxation_of(solver)
    split = whole.split(radius=rng.uniform(4, 12) * whole.slack.max(), most_pairs=1e5)
    assert len(split.sites) > 2 * len(whole.sites)

    points, facilities = Targets(resolve(metric), resolve(metric).embed(X)), split.rules.facilities
    slack = split.slack[split.site_of]
    counts, point, between = points.within(split.sites.vectors[split.site_of], slack)
    box = np.repeat(np.arange(len(slack)), counts)
    fits = (groups[point] == groups[facilities.rows[box]]) & (facilities.costs[box] <= costs[point])
    assert len(np.unique(point[fits & (between <= slack[box])])) == len(X)


def test_a_grid_too_fine_for_its_numbers_is_refused():
    vectors, radii = np.array([[1e12, 0.0], [1e12, 5.0]]), np.ones(2)
    assert boxes_meeting(resolve("euclidean"), vectors, radii, 0.1) is None
    assert boxes_meeting(resolve("euclidean"), vectors - [1e12, 0], radii, 0.1) is not None


def test_boxes_tighten_the_bound_of_a_coarse_summary(monkeypatch):
    X, summaries = np.random.default_rng(0).random((8000, 2)), []
    for part in np.split(X, 4):
        summaries.append(kcenter.Summary(cells=150))
        summaries[-1].update(part)
    with_boxes = kcenter.Summary.union(summaries).solve(k=12)
    monkeypatch.setattr(Relaxation, "split", lambda self, *_: self)
    without = kcenter.Summary.union(summaries).solve(k=12)
    assert 1.05 * without.lower_bound < with_boxes.lower_bound
    assert with_boxes.lower_bound < distances("euclidean", X, X[with_boxes.indices]).min(1).max()
