"""MapReduce on Parquet files: the driver's peak memory at 5 million points and at 50 million."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import kcenter

FILE_POINTS = 1_000_000
FILES = (5, 50)
QUESTION = ["--coords", "x,y", "--k", "20", "--cells", "256", "--algorithm", "mapreduce", "--json"]
# The command, and then its own peak in KiB: without the workers, but with the local scheduler.
_DRIVER = """
import re, sys
from kcenter_service.cli import run
status = run(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sys.exit(status)
"""


def run(data, report):
    # This fills the cache of kernels, as compiling them takes memory.
    kcenter.solve(np.random.default_rng(0).random((9999, 2)), 20, cells=256, algorithm="mapreduce")
    peaks, written = [], 0
    with tempfile.TemporaryDirectory() as folder:
        for files in FILES:
            for number in range(written, files):
                _write(Path(folder, f"{number:03}.parquet"), number)
            written = files
            answer, peak, seconds = _solve(folder)
            assert answer["points"] == files * FILE_POINTS
            peaks.append(peak)
            report.note(
                f"{answer['points']:,} points",
                f"driver {peak:.0f} MiB, {seconds:.0f} s, radius {answer['radius']:.4g}, "
                f"certified ratio {answer['ratio']:.2f}",
            )
    report.at_most("the driver's memory at 50 million points / at 5", peaks[1] / peaks[0], 1.2)


def _write(path, seed):
    """Points around 100 places in the plane, which are the same in every file."""
    places = np.random.default_rng(0).uniform(0, 100, (100, 2))
    random = np.random.default_rng([1, seed])
    X = random.choice(places, FILE_POINTS) + random.normal(size=(FILE_POINTS, 2))
    pq.write_table(pa.table({"x": X[:, 0], "y": X[:, 1]}), path)


def _solve(folder):
    start = time.monotonic()
    command = [sys.executable, "-c", _DRIVER, "solve", f"{folder}/*.parquet", *QUESTION]
    answer, peak = subprocess.check_output(command, text=True).splitlines()
    return json.loads(answer), int(peak) / 1024, time.monotonic() - start
