"""Diversity on a stream of several partitions, judged by brute force on the raw points."""

import signal
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tests.support.deployment import Deployment

K = 3
#: Each objective, from the sorted sides of a triangle.
OF_SIDES = {
    "sum": lambda sides: sides.sum(axis=-1),
    "star": lambda sides: sides[..., :2].sum(axis=-1),
    "tree": lambda sides: sides[..., :2].sum(axis=-1),
    "cycle": lambda sides: sides.sum(axis=-1),
    "bipartition": lambda sides: sides[..., :2].sum(axis=-1),
    "min": lambda sides: sides[..., 0],
}


def check(deployment, solver, objective="sum", **quotas):
    """Ask for three points, and hold the answer against every allowed triangle."""
    pairs = [f"{kind}={most}" for kind, most in quotas.items()]
    route = f"{deployment.route}/diverse"
    reply = solver.get(route, k=K, objective=objective, quota=pairs, fresh=True)
    assert reply.status_code == 200, reply.text
    answer = reply.json()
    ids, points = list(deployment.points), np.array(list(deployment.points.values()))
    assert answer["points"] == sum(answer["offsets"].values()) == len(ids)
    assert sum(center["size"] for center in answer["centers"]) == len(ids)

    chosen = [ids.index(center["id"]) for center in answer["centers"]]
    assert len(set(chosen)) == K
    assert [center["coords"] for center in answer["centers"]] == points[chosen].tolist()
    taken = Counter("abc"[row % 3] for row in chosen)
    assert all(taken[kind] <= most for kind, most in quotas.items())

    triples = np.array([chosen, *combinations(range(len(ids)), K)])
    for kind, most in quotas.items():
        triples = triples[(triples % 3 == "abc".index(kind)).sum(axis=1) <= most]
    sides = np.sort(cdist(points, points)[triples, np.roll(triples, 1, axis=1)])
    values = OF_SIDES[objective](sides)
    assert answer["value"] == pytest.approx(values[0])
    assert 0.8 * values.max() <= answer["value"]
    assert values.max() <= answer["upper_bound"] * (1 + 1e-13)  # scipy rounds in another order.
    return answer


@pytest.fixture(scope="module")
def running(bootstrap, tmp_path_factory):
    """Each partition gets more points than its cells have room for."""
    stream = {"group": "kind", "cells": 3, "diverse": K, "k": K}
    with Deployment(bootstrap, tmp_path_factory.mktemp("diverse"), **stream) as deployment:
        worker, solver = deployment.serve()
        empty = solver.get(f"{deployment.route}/diverse", fresh=True)
        publish(deployment, 90)
        yield deployment, worker, solver, empty


def publish(deployment, count):
    """Over four turns, so that a partition does not get one kind alone."""
    for turn in np.array_split(range(count), 4):
        deployment.publish(len(turn))


def test_an_empty_stream_has_no_centers(running):
    *_, empty = running
    assert (empty.status_code, empty.json()["centers"], empty.json()["points"]) == (200, [], 0)


@pytest.mark.parametrize("quotas", [{}, {"a": 0, "b": 1}])
@pytest.mark.parametrize("objective", OF_SIDES)
def test_any_objective_and_quotas_can_be_asked_later(running, objective, quotas):
    deployment, _, solver, _ = running
    assert check(deployment, solver, objective, **quotas)["objective"] == objective


def test_the_default_question_is_cached_apart_from_covering_and_has_a_schema(running):
    deployment, _, solver, _ = running
    answer = check(deployment, solver)
    hits = solver.metric("kcenter_cache_hits_total")
    assert solver.get(f"{deployment.route}/diverse").json()["centers"] == answer["centers"]
    deployment.check(solver, k=K)
    assert solver.metric("kcenter_cache_hits_total") == hits + 1
    schemas = solver.get("/openapi.json").json()["components"]["schemas"]
    assert {*schemas["DiverseAnswer"]["required"], "metric"} == set(answer)


@pytest.mark.parametrize(
    ("query", "status", "words"),
    [
        ("k=4", 400, "diverse is 3"),
        ("k=0", 400, "at least 1"),
        ("k=few", 422, "whole number"),
        ("objective=most", 400, "bipartition"),
        ("outliers=1", 400, "Unknown parameter"),
        ("time_limit=301", 400, "300 seconds"),
        ("k=3&quota=a=0&quota=*=1&fresh=true", 409, "quota"),
    ],
)
def test_a_refusal_names_its_cause(running, query, status, words):
    deployment, _, solver, _ = running
    reply = solver.get(f"{deployment.route}/diverse?{query}")
    assert reply.status_code == status
    assert reply.headers["content-type"] == "application/problem+json"
    assert words in reply.json()["detail"]


def test_a_killed_worker_is_replaced_from_its_checkpoint(running):
    deployment, worker, solver, _ = running
    before = check(deployment, solver)["points"]
    # SIGTERM checkpoints. The next worker never does, so its snapshots run ahead.
    assert worker.stop() == 0
    deployment.configure(checkpoint_interval=3600)
    worker = deployment.start("worker").ready()
    publish(deployment, 20)
    check(deployment, solver)
    publish(deployment, 20)
    worker.stop(signal.SIGKILL)

    publish(deployment, 20)
    worker = deployment.start("worker").ready()
    assert check(deployment, solver, a=1, c=0)["points"] == before + 60
    assert worker.metric("kcenter_worker_points_total") == 60
