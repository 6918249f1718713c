"""Replay jobs on a real solver. No worker runs, as they need none."""

import asyncio
import csv
import json
import os
import signal
from itertools import combinations

import numpy as np
import psutil
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewTopic
from scipy.spatial.distance import cdist

from kcenter_service.kafka.cluster import Cluster
from kcenter_service.questions import ReplayOptions
from kcenter_service.replay.job import OffsetRange, Order
from kcenter_service.replay.source import RangeChangedError, TopicSource
from tests.support.deployment import Deployment
from tests.support.processes import HTTP, eventually


@pytest.fixture(scope="module")
def running(bootstrap, tmp_path_factory):
    stream = {"cost": "price", "cells": 8, "effort": "quick"}
    with Deployment(bootstrap, tmp_path_factory.mktemp("replay"), **stream) as deployment:
        solver = deployment.start("solver").ready()
        deployment.publish(40)
        deployment.send([b"not a point"])
        aborting = deployment.producer(**{"transactional.id": deployment.name})
        aborting.init_transactions()
        aborting.begin_transaction()
        aborting.produce(deployment.name, b'{"x": [99, 99], "price": 1}', partition=0)
        aborting.flush()
        aborting.abort_transaction()
        yield deployment, solver


def start(deployment, solver, **names):
    response = solver.post(f"{deployment.route}/replays", json=names)
    assert response.status_code == 202, response.text
    return f"/v1/replays/{response.json()['id']}"


def ended(solver, route):
    solver.until(lambda: solver.get(route).json()["state"] != "running", "the job's end")
    return solver.get(route).json()


def children(solver):
    return {child.pid for child in psutil.Process(solver.process.pid).children()}


def start_frozen(deployment, solver, **names):
    """A job whose process is stopped while it is still importing.

    It is known by being the solver's one new child, so no other job may be starting.
    """
    before = children(solver)
    route = start(deployment, solver, **names)
    (pid,) = solver.until(lambda: children(solver) - before, "the job's process")
    solver.until(lambda: os.getpriority(os.PRIO_PROCESS, pid) > os.nice(0), "a lower priority")
    os.kill(pid, signal.SIGSTOP)
    return route, pid


def test_the_answer_is_exact_near_the_optimum_and_blind_to_later_points(running):
    deployment, solver = running
    ids, X = list(deployment.points), np.array(list(deployment.points.values()))
    question = {"budget": 3, "outliers": 3, "epsilon": 0.5, "effort": "normal"}
    topic = f"{deployment.name}.assignments"
    route, pid = start_frozen(deployment, solver, **question, assignments=topic)
    alone = start(deployment, solver, **question)
    deployment.publish(30)
    early = solver.get(route, format="csv")
    assert early.status_code == 409 and "running" in early.json()["detail"]
    os.kill(pid, signal.SIGCONT)
    answer = ended(solver, route)["answer"]
    table = csv.DictReader(solver.get(route, format="csv").text.splitlines())
    assert [(row["id"], float(row["radius"])) for row in table] == [
        (center["id"], answer["radius"]) for center in answer["centers"]
    ]
    assert "latitudes" in solver.get(route, format="geojson").json()["detail"]
    assert answer == ended(solver, alone)["answer"]
    assert (answer["points"], answer["rejected"], answer["warnings"]) == (40, 1, [])
    assert answer["exact"] and answer["passes"][0]["tau"] == 8
    assert deployment.read(deployment.topics.rejected) == []

    between, costs = cdist(X, X), 1 + np.arange(40) % 4
    sets = (list(rows) for size in (1, 2, 3) for rows in combinations(range(40), size))
    optimum = min(np.sort(between[s].min(axis=0))[-4] for s in sets if costs[s].sum() <= 3)
    rows = [ids.index(center["id"]) for center in answer["centers"]]
    nearest, owners = between[rows].min(axis=0), between[rows].argmin(axis=0)
    assert costs[rows].sum() <= 3
    assert answer["radius"] == pytest.approx(np.sort(nearest)[-4])
    assert answer["lower_bound"] - 1e-12 <= optimum <= answer["radius"] + 1e-12 <= 3.5 * optimum
    farthest = {ids[row]: nearest[row] for row in np.argsort(nearest)[-3:]}
    assert {each["id"]: each["distance"] for each in answer["outliers"]} == pytest.approx(farthest)

    written = [json.loads(value) for _, value in deployment.read(topic)]
    assert sorted((each["id"], each["center"], each["distance"]) for each in written) == sorted(
        (ids[row], ids[rows[owners[row]]], pytest.approx(nearest[row])) for row in range(40)
    )
    schemas = solver.get("/openapi.json").json()["components"]["schemas"]
    only_sometimes = {"stored", "from", "to", "late"}
    assert set(schemas["ReplayAnswer"]["properties"]) == {*answer, *only_sometimes, "fixed"}
    assert set(schemas["Replay"]["properties"]) == set(solver.get(route).json())


def test_a_papers_streaming_algorithm_runs_and_the_others_are_refused(running):
    deployment, solver = running
    arguments = "replay", deployment.name, "--url", solver.url, "--k", 3, "--json"
    command = deployment.start(*arguments, "--algorithm=kale-one-pass", "--extraction=efficient")
    assert command.wait() == 0, command.output
    newest = solver.get("/v1/replays").json()["replays"][0]
    assert (newest["algorithm"], newest["extraction"]) == ("kale-one-pass", "efficient")
    answer = solver.get(f"/v1/replays/{newest['id']}").json()["answer"]
    X, centers = list(deployment.points.values()), [one["coords"] for one in answer["centers"]]
    assert answer["radius"] == pytest.approx(cdist(X, centers).min(axis=1).max())
    assert (answer["points"], answer["rejected"]) == (len(X), 1) and answer["stored"] >= 3

    for query, reason in {
        "algorithm=gonzalez&k=2": "these can: one-pass, multi-pass, doubling,",
        "algorithm=doubling&budget=2": "these can: one-pass, multi-pass, kale-one-pass,",
        "extraction=efficient": "kale-one-pass only",
    }.items():
        response = solver.post(f"{deployment.route}/replays?{query}")
        assert response.status_code == 400 and reason in response.json()["detail"]


def test_a_share_of_outliers_is_counted_in_a_pass_of_its_own(running):
    deployment, solver = running
    names = {"k": 2, "outliers": "10%", "effort": "quick", "algorithm": "mk-outliers"}
    job = ended(solver, start(deployment, solver, **names))
    answer = job["answer"]
    assert job["question"] == {"k": 2, "outliers": "10%", "effort": "quick"}
    assert (len(answer["outliers"]), answer["rejected"]) == (len(deployment.points) // 10, 1)


def test_bad_requests_are_refused(running):
    deployment, solver = running
    topics = [*vars(deployment.topics).values(), f"{deployment.name}-replays", "__x", "a b"]
    topics += ["payments", f"{deployment.name}-eu", f"{deployment.name}.assignments-changelog"]
    queries = ["eta=1", "epsilon=0", "algorithm=best", "etta=1", "quota=a=1"]
    for query in [*queries, *(f"assignments={topic}" for topic in topics)]:
        assert solver.post(f"{deployment.route}/replays?{query}").status_code == 400, query
    assert solver.get("/v1/replays/nothing").status_code == 404


def test_the_command_prints_tables_and_cancels_at_ctrl_c(running):
    deployment, solver = running
    arguments = "replay", deployment.name, "--url", solver.url, "--outliers", 12
    command = deployment.start(*arguments)
    assert command.wait() == 0, command.output
    assert "tau" in command.output and "the farthest 10 are shown" in command.output
    command = deployment.start(*arguments)
    command.until(lambda: "offsets a pass" in command.output, "the job")
    assert command.stop(signal.SIGINT) == 1
    assert solver.get("/v1/replays").json()["replays"][0]["state"] == "cancelled"


def test_limit_cancel_and_restart(running):
    deployment, watcher = running
    solver = deployment.start("solver").ready()
    done = start(deployment, solver)
    answer = ended(solver, done)["answer"]
    first, pid = start_frozen(deployment, solver)
    second, _ = start_frozen(deployment, solver)
    assert solver.post(f"{deployment.route}/replays").status_code == 429
    assert solver.get(f"{deployment.route}/solution").status_code == 200
    assert HTTP.delete(watcher.url + first).json()["state"] == "cancelled"
    solver.until(lambda: pid not in children(solver), "the end of the job's process")
    assert solver.stop() == 0
    assert ended(watcher, second)["cause"] == "solver_stopped"

    solver = deployment.start("solver").ready()
    assert answer and solver.get(done).json()["answer"] == answer
    third = start(deployment, solver)
    solver.stop(signal.SIGKILL)
    assert "silent" in ended(watcher, third)["error"]


def test_retention_fails_a_job_and_the_next_says_what_it_covers(deploy, monkeypatch):
    monkeypatch.setenv("KCENTER_REPLAY__KEPT", "1")
    deployment = deploy(partitions=1)
    solver = deployment.start("solver").ready()
    deployment.publish(30)
    route, pid = start_frozen(deployment, solver)
    for deleted in deployment.admin.delete_records(
        [TopicPartition(deployment.name, 0, 9)]
    ).values():
        deleted.result()
    os.kill(pid, signal.SIGCONT)
    assert ended(solver, route)["cause"] == "range_changed"
    answer = ended(solver, start(deployment, solver))["answer"]
    assert (answer["points"], answer["start_offsets"]) == (21, {"0": 9})
    assert "9 up to 30 of partition 0" in answer["warnings"][0]
    solver.until(lambda: solver.get(route).status_code == 404, "the older job's deletion")


def test_compaction_or_another_topic_between_passes_is_noticed(deploy):
    deployment = deploy(partitions=1)
    name, admin, producer = deployment.name, deployment.admin, deployment.producer()
    eager = {"cleanup.policy": "compact", "segment.bytes": 2**20, "min.cleanable.dirty.ratio": 0}
    admin.create_topics([NewTopic(name, 1, config=eager)])[name].result()
    for point in deployment.new_points(4):
        producer.produce(name, json.dumps(point), point["id"])
    producer.flush()
    topic_id = asyncio.run(topic_id_of(deployment))

    def source(topic_id):
        order = Order("job", name, {}, ReplayOptions(), topic_id, (OffsetRange(0, 4),), 0)
        return TopicSource(deployment.settings, deployment.stream, order, lambda _: None)

    def count(source):
        return sum(len(batch.coords) for batch in source.read())

    early = source(topic_id)
    assert (count(early), early.warnings()) == (4, [])
    for _ in range(3):  # Large, so that the segment closes and can be compacted.
        producer.produce(name, b" " * 700_000, "p1")
        producer.flush()
    eventually(lambda: count(source(topic_id)) == 3, "compaction")
    with pytest.raises(RangeChangedError, match="compaction left 3 of the 4"):
        count(early)
    late = source(topic_id)
    assert count(late) == 3 and "is compacted" in late.warnings()[0]
    with pytest.raises(RangeChangedError, match="made again"):
        count(source("an earlier topic's id"))


async def topic_id_of(deployment):
    async with Cluster.open(deployment.settings) as cluster:
        return (await cluster.create_source(deployment.stream)).id
