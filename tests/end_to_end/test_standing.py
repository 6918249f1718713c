"""The standing answer on a real Kafka: its versions and events, and solvers that die or race."""

import json
import signal
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from kcenter_service.client import Client
from kcenter_service.kafka.topics import claims_topic
from tests.support.processes import HTTP, PATIENCE


@pytest.fixture
def deployment(deploy):
    # A wide tolerance, so that only a test's far points move a center.
    return deploy(id="id", solve_share=0.5, tolerance=0.5)


def standing(deployment, solver, fresh=True):
    """The answer, held against the raw points."""
    response = solver.get(f"{deployment.route}/centers", fresh=fresh)
    assert response.status_code == 200, response.text
    answer = response.json()
    centers = [center["coords"] for center in answer["centers"]]
    assert centers == [deployment.points[center["id"]] for center in answer["centers"]]
    assert answer["points"] == len(deployment.points)
    radius = cdist(list(deployment.points.values()), centers).min(axis=1).max()
    assert answer["lower_bound"] <= radius * (1 + 1e-12) <= answer["radius"] * (1 + 2e-12)
    return answer


def ids(answer):
    return sorted(center["id"] for center in answer["centers"])


def publish_far(deployment, number):
    """A point that must become a center."""
    name, place = f"far{number}", [100.0 * 3**number, 0.0]
    deployment.points[name] = place
    deployment.send([json.dumps({"id": name, "x": place})])
    return name


def versions(deployment):
    return [json.loads(value) for _, value in deployment.read(deployment.topics.centers)]


@contextmanager
def events(deployment, solver, **headers):
    with HTTP.stream("GET", f"{solver.url}{deployment.route}/centers/events", headers=headers) as r:
        assert r.headers["content-type"].startswith("text/event-stream")
        yield (json.loads(line[6:]) for line in r.iter_lines() if line.startswith("data: "))


def test_centers_stay_until_they_must_move_and_each_version_is_pushed_and_stored(deployment):
    solver = deployment.serve()[1]
    deployment.publish(600, 50)
    first = standing(deployment, solver)
    with events(deployment, solver) as pushed:
        assert next(pushed)["version"] == first["version"]
        deployment.publish(3)
        same = standing(deployment, solver)
        assert (same["version"], ids(same)) == (first["version"], ids(first))
        far = publish_far(deployment, 0)
        moved = next(pushed)
    assert (moved["version"], moved["added"]) == (first["version"] + 1, [far])
    assert sorted([*ids(moved), *moved["removed"]]) == sorted([*ids(first), far])
    assert ids(versions(deployment)[-1]) == ids(moved)
    assert deployment.topic_config(deployment.topics.centers)["cleanup.policy"] == "compact"

    with events(deployment, solver, **{"Last-Event-ID": str(moved["version"])}) as pushed:
        far = publish_far(deployment, 1)
        assert next(pushed)["added"] == [far]
        answer = Client(solver.url).centers(deployment.name)
        assert (answer.version, answer.added) == (moved["version"] + 1, [far])
        query = deployment.start("query", deployment.name, "--standing", "--url", solver.url)
        assert query.wait() == 0
        assert far in query.output.partition("added")[2]

        assign = f"{deployment.route}/assign?standing=true"
        found = solver.post(assign, json={"x": [299, 0]}).json()
        assert (found["assignments"][0]["center"], found["version"]) == (far, answer.version)
        assert solver.post(f"{assign}&k=2", json={"x": [0, 0]}).status_code == 400
        assert far in solver.get(f"{deployment.route}/centers", format="csv").text
        # A listener does not keep a solver from ending.
        assert solver.stop() == 0
    assert "Traceback" not in solver.output


def test_a_solver_that_is_killed_between_two_versions_is_continued(deployment):
    solver = deployment.serve()[1]
    deployment.publish(600, 50)
    first = standing(deployment, solver)
    solver.stop(signal.SIGKILL)
    # What it would have left had it died between its claim and the version's record.
    producer = deployment.producer()
    producer.produce(claims_topic(deployment.settings), str(first["version"] + 1), deployment.name)
    assert producer.flush(PATIENCE) == 0

    solver = deployment.start("solver").ready()
    again = standing(deployment, solver)
    assert (again["version"], ids(again)) == (first["version"], ids(first))
    far = publish_far(deployment, 0)
    moved = standing(deployment, solver)
    assert (moved["version"], moved["added"]) == (first["version"] + 2, [far])
    assert moved["warnings"] == []


def test_two_solvers_show_the_same_centers_for_each_version(deployment):
    solvers = [deployment.serve()[1], deployment.start("solver").ready()]
    seen = {}
    for step in range(5):
        deployment.publish(200, 50)
        publish_far(deployment, step)
        for solver in solvers:
            answer = standing(deployment, solver)
            assert "not shared" not in str(answer["warnings"])
            assert seen.setdefault(answer["version"], ids(answer)) == ids(answer)
    stored = versions(deployment)
    assert len({each["version"] for each in stored}) == len(stored)
    assert seen.items() <= {each["version"]: ids(each) for each in stored}.items()
    assert len(seen) > 2


def test_after_a_reset_the_old_centers_are_gone_and_versions_still_rise(deploy):
    deployment = deploy(id="id")
    solver = deployment.serve()[1]
    deployment.publish(100, 50)
    first = standing(deployment, solver)
    deployment.delete_topic(deployment.name)
    deployment.create_topic(deployment.name, 3)
    assert deployment.start("reset", deployment.name).wait() == 0

    def emptied():
        answer = solver.get(f"{deployment.route}/centers").json()
        return answer.get("points") == 0 and answer

    empty = solver.until(emptied, "the reset")
    assert (empty["centers"], sorted(empty["removed"])) == ([], ids(first))
    assert empty["version"] > first["version"]


def test_with_latest_a_center_keeps_its_key_as_it_moves_and_goes_when_deleted(deploy):
    deployment = deploy(latest=True, solve_share=0.5, tolerance=0.5, cells=32)
    solver = deployment.serve()[1]

    def move(places):
        deployment.points |= places
        deployment.send_keyed((key, json.dumps({"x": x})) for key, x in places.items())

    move({f"k{n}": x for n, x in enumerate(np.random.default_rng(0).random((2000, 2)).tolist())})

    def follows():
        """Once the workers have seen the version, they keep its keys."""
        before = standing(deployment, solver)
        move({each["id"]: [x + 1e-3 for x in each["coords"]] for each in before["centers"]})
        return ids(standing(deployment, solver)) == ids(before) and before

    key = ids(solver.until(follows, "centers that move with their keys"))[0]
    del deployment.points[key]
    deployment.send_keyed([(key, None)])
    assert key in standing(deployment, solver)["removed"]


def test_a_stream_with_no_default_question_says_so(deploy):
    deployment = deploy()
    del deployment._stream["k"]
    deployment.configure()
    response = deployment.start("solver").ready().get(f"{deployment.route}/centers")
    assert (response.status_code, "default question" in response.text) == (400, True)
    assert not deployment.has_topic(deployment.topics.centers)
