"""Parquet, patterns, and files as the parts of MapReduce."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import LocalCluster
from scipy.spatial.distance import cdist

from kcenter import on_dask
from kcenter_service.cli import reading, run
from kcenter_service.files import parts

X = np.random.default_rng(0).normal(size=(900, 2))
#: The first part is clean, and the others are not.
BAD = range(110, 900, 30)
GOOD = np.delete(X, BAD, axis=0)
FILES = "data/* --coords x,y --k 4 --cells 32"


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=2, protocol="tcp://", **options) as cluster:
        yield f"--scheduler {cluster.scheduler_address}"


@pytest.fixture
def kcenter(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(parts, "SLICE_COORDINATES", 200)
    rows = [{"x": None if at in BAD else x, "y": y} for at, (x, y) in enumerate(X.tolist())]
    Path("data").mkdir()
    pq.write_table(pa.Table.from_pylist(rows[:500]), "data/a.parquet", row_group_size=50)
    lines = (f"{row['y']},{row['x']}\n" for row in rows[500:700])
    Path("data/b.csv").write_text("y,x\n" + "".join(lines))
    Path("data/c.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows[700:]))
    pq.write_table(pa.Table.from_pylist(rows).slice(0, 0), "data/d.parquet")

    def kcenter(arguments):
        return run(arguments.split()), *capsys.readouterr()

    return kcenter


@pytest.mark.parametrize("command", ["solve --outliers 20", "diversify"])
def test_ids_counts_and_bad_rows_are_those_of_one_process(kcenter, scheduler, command):
    warnings = []
    for flags in ("--algorithm sequential", scheduler):
        status, out, err = kcenter(f"{command} {FILES} {flags} --json")
        assert status == 0, err
        answer = json.loads(out)
        assert (answer["points"], answer["rejected"]) == (len(GOOD), len(BAD))
        for point in answer["centers"] + answer.get("outliers", []):
            assert point["coords"] == X[int(point["id"]) - 1].tolist()
        if "radius" in answer:
            nearest = cdist(GOOD, [one["coords"] for one in answer["centers"]]).min(axis=1)
            assert answer["radius"] == pytest.approx(np.sort(nearest)[-21])
        warnings.append([line for line in err.splitlines() if "Skipped" in line])
    assert "Parts: 8." in err and "data/a.parquet, row 111: 'x' has no value" in err
    assert warnings[0] == warnings[1] and len(warnings[0]) == 21


def test_strict_and_mostly_bad_files_stop_a_cluster_too(kcenter, scheduler):
    status, _, err = kcenter(f"solve {FILES} {scheduler} --strict")
    assert status == 2 and "Error: data/a.parquet, row 111" in err
    Path("data/e.csv").write_text("x,y\n1,1\na,1\nb,1\n")
    status, _, err = kcenter(f"solve {FILES} {scheduler}")
    assert status == 2 and "2 of the 3 rows of data/e.csv" in err


def test_without_dask_large_files_run_in_place_and_a_scheduler_is_refused(kcenter, monkeypatch):
    monkeypatch.setattr(on_dask, "is_installed", lambda: False)
    monkeypatch.setattr(reading, "SMALL_BYTES", 0)
    status, out, err = kcenter(f"solve {FILES} --algorithm mapreduce")
    assert status == 0 and "stored" in out and "kcenter[dask]" in err
    status, _, err = kcenter(f"solve {FILES} --scheduler 127.0.0.1:1")
    assert status == 1 and "kcenter[dask]" in err


def test_a_scheduler_that_is_not_there_is_named(kcenter, monkeypatch):
    monkeypatch.setattr("kcenter.on_dask.cluster._CONNECT_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        status, _, err = kcenter(f"solve {FILES} --scheduler {address}")
    assert status == 1 and f"No Dask scheduler answered at {address}" in err


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--algorithm gonzalez --outliers 1", "gonzalez cannot handle outliers; these can"),
        ("--extraction efficient", "kale-one-pass only"),
        ("--algorithm kale-one-pass --extraction brute", "brute-force"),
        ("--algorithm chen --scheduler 127.0.0.1:1", "Only mapreduce"),
        ("", "No file matches nowhere/*.csv"),
    ],
)
def test_an_unfit_question_is_refused_before_the_files_are_looked_for(kcenter, flags, reason):
    status, _, err = kcenter(f"solve nowhere/*.csv --k 2 {flags}")
    assert status == 2 and reason in err


def test_parquet_gives_arrays_groups_and_ids_and_its_name_is_no_pattern(kcenter):
    columns = {
        "id": [7, 8, 9],
        "v": [[0, 0], [1, 0], [9, 0]],
        "g": pa.array("aab").dictionary_encode(),
    }
    pq.write_table(pa.table(columns), "[a].parquet")
    status, out, _ = kcenter("diversify [a].parquet --coords v --group g --k 2 --json")
    chosen = {(one["id"], one["group"]) for one in json.loads(out)["centers"]}
    assert status == 0 and chosen == {("7", "a"), ("9", "b")}


def test_a_parquet_file_that_is_cut_short_is_named(kcenter):
    Path("data/d.parquet").write_bytes(Path("data/a.parquet").read_bytes()[:-50])
    status, _, err = kcenter(f"solve {FILES}")
    assert status == 2 and "data/d.parquet cannot be read as Parquet" in err


@pytest.mark.parametrize(
    ("algorithm", "status", "said"),
    [("doubling", 0, "stored"), ("multi-pass", 0, "radius"), ("mapreduce", 2, "these read once")],
)
def test_a_pipe_is_read_once(algorithm, status, said):
    flags = f"-m kcenter_service solve - --coords x --k 1 --algorithm {algorithm}".split()
    done = subprocess.run([sys.executable, *flags], input=b"x\n1\n2\n4\n", capture_output=True)
    assert done.returncode == status and said.encode() in done.stdout + done.stderr
