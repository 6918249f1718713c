"""Ships' reports through a stream with `latest`, against the optimum for the last positions."""

import csv
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.datasets import Datasets
from benchmarks.measure import timed
from benchmarks.quality.integer_program import IntegerProgram
from benchmarks.quality.report import Case, Report
from kcenter_service.broker import local_broker
from kcenter_service.client import Client
from tests.support.deployment import Deployment

_STREAM = {"coords": ["LAT", "LON"], "id": "MMSI", "time": "BaseDateTime", "latest": True}


def run(data: Datasets, report: Report) -> None:
    with data.vessels().open() as file:
        reports = sorted(csv.DictReader(file), key=lambda row: row["BaseDateTime"])
    last = {row["MMSI"]: [float(row["LAT"]), float(row["LON"])] for row in reports}
    names, gaps = list(last), []
    with (
        tempfile.TemporaryDirectory() as folder,
        local_broker(0, folder) as bootstrap,
        Deployment(bootstrap, Path(folder), cells=4096, **_STREAM) as deployment,
    ):
        client = Client(deployment.serve()[1].url)
        assert deployment.start("publish", deployment.name, data.vessels()).wait() == 0
        for k, outliers in [(1, 0), (5, 0), (5, 10), (20, 0), (50, 3)]:
            question = {"k": k, "outliers": outliers}
            answer, seconds = timed(client.solve, deployment.name, fresh=True, **question)
            assert answer.points == len(last)
            assert all(center.coords == last[center.id] for center in answer.centers)
            program = IntegerProgram(np.array(list(last.values())), "haversine", question)
            radius = program.radius([names.index(center.id) for center in answer.centers])
            case = Case(
                f"k={k} outliers={outliers}", answer, radius, seconds, program.optimum(radius)
            )
            gaps.append(report.add(case).gap)
    report.target("worst gap in %", gaps, 0)
