"""A given radius, candidate sites, attributes and any weight, on a real Kafka."""

import csv
import io
import json
import signal

import jsonschema
import numpy as np
import pytest

import kcenter
from kcenter_service.client import Client
from tests.core.brute_force import at_most
from tests.support.deployment import Deployment
from tests.support.siting import choices, nearest, radius_of, weight_within, write_sites

CORNERS = [(-1, -1), (-1, 1), (1, -1), (1, 1), (0, 0), (0, 1.5), (0, -1.5), (1.5, 0), (-1.5, 0)]
SITES = [
    {"id": f"s{at}", "x": list(x), "land": "ns"[at % 2], "kind": "abc"[at % 3], "rent": 1 + at % 2}
    for at, x in enumerate(CORNERS)
]
SITE_COLUMNS = {"group": "land", "attributes": ["kind"], "cost": "rent"}


def demand(count):
    """In a square, so that a few centers cover it. Some weigh nothing, and some a fraction."""
    places = np.random.default_rng(0).uniform(-2, 2, (count, 2)).tolist()
    return [{"id": f"p{at}", "x": x, "w": at % 4 * 0.75} for at, x in enumerate(places)]


POINTS = demand(900)


def publish(deployment, points):
    deployment.send([json.dumps(points[at::9]) for at in range(9)])


def centers_of(answer, candidates):
    by_id = {each["id"]: each for each in candidates}
    centers = [by_id[center["id"]] for center in answer["centers"]]
    assert [center["coords"] for center in answer["centers"]] == [each["x"] for each in centers]
    return centers


def ids(answer):
    return {center["id"] for center in answer["centers"]}


def ask(solver, deployment, route, **question):
    response = solver.get(f"{deployment.route}/{route}", fresh=True, **question)
    assert response.status_code == 200, response.text
    return response.json()


@pytest.fixture(scope="module")
def running(bootstrap, tmp_path_factory):
    """Two streams of the same points in few cells. Only the first has sites."""
    folder = tmp_path_factory.mktemp("siting")
    write_sites(path := folder / "sites.jsonl", SITES)
    both = {"weight": "w", "cells": 32, "effort": "quick", "k": 3}
    with Deployment(bootstrap, folder, sites=str(path), diverse=3, **SITE_COLUMNS, **both) as sited:
        plain = sited.add_neighbour(**both)
        solver = sited.serve()[1]
        for each in (sited, plain):
            assert ask(solver, each, "cover", radius=1)["centers"] == []
            publish(each, POINTS)
        yield solver, sited, plain


@pytest.mark.parametrize("has_sites", [True, False])
def test_a_cover_holds_for_all_the_points(running, has_sites):
    solver, deployment = running[0], running[2 - has_sites]
    # Without sites, a bound must hold against any of the points, so against these few too.
    candidates, rivals = (SITES, SITES) if has_sites else (POINTS, POINTS[:14])
    total = sum(each["w"] for each in POINTS)

    fewest = ask(solver, deployment, "cover", radius=2.2)
    assert (fewest["objective"], fewest["points"], fewest["weight"]) == ("fewest", 900, total)
    assert fewest["cells"] <= 3 * 32
    centers = centers_of(fewest, candidates)
    assert radius_of(POINTS, centers) <= 2.2 and fewest["value"] == len(centers)
    least = next(each for each in choices(rivals, 5) if radius_of(POINTS, each) <= 2.2)
    assert 1 <= fewest["lower_bound"] <= len(least)

    most = ask(solver, deployment, "cover", radius=1.2, k=2)
    centers = centers_of(most, candidates)
    assert (most["objective"], len(centers)) == ("most", 2)
    assert 0 < most["value"] <= weight_within(1.2, POINTS, centers) <= most["upper_bound"]
    best = max(weight_within(1.2, POINTS, each) for each in choices(rivals, 2))
    assert best <= most["upper_bound"] < total


def test_a_cover_is_the_same_by_url_by_json_in_python_and_as_a_file(running):
    solver, deployment, _ = running
    route = f"{deployment.route}/cover"
    answer = ask(solver, deployment, "cover", radius=1.5, budget=3, quota="kind:a=0,*=2")
    assert "a" not in {center["attributes"]["kind"] for center in answer["centers"]}
    question = {"budget": 3, "quotas": {"kind:a": 0, "*": 2}}
    hits = solver.metric("kcenter_cache_hits_total")
    assert solver.post(route, json=question | {"radius": 1.5}).json() == answer
    assert solver.metric("kcenter_cache_hits_total") == hits + 1
    typed = Client(solver.url).cover(deployment.name, 1.5, **question)
    assert typed.to_dict() | {"as_of": answer["as_of"]} == answer
    assert type(Client(solver.url).cover(deployment.name, 3).value) is int
    table = solver.post(f"{route}?format=csv", json=question | {"radius": 1.5}).text
    assert {row["id"] for row in csv.DictReader(io.StringIO(table))} == ids(answer)
    document = solver.get("/openapi.json").json()
    jsonschema.validate(answer, document | {"$ref": "#/components/schemas/CoverAnswer"})


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ("cover", 400, "needs radius"),
        ("cover?radius=far", 422, "radius"),
        ("cover?radius=-1", 400, "radius must be a number from 0"),
        ("cover?radius=1&k=2&outliers=3", 400, "takes no outliers"),
        ("cover?radius=1&last=5m", 400, "needs a stream with a window"),
        ("cover?radius=0.6&fresh=true", 409, "No site is within 0.6 of the points"),
        ("diverse?k=2&quota=n=1", 400, "not among its sites"),
    ],
)
def test_a_bad_question_names_its_cause(running, query, status, cause):
    solver, deployment, _ = running
    response = solver.get(f"{deployment.route}/{query}")
    assert (response.status_code, cause in response.text) == (status, True), response.text


def test_every_kind_of_answer_uses_the_sites_but_diversity(running):
    solver, deployment, _ = running
    best = min(radius_of(POINTS, each) for each in choices(SITES, 3))
    replayed = deployment.replay(solver, k=3)["answer"]
    for answer in ask(solver, deployment, "solution"), ask(solver, deployment, "centers"), replayed:
        radius = radius_of(POINTS, centers_of(answer, SITES))
        assert at_most(answer["lower_bound"], best) and at_most(radius, answer["radius"])
    assert replayed["radius"] == pytest.approx(radius)
    assigned = solver.post(f"{deployment.route}/assign?k=9", json={"x": [0.9, 1.1]}).json()
    assert assigned["assignments"][0]["center"] == "s3"
    refused = solver.post(f"{deployment.route}/replays", json={"algorithm": "doubling"})
    assert (refused.status_code, "cannot handle sites" in refused.text) == (400, True)

    cells, status = (solver.get(deployment.route + rest).json() for rest in ("/cells", ""))
    assert (cells["groups"], cells["attributes"]) == (["n", "s"], ["kind:a", "kind:b", "kind:c"])
    assert (status["rejected"], status["sites"]["count"], status["layout"]["cost"]) == (0, 9, None)
    fixed = [[-2, -2], [2, 2]]
    varied = Client(solver.url).diversify(deployment.name, 2, objective="min", fixed=fixed)
    chosen = centers_of(varied.to_dict(), POINTS)
    assert nearest(chosen, [{"x": x} for x in fixed]).min() >= varied.value * (1 - 1e-9) > 2


def test_sites_change_with_no_reset_and_all_solvers_follow(deploy, tmp_path):
    path = tmp_path / "sites.jsonl"
    deployment = deploy(weight="w", k=2, tolerance=1, sites=str(path), cost="rent")
    worker = deployment.start("worker").ready()
    for command in deployment.start("solver"), deployment.start("check"):
        assert command.wait() != 0 and f"{deployment.name}.sites cannot be used" in command.output
    write_sites(path, SITES)
    one, other = (each.ready() for each in [deployment.start("solver") for _ in range(2)])
    publish(deployment, POINTS)
    first = ask(one, deployment, "centers")
    check = deployment.start("check")
    assert check.wait() == 0 and "has 9 sites" in check.output
    closed, kept = sorted(ids(first))

    write_sites(path, left := [each for each in SITES if each["id"] != closed])
    other.until(lambda: other.get(deployment.route).json()["sites"]["count"] == 8, "the sites")
    moved = ask(other, deployment, "centers")
    assert (moved["version"], moved["removed"]) == (first["version"] + 1, [closed])
    assert kept in ids(moved)
    assert radius_of(POINTS, centers_of(moved, left)) <= moved["radius"]
    same = ask(one, deployment, "centers")
    assert (same["version"], ids(same), same["warnings"]) == (moved["version"], ids(moved), [])
    assert closed not in ids(ask(one, deployment, "solution", k=9))

    path.write_text("{}")
    stale = ask(one, deployment, "solution")
    assert centers_of(stale, left) and "earlier sites are still in use" in stale["warnings"][-1]

    # Other columns, and then no sites at all, while the worker and its summaries stay.
    write_sites(path, SITES)
    assert one.stop() == other.stop() == 0
    settings = deployment.config.read_text().replace('cost = "rent"', 'group = "land"')
    deployment.config.write_text(settings)
    solver = deployment.start("solver").ready()
    assert {each["group"] for each in ask(solver, deployment, "centers")["centers"]} <= {"n", "s"}
    assert solver.stop() == 0
    deployment.config.write_text(settings.partition("sites =")[0])
    solver = deployment.start("solver").ready()
    answer = ask(solver, deployment, "centers")
    assert (answer["points"], len(centers_of(answer, POINTS))) == (900, 2)
    assert worker.process.poll() is None


def test_attributes_and_any_weight_outlast_a_restart(deploy):
    names = {"weight": "w", "eligible": "open", "tags": "t", "cells": 16, **SITE_COLUMNS}
    deployment = deploy(k=2, outliers=2.5, **names)
    live = deployment.add_neighbour(k=2, outliers=2.5, latest=True, effort="quick", **names)
    worker, solver = deployment.serve()
    points = [each | {"w": 2} for each in POINTS[:100]] + POINTS[100:300]

    def send(rows):
        def only_if_open(values):
            return [values[row % len(values)] if row % 5 else None for row in rows]

        for each in (deployment, live):
            Client(solver.url).publish(
                each.name,
                [points[row]["x"] for row in rows],
                ids=[points[row]["id"] for row in rows],
                weights=[points[row]["w"] for row in rows],
                eligible=[row % 5 > 0 for row in rows],
                groups=only_if_open("ns"),
                costs=only_if_open([1]),
                attributes={"kind": only_if_open("abc")},
                tags=[["old"]] * len(rows),
            )
        return [ask(solver, each, "centers") for each in (deployment, live)]

    send(range(100))
    before = send(range(100, 200))
    assert worker.stop() == 0
    solver.stop(signal.SIGKILL)
    solver = deployment.serve()[1]
    for each, earlier in zip((deployment, live), before, strict=True):
        assert ids(ask(solver, each, "centers")) == ids(earlier)
    for each, standing in zip((deployment, live), send(range(200, 300)), strict=True):
        assert (standing["points"], standing["rejected"]) == (300, 0)
        limited = ask(solver, each, "solution", k=3, quota="kind:a=0,kind:b=1,n=0", outliers=0)
        for center in standing["centers"] + limited["centers"]:
            row = int(center["id"][1:])
            assert row % 5 and center["attributes"] == {"kind": "abc"[row % 3]}
            assert (center["group"], center["tags"]) == ("ns"[row % 2], ["old"])
        kinds = [center["attributes"]["kind"] + center["group"] for center in limited["centers"]]
        assert sorted(kinds) in (["bs", "cs", "cs"], ["cs"] * 3)
        assert radius_of(points, centers_of(limited, points)) <= limited["radius"]
        assert sum(c["size"] for c in limited["centers"]) == sum(point["w"] for point in points)
    with pytest.raises(kcenter.InputError, match="needs the attribute 'kind'"):
        Client(solver.url).publish(deployment.name, [[0, 0]], groups=["n"], costs=[1], tags=[[]])
