"""The API of a real solver, fed by a real worker."""

import json
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import pytest

from tests.support.deployment import Deployment
from tests.support.records import as_arrow


@pytest.fixture(scope="module")
def running(bootstrap, tmp_path_factory):
    directory = tmp_path_factory.mktemp("http")
    with Deployment(bootstrap, directory, group="kind", cost="price", outliers=2) as deployment:
        _, solver = deployment.serve()
        empty = solver.get(f"{deployment.route}/solution", fresh=True)
        deployment.publish(600)
        deployment.check(solver)
        yield deployment, solver, empty


def test_an_empty_stream_has_no_centers(running):
    *_, empty = running
    assert empty.status_code == 200
    assert (empty.json()["centers"], empty.json()["points"]) == ([], 0)


def test_status(running):
    deployment, solver, _ = running
    answer = deployment.check(solver)
    status = solver.get(deployment.route).json()
    assert (status["points"], status["lag"]) == (len(deployment.points), 0)
    assert status["offsets"] == answer["offsets"]
    assert [each["name"] for each in solver.get("/v1/streams").json()["streams"]] == [
        status["name"]
    ]


def test_a_url_and_a_body_ask_the_same_question(running):
    deployment, solver, _ = running
    route = f"{deployment.route}/solution"
    query = "quota=a=3&quota=b=1&at_least=b=1&budget=9&outliers=4&fixed=0,-1.5&time_limit=2"
    body = {"quotas": {"a": 3, "b": 1}, "at_least": {"b": 1}, "budget": 9, "outliers": 4}
    answer = solver.get(f"{route}?{query}").json()
    body |= {"fixed": [[0, -1.5]], "time_limit": 2, "fresh": True}
    assert solver.post(route, json=body).json() == answer
    groups = Counter(center["group"] for center in answer["centers"])
    assert (groups["b"], groups["c"]) == (1, 0)
    assert groups["a"] <= 3
    assert sum(center["cost"] for center in answer["centers"]) <= 9


def test_a_share_of_outliers_and_an_effort(running):
    deployment, solver, _ = running
    route = f"{deployment.route}/solution"
    by_weight = solver.get(route, k=3, outliers=len(deployment.points) // 10, effort="quick").json()
    assert by_weight["radius"] < solver.get(route, k=3, effort="quick").json()["radius"]
    assert solver.get(f"{route}?k=3&outliers=10%25&effort=quick").json() == by_weight
    body = {"k": 3, "outliers": "10%", "effort": "quick"}
    assert solver.post(route, json=body).json() == by_weight
    for bad, cause in [("outliers=0.1", "a share such as 1%"), ("effort=fast", "quick, normal")]:
        refusal = solver.get(f"{route}?{bad}")
        assert refusal.is_client_error
        assert cause in refusal.json()["detail"]


def test_a_question_is_solved_once(running):
    deployment, solver, _ = running
    before = solver.metric("kcenter_solve_seconds_count")
    with ThreadPoolExecutor(6) as pool:
        replies = list(
            pool.map(lambda _: solver.get(f"{deployment.route}/solution", k=11), range(12))
        )
    assert {reply.status_code for reply in replies} == {200}
    assert solver.metric("kcenter_solve_seconds_count") == before + 1


@pytest.mark.parametrize("encode", [json.dumps, as_arrow])
def test_a_body_larger_than_a_record_is_published(running, encode):
    deployment, solver, _ = running
    points = [point | {"padding": "." * 2000} for point in deployment.new_points(1200)]
    reply = solver.post(f"{deployment.route}/points", content=encode(points))
    assert (reply.status_code, reply.json()["records"]) == (202, 3)
    deployment.check(solver)


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("x/solution", None, 404, "did you mean"),
        ("/nowhere", None, 404, "no route"),
        ("/points", None, 405, "no route GET"),
        ("?k=3", None, 400, "Unknown parameter 'k'"),
        ("/solution?outlier=3", None, 400, "did you mean 'outliers'"),
        ("/solution?k=3&k=4", None, 400, "more than once"),
        ("/solution?k=many", None, 422, "k must be a whole number"),
        ("/solution?k=-1", None, 400, "k must be a whole number"),
        ("/solution?budget=nan", None, 400, "budget must be a number"),
        ("/solution?quota=a", None, 400, "EU=4"),
        ("/solution?fixed=1", None, 400, "2 coordinates"),
        ("/solution?budget=0.5", None, 409, ""),
        ("/solution?k=3", b"{}", 400, "Unknown parameter 'k'"),
        ("/solution", b"[", 400, "JSON object"),
        ("/solution", b'{"quota": {}}', 400, "did you mean 'quotas'"),
        ("/solution", b'{"k": true}', 400, "k must be a whole number"),
        ("/points", b" ", 400, "empty"),
        pytest.param("/points", b"x" * 2**20, 413, "one point", id="long point"),
    ],
)
def test_errors_are_problems(running, path, body, status, words):
    deployment, solver, _ = running
    path = deployment.route + path
    reply = solver.get(path) if body is None else solver.post(path, content=body)
    assert (reply.status_code, reply.json().get("status")) == (status, status)
    assert reply.headers["content-type"] == "application/problem+json"
    assert words in reply.json()["detail"]


def test_openapi_describes_the_answer_that_is_given(running):
    deployment, solver, _ = running
    schemas = solver.get("/openapi.json").json()["components"]["schemas"]
    answer = solver.get(f"{deployment.route}/solution").json()
    assert set(schemas["LiveAnswer"]["properties"]) == {*answer, "from", "to", "late", "fixed"}
    assert set(schemas["Center"]["required"]) == set(answer["centers"][0])


def test_a_request_that_is_waiting_when_the_solver_stops_is_told_so(deploy):
    deployment = deploy()
    solver = deployment.start("solver").ready()
    deployment.publish(1)  # With no worker, `fresh` waits.
    connection = HTTPConnection(solver.url.removeprefix("http://"))
    connection.request("GET", f"{deployment.route}/solution?fresh=true")
    solver.get(deployment.route)  # Answered only after the earlier request was read.
    assert solver.stop() == 0
    reply = connection.getresponse()
    assert (reply.status, json.load(reply)["detail"]) == (503, "The solver is stopping.")
    assert "Traceback" not in solver.output
