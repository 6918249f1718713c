"""Every limit, on a file and on a stream, against brute force."""

import csv
import functools
import json
import math

import numpy as np
import pytest

import kcenter
from kcenter_service.cli import run
from tests.core.brute_force import Problem, at_most
from tests.support.deployment import Deployment

SIZE = 14
RNG = np.random.default_rng(5)
X = RNG.uniform(-50, 50, (SIZE, 2)).round(2)
#: For each of the data's names: the fields that hold it, its name in Python, and its values.
COLUMNS = {
    "group": ("continent,country", "groups", [("NA", "US"), ("NA", "CA"), ("EU", "FR")] * 5),
    "tags": ("labels", "tags", [["red"], ["red", "blue"], ["green"], ["green"], []] * 3),
    "cost": ("price", "costs", RNG.integers(1, 9, SIZE) / 2),
    "weight": ("people", "weights", RNG.integers(1, 5, SIZE)),
    "eligible": ("open", "eligible", np.arange(SIZE) % 2 == 1),
}
LAYOUTS = {
    "grouped": ["group", "cost"],
    "tagged": ["tags"],
    "weighted": ["weight"],
    "screened": ["eligible"],
    "whole": ["group", "cost", "weight", "eligible"],
}
QUESTIONS = {
    "nested": ("grouped", {"quotas": {"NA": 2, "EU": 1, "NA/US": 0}}),
    "others": ("grouped", {"quotas": {"*": 1}}),
    "at_least": ("grouped", {"k": 3, "at_least": {"EU": 2, "NA/US": 1}}),
    "budget": ("grouped", {"k": 3, "budget": 4.5, "quotas": {"NA": 1}}),
    "fixed": ("grouped", {"k": 2, "fixed": [[-30.5, 20], [25, -25]]}),
    "tags": ("tagged", {"quotas": {"red": 1, "blue": 2}}),
    "tags at_least": ("tagged", {"k": 3, "at_least": {"red": 1, "blue": 2}}),
    "weight": ("weighted", {"k": 3}),
    "eligible": ("screened", {"k": 4}),
    "all": (
        "whole",
        {"k": 3, "budget": 8, "quotas": {"NA/US": 1}, "at_least": {"EU": 1}, "fixed": [[0, 0]]},
    ),
}
INFEASIBLE = [
    ("grouped", {"budget": 0.25}, "budget of 0.25"),
    ("grouped", {"quotas": {"NA": 0}}, "quotas allow no center"),
    ("grouped", {"quotas": {"NA": 1}, "at_least": {"NA/US": 2}}, "quotas, at_least"),
    ("grouped", {"k": 1, "at_least": {"EU": 1, "NA": 1}}, "k is 1"),
    ("grouped", {"k": 4, "budget": 1, "at_least": {"EU": 3}}, "budget, at_least"),
    ("tagged", {"k": 4, "at_least": {"blue": 4}}, "4 of 'blue', which has 3"),
    ("whole", {"k": 4, "at_least": {"EU": 3}}, "has 2 eligible"),
]


def problem_of(layout, question):
    columns = {COLUMNS[name][1]: COLUMNS[name][2][:SIZE] for name in LAYOUTS[layout]}
    return Problem("euclidean", X, columns, question)


def records():
    for row in range(SIZE):
        group, tags, cost, weight, eligible = (values[row] for *_, values in COLUMNS.values())
        yield {
            "id": row + 1,
            **dict(zip(["x", "y", "continent", "country"], [*X[row], *group], strict=True)),
            "labels": tags,
            "price": cost,
            "people": int(weight),
            "open": bool(eligible),
        }


def parameters(question):
    """The question as the pairs of a URL, which are also its flags."""
    for name, value in question.items():
        if isinstance(value, dict):
            yield from ((name.removesuffix("s"), f"{key}={n}") for key, n in value.items())
        elif name == "fixed":
            yield from ((name, f"{x},{y}") for x, y in value)
        else:
            yield name, str(value)


def flags(pairs):
    return [word for name, value in pairs for word in (f"--{name.replace('_', '-')}", value)]


@functools.cache
def with_optimum(name, outliers):
    layout, question = QUESTIONS[name]
    problem = problem_of(layout, question | {"outliers": outliers})
    return layout, problem, problem.optimum()


def check(problem, optimum, reply):
    """Assert all that the JSON of an answer promises, and return its true radius."""
    centers = [kcenter.Center(**center) for center in reply["centers"]]
    same = {key: reply[key] for key in ("radius", "exact", "lower_bound", "points", "cells")}
    indices = [int(center.id) - 1 for center in centers]
    return problem.check(kcenter.Answer(centers, indices=indices, **same), optimum)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("limits") / "points.csv"
    rows = [record | {"labels": "|".join(record["labels"])} for record in records()]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    return path


@pytest.fixture
def solve_file(table, capsys):
    def solve_file(layout, question, *more):
        data = [("coords", "x,y"), *((name, COLUMNS[name][0]) for name in LAYOUTS[layout])]
        status = run(["solve", str(table), *flags([*data, *parameters(question)]), "--json", *more])
        return status, *capsys.readouterr()

    return solve_file


@pytest.fixture(scope="module")
def ask_stream(bootstrap, table):
    """Each layout has a roomy stream fed with JSON, and a starved one fed from the file."""
    with Deployment(bootstrap, table.parent) as deployment:
        config = deployment.config
        for layout, names in LAYOUTS.items():
            keys = {name: COLUMNS[name][0] for name in names} | {"coords": ["x", "y"], "k": 1}
            if "group" in keys:
                keys["group"] = keys["group"].split(",")
            for cells in (64, 3):
                lines = [f"[streams.{deployment.name}-{layout}-{cells}]", f"cells = {cells}"]
                lines += ["partitions = 2", *(f"{k} = {json.dumps(v)}" for k, v in keys.items())]
                config.write_text(config.read_text() + "\n".join(lines) + "\n")
        _, solver = deployment.serve()
        for layout in LAYOUTS:
            for half in (0, 1):
                points = list(records())[half::2]
                assert solver.post(f"{deployment.route}-{layout}-64/points", json=points).is_success
            starved = f"{deployment.name}-{layout}-3"
            assert run(["publish", starved, str(table), "--config", str(config)]) == 0

        def ask_stream(layout, cells, question):
            route = f"{deployment.route}-{layout}-{cells}/solution"
            posted = solver.post(route, json=question | {"fresh": True})
            got = solver.get(f"{route}?{'&'.join(map('='.join, parameters(question)))}")
            assert (got.status_code, got.json()) == (posted.status_code, posted.json())
            return got.status_code, got.json()

        yield ask_stream


every_question = pytest.mark.parametrize(
    ("name", "outliers"), [(name, outliers) for name in QUESTIONS for outliers in (0, 3)]
)


@pytest.mark.parametrize("name", QUESTIONS)
def test_each_limit_changes_the_optimum(name):
    """Or the tests below would pass with the limit ignored."""
    cases = [with_optimum(name, outliers)[1:] for outliers in (0, 3)]
    questions = (
        {"k": p.question.get("k", 3), "outliers": p.question["outliers"]} for p, _ in cases
    )
    plain = [Problem("euclidean", X, {}, question).optimum() for question in questions]
    assert plain != [optimum for _, optimum in cases]


@every_question
def test_on_a_file(solve_file, name, outliers):
    layout, problem, optimum = with_optimum(name, outliers)
    status, out, err = solve_file(layout, problem.question)
    assert status == 0, err
    answer = json.loads(out)
    assert at_most(check(problem, optimum, answer), optimum)
    assert (answer["exact"], answer["ratio"]) == (True, 1)

    status, out, err = solve_file(layout, problem.question, "--algorithm=one-pass", "--cells=3")
    assert status == 0, err
    check(problem, optimum, json.loads(out))


@every_question
def test_on_a_stream(ask_stream, name, outliers):
    layout, problem, optimum = with_optimum(name, outliers)
    status, answer = ask_stream(layout, 64, problem.question)
    assert status == 200, answer
    assert at_most(check(problem, optimum, answer), optimum)
    assert answer["ratio"] == 1

    status, answer = ask_stream(layout, 3, problem.question)
    assert status == 200, answer
    assert answer["cells"] <= 6
    check(problem, optimum, answer)


@pytest.mark.parametrize(("layout", "question", "cause"), INFEASIBLE)
def test_an_infeasible_question_names_its_limit(solve_file, ask_stream, layout, question, cause):
    assert problem_of(layout, question).optimum() == math.inf
    status, out, err = solve_file(layout, question)
    assert (status, out) == (3, "")
    assert cause in " ".join(err.split())
    for cells in (64, 3):
        status, reply = ask_stream(layout, cells, question)
        assert status == 409
        assert cause in reply["detail"]
