"""Downloads, assignments and cells, on a real solver."""

import csv
import io

import jsonschema
import numpy as np
import pytest

import kcenter
from kcenter.summary.summary import coreset_of
from kcenter_service.server.outline import outline
from tests.core.brute_force import distances
from tests.support.deployment import Deployment


@pytest.fixture(scope="module")
def running(bootstrap, tmp_path_factory):
    stream = {"metric": "haversine", "group": "kind", "keep": ["name"], "diverse": 3}
    with Deployment(bootstrap, tmp_path_factory.mktemp("routes"), **stream) as deployment:
        solver = deployment.serve()[1]
        empty = solver.post(f"{deployment.route}/assign", json={"x": [1, 2]}).json()
        assert empty["assignments"][0]["center"] is empty["assignments"][0]["distance"] is None
        assert solver.get(f"{deployment.route}/cells").json()["cells"] == []
        points = [point | {"name": "=1+1"} for point in deployment.new_points(500)]
        solver.post(f"{deployment.route}/points", json=points).raise_for_status()
        yield deployment, solver, solver.get(f"{deployment.route}/solution", fresh=True).json()


def test_downloads_hold_the_same_centers(running):
    deployment, solver, answer = running
    table = solver.get(f"{deployment.route}/solution", format="csv")
    assert table.headers["content-type"].startswith("text/csv")
    rows = list(csv.DictReader(io.StringIO(table.text)))
    assert [row["id"] for row in rows] == [center["id"] for center in answer["centers"]]
    assert (rows[0]["name"], float(rows[0]["radius"])) == ("'=1+1", answer["radius"])
    shapes = solver.post(f"{deployment.route}/solution?format=geojson", json={}).json()
    places = [feature["geometry"]["coordinates"][::-1] for feature in shapes["features"]]
    assert places == [center["coords"] for center in answer["centers"]]
    assert len(solver.get(f"{deployment.route}/diverse", format="geojson").json()["features"]) == 3
    assert "'csv'" in solver.get(f"{deployment.route}/solution", format="xml").json()["detail"]


def test_each_point_gets_its_nearest_center_and_is_not_counted(running):
    deployment, solver, answer = running
    places = [[0.5, 0.5], [-1, 2], [60, 60]]
    body = [{"id": "007", "x": places[0]}, *({"x": place} for place in places[1:])]
    reply = solver.post(f"{deployment.route}/assign", json=body).json()
    between = distances("haversine", places, [center["coords"] for center in answer["centers"]])
    assert reply["assignments"] == [
        {
            "id": name,
            "center": answer["centers"][row.argmin()]["id"],
            "fixed": None,
            "distance": pytest.approx(row.min()),
            "outlier": row.min() > answer["radius"],
        }
        for name, row in zip(["007", "2", "3"], between, strict=True)
    ]
    fixed = solver.post(f"{deployment.route}/assign?fixed=60,60&fresh=true", json=body).json()
    assert (fixed["assignments"][2]["fixed"], fixed["points"]) == (0, 500)
    refused = solver.post(f"{deployment.route}/assign", json=[body[0], {"x": [99, 0]}])
    assert (refused.status_code, refused.json()["detail"][:7]) == (400, "Point 2")


def test_a_query_by_url_knows_the_streams_unit(running):
    deployment, solver, _ = running
    command = deployment.start("query", deployment.name, "--url", solver.url)
    assert command.wait() == 0 and " km at most" in command.output


def test_the_cells_cover_every_point(running):
    deployment, solver, _ = running
    reply = solver.get(f"{deployment.route}/cells").json()
    cells = np.array(reply["cells"])
    assert (cells[:, 3].sum(), reply["groups"]) == (500, ["a", "b", "c"])
    between = distances("haversine", list(deployment.points.values()), cells[:, :2])
    assert (between <= cells[:, 2] + 1e-6).any(axis=1).all()
    assert len(solver.get(f"{deployment.route}/cells", most=7).json()["cells"]) == 7


def test_cells_of_many_dimensions_land_where_their_axes_say():
    points = np.random.default_rng(0).normal(size=(20, 5))
    summary = kcenter.Summary()
    summary.update(points)
    flat = outline(coreset_of(summary), 100)
    plane = np.array([flat["axes"]["x"], flat["axes"]["y"]]).T
    expected = (points - flat["axes"]["origin"]) @ plane
    assert np.array(flat["cells"])[:, :2] == pytest.approx(expected)


def test_every_example_in_the_schema_fits_its_model(running):
    document = running[1].get("/openapi.json").json()
    published = document["components"]["schemas"]
    shown = {name: schema["examples"] for name, schema in published.items() if "examples" in schema}
    assert {
        "LiveAnswer",
        "CoverAnswer",
        "DiverseAnswer",
        "Assignments",
        "StreamStatus",
    } <= shown.keys()
    for name, (example,) in shown.items():
        jsonschema.validate(example, document | {"$ref": f"#/components/schemas/{name}"})
