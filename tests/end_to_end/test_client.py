"""The Python client, against a real solver."""

import uuid

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import kcenter
from kcenter_service.client import Client, Status, arrow
from kcenter_service.records.decode import Decoder
from kcenter_service.records.layout import Layout
from tests.support.docstrings import run_example


def test_arrays_go_in_and_typed_answers_come_out(deploy, monkeypatch):
    monkeypatch.setattr(arrow, "_BODY_BYTES", 20_000)
    deployment = deploy(group=["land", "town"], cost="price", keep=["name"], diverse=4)
    client, stream = Client(deployment.serve()[1].url), deployment.name
    X = np.random.default_rng(0).normal(size=(2000, 2)).astype(np.float32)
    columns = {
        "ids": range(2000),
        "groups": [("NA", "a"), ("EU", "b")] * 1000,
        "costs": np.ones(2000),
        "fields": {"name": pd.Series([f"n{row}" for row in range(2000)])},
    }
    spoilt = X.copy()
    spoilt[1999] = np.nan
    for points, changes, cause in [
        (spoilt, {}, "Row 1999"),
        (X[:, :1], {}, "stream has 2"),
        (X, {"costs": None}, "needs costs"),
        (X, {"weights": np.ones(2000)}, "does not read weights"),
        (X, {"groups": ["a"] * 2000}, "2 levels"),
        (X, {"fields": {"nome": X[:, 0]}}, "does not keep"),
    ]:
        with pytest.raises(kcenter.InputError, match=cause):
            client.publish(stream, points, **columns | changes)
    assert client.publish(stream, X, **columns) == 2000

    answer = client.solve(stream, quotas={"NA": 3}, fresh=True)
    rows = [int(center.id) for center in answer.centers]
    assert (answer.points, answer.rejected) == (2000, 0)
    assert [(c.group, c.fields["name"]) for c in answer.centers] == [
        ("NA/a", f"n{r}") for r in rows
    ]
    assert answer.lower_bound <= cdist(X, X[rows]).min(1).max() <= answer.radius
    share, weight = (client.solve(stream, 2, outliers=z, effort="quick") for z in ("1%", 20))
    assert share == weight
    varied = client.diversify(stream, 4, objective="min", quotas={"NA": 0}, effort="quick")
    assert [center.group for center in varied.centers] == ["EU/b"] * 4
    assert client.status(stream).points == 2000
    with pytest.raises(kcenter.InfeasibleError):
        client.solve(stream, budget=0.5)
    with pytest.raises(kcenter.InputError, match="No stream"):
        client.status("other")


def test_named_coordinates_tags_and_weights_reach_the_decoder():
    layout = Layout.of(["lat", "lon"], tags="t", weight="w", eligible="e")
    batch = kcenter.Batch([[1, 2], [3, 4]], tags=[["a", "b"], []], weights=[5, 6])
    ((_, body),) = arrow.as_bodies(arrow.as_table(batch, {}, layout))
    (read,) = Decoder(layout).decode(0, [(0, body)]).batches
    assert read.coords.tolist() == [[1, 2], [3, 4]]
    assert [tuple(read.tags[row]) for row in (0, 1)] == [("a", "b"), ()]
    assert (read.weights.tolist(), read.eligible.tolist()) == ([5, 6], [True, True])


def test_the_examples_in_the_docstrings_run(deploy):
    deployment = deploy(name="places", topic=uuid.uuid4().hex)
    url = deployment.serve()[1].url
    run_example(Client, url=url)
    run_example(Status, url=url, Client=Client)
