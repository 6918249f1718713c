"""`python -m tests.service.write_topic_fixtures DIRECTORY` stores what this release writes.

The records come from a real worker and solver. A directory that exists is never written again.
"""

import asyncio
import base64
import json
import sys
import tempfile
from pathlib import Path
from unittest import mock

from kcenter_service.broker import local_broker
from kcenter_service.kafka import saves
from kcenter_service.kafka.manifest import Lineage
from kcenter_service.kafka.topics import replays_topic
from tests.support.deployment import Deployment
from tests.support.processes import eventually

STREAM = {"partitions": 2, "cells": 24, "max_k": 5, "group": "kind", "cost": "price"}
#: It ends at its newest point, so that it holds the same points whenever it is opened.
WINDOW = {"window": "1h", "panes": 4, "time": "at", "window_end": "event"}
START = 1_700_000_100
JOBS = {"done": {"k": 3, "outliers": 2}, "failed": {"budget": 0.5}}


def write(directory, deployment):
    worker, solver = deployment.serve()
    publish(deployment)
    deployment.send([b"broken"])
    answer = deployment.check(solver, rejected=1)
    jobs = [run_job(deployment, solver, question) for question in JOBS.values()]
    assert [job["state"] for job in jobs] == list(JOBS)
    assert worker.stop() == solver.stop() == 0

    snapshots = deployment.live(deployment.topics.snapshots)
    _, generation, topic_id, *_ = next(iter(snapshots)).decode().split("/")
    lineage = Lineage(int(generation), topic_id)
    asyncio.run(save_in_small_parts(snapshots, lineage))
    topics = {
        "checkpoints": deployment.live(deployment.topics.changelog),
        "snapshots": snapshots,
        "replays": deployment.live(replays_topic(deployment.settings)),
    }
    for name, records in topics.items():
        content = {key.decode(): base64.b64encode(value).decode() for key, value in records.items()}
        (directory / f"{name}.json").write_text(json.dumps(content, indent=0) + "\n")
    facts = {
        "stream": deployment.stream.model_dump(exclude_defaults=True),
        "lineage": [lineage.generation, lineage.topic_id],
        "answer": answer,
        "jobs": jobs,
        "points": deployment.points,
    }
    (directory / "facts.json").write_text(json.dumps(facts) + "\n")


def publish(deployment):
    """Each partition gets a point that expires, 100 in three panes, and one that is late."""
    points = deployment.new_points(200)
    timed = [point | {"at": START + 13 * number} for number, point in enumerate(points)]
    old = [json.dumps({"x": [500, 500], "kind": "a", "price": 1, "at": START - 9000})] * 2
    deployment.send([*old, *(json.dumps(timed[at : at + 10]) for at in range(0, 200, 10)), *old])


def run_job(deployment, solver, question):
    route = solver.post(f"{deployment.route}/replays", json=question).headers["location"]
    eventually(lambda: solver.get(route).json()["state"] != "running", "the replay")
    return solver.get(route).json()


async def save_in_small_parts(records, lineage):
    """Partition 0 gets a save of several parts that does not take megabytes."""

    async def send(changes):
        records.update(changes)
        for key in [key for key in changes if changes[key] is None]:
            del records[key]

    save = saves.furthest(records, lineage, 0)
    manifest, keys = save.manifest, saves.keys_of(records, 0)
    writer = saves.Writer(send, lineage, 0, manifest.fingerprint, keys, manifest.progress.offset)
    with mock.patch.object(saves, "RECORD_BYTES", min(map(len, save.panes.values())) // 3):
        await writer.write(manifest.progress, save.panes)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    with (
        tempfile.TemporaryDirectory() as scratch,
        local_broker(port=0, directory=Path(scratch, "broker")) as address,
        Deployment(address, Path(scratch), **STREAM, **WINDOW) as running,
    ):
        write(target, running)
