"""A window on a real broker, whose points take their time from their records."""

import json
import math
import signal
import time
from datetime import datetime

import numpy as np
from scipy.spatial.distance import cdist

from tests.support.processes import PATIENCE, eventually

WINDOW, PANE = 16, 2


class Publisher:
    """Remembers each point's time, in milliseconds."""

    def __init__(self, deployment):
        self._deployment = deployment
        self._producer = deployment.producer()
        self.times = {}

    def send(self, times):
        for point, stamp in zip(self._deployment.new_points(len(times)), times, strict=True):
            self.times[point["id"]] = stamp
            partition = len(self.times) % self._deployment.stream.partitions
            self._producer.produce(
                self._deployment.name, json.dumps(point), partition=partition, timestamp=stamp
            )
        assert self._producer.flush(PATIENCE) == 0

    def straddle(self):
        """Publish on both sides of the next boundary between panes, and return as it passes."""
        boundary = math.ceil(time.time() / PANE) * PANE
        time.sleep(max(0, boundary - 0.1 - time.time()))
        self.send([boundary * 1000 + step for step in (-2500, -1, 0, 1) * 30])
        time.sleep(max(0, boundary - time.time()))

    def check(self, answer, seconds):
        """An answer must be about the points of its span, and no others."""
        start, end = (
            round(datetime.fromisoformat(answer[name]).timestamp() * 10**6)
            for name in ("from", "to")
        )
        assert end - start <= (seconds + PANE) * 10**6
        inside = {
            id: self._deployment.points[id]
            for id, stamp in self.times.items()
            if start <= stamp * 1000 <= end
        }
        assert answer["points"] == len(inside)
        centers = [center["coords"] for center in answer["centers"]]
        assert centers == [inside[center["id"]] for center in answer["centers"]]
        if inside:
            radius = np.max(cdist(list(inside.values()), centers).min(axis=1))
            assert answer["lower_bound"] * (1 - 1e-13) <= radius <= answer["radius"] * (1 + 1e-13)
        return len(inside)


def test_exact_counts_through_faults_at_the_boundaries_of_panes(deploy):
    deployment = deploy(window=WINDOW, panes=WINDOW // PANE, cells=16, id="id")
    first, solver = deployment.serve()
    schemas = solver.get("/openapi.json").json()["components"]["schemas"]
    publisher = Publisher(deployment)
    now = round(time.time() * 1000)
    publisher.send([now - 3_600_000, now + 3_600_000])

    def check(seconds=WINDOW):
        response = solver.get(f"{deployment.route}/solution", fresh=True, last=f"{seconds}s")
        assert response.is_success, response.text
        assert {*response.json(), "fixed"} == set(schemas["LiveAnswer"]["properties"])
        status = solver.get(deployment.route).json()
        assert (status["rejected"], status["missed"]) == (1, 0)
        # Points that are read again after a slow recovery may be late by then.
        assert status["late"] >= 1
        counts = status["points"], status["late"], *map(status["window"].get, ("expired", "early"))
        assert sum(counts) + 1 == len(publisher.times)
        return publisher.check(response.json(), seconds)

    publisher.straddle()
    second = deployment.start("worker")
    while not (second.partitions and first.partitions + second.partitions == 3):
        publisher.straddle()
    check()
    publisher.straddle()
    first.stop(signal.SIGKILL)
    while second.partitions < 3:
        publisher.straddle()
    assert check(1) < check()
    assert solver.get(f"{deployment.route}/solution", last="1h").status_code == 400

    route = solver.post(f"{deployment.route}/replays", json={"last": "9s"}).headers["location"]
    solver.until(lambda: solver.get(route).json()["state"] != "running", "the replay")
    job = solver.get(route).json()
    assert job["state"] == "done", job
    assert publisher.check(job["answer"], 9 - PANE) > 0

    for topic in (deployment.topics.changelog, deployment.topics.snapshots):
        eventually(
            lambda topic=topic: all(key.endswith(b"/manifest") for key in deployment.live(topic)),
            "the panes to leave",
        )
    assert check() == 0
    assert not [each.log for each in deployment.commands if "Traceback" in each.output]
