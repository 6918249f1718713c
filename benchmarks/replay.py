"""Replay on a real broker: the certificate on the airports, and memory at two stream lengths.

Run `python -m benchmarks.replay`, on Linux. It exits with 1 if a target is missed.
"""

import json
import re
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.datasets import Datasets
from benchmarks.measure import true_radius
from kcenter_service.broker import local_broker
from tests.support.deployment import Deployment
from tests.support.processes import Command
from tests.support.records import as_arrow

MOST_RATIO, MOST_GROWTH = 1.15, 1.25
LENGTHS, RECORD_POINTS = (500_000, 4_000_000), 20_000


def replay(deployment: Deployment, solver: Command, **question: float) -> tuple[dict, float]:
    """A job's answer, and the peak resident MiB of its process."""
    job, peak = solver.post(f"{deployment.route}/replays", json=question).json(), 0
    pid = solver.process.pid
    while job["state"] == "running":
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            with suppress(OSError):  # It may just have ended.
                status = Path(f"/proc/{child}/status").read_text()
                peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", status))])
        time.sleep(0.1)
        job = solver.get(f"/v1/replays/{job['id']}").json()
    if job["state"] != "done":
        sys.exit(job["error"])
    return job["answer"], peak / 1024


def airports(deployment: Deployment, solver: Command) -> bool:
    table = Datasets().airports()
    costs = 1 + np.maximum(table["elevation"].astype(float), 0) / 1000
    deployment.send(
        json.dumps({"id": row, "x": place, "cost": costs[row]})
        for row, place in enumerate(table.X.tolist())
    )
    answer, _ = replay(deployment, solver, budget=30, outliers=50)
    rows = [int(center["id"]) for center in answer["centers"]]
    radius = true_radius(table.X, rows, "haversine", 50)
    print(
        f"{answer['points']:,} airports: radius {answer['radius']:.1f} km (numpy: {radius:.1f}), "
        f"lower bound {answer['lower_bound']:.1f}, ratio {answer['ratio']:.3f}"
    )
    return answer["ratio"] <= MOST_RATIO and np.isclose(radius, answer["radius"])


def memory(deployment: Deployment, solver: Command) -> bool:
    random, published, peaks = np.random.default_rng(0), 0, []
    for length in LENGTHS:
        for _ in range((length - published) // RECORD_POINTS):
            x, y = random.normal(size=(2, RECORD_POINTS))
            deployment.send([as_arrow(pa.table({"x": x, "y": y}))])
        answer, peak = replay(deployment, solver, k=5, outliers=10)
        print(f"{answer['points']:,} points: peak {peak:.0f} MiB")
        published, peaks = length, [*peaks, peak]
    return peaks[1] <= MOST_GROWTH * peaks[0]


def main() -> int:
    streams = {
        airports: {"metric": "haversine", "cost": "cost"},
        memory: {"coords": ["x", "y"]},
    }
    met = []
    with tempfile.TemporaryDirectory() as folder, local_broker(0, folder) as bootstrap:
        for case, stream in streams.items():
            with Deployment(bootstrap, Path(folder), cells=256, **stream) as deployment:
                met.append(case(deployment, deployment.start("solver").ready()))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
