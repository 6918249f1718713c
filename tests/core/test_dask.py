"""MapReduce on Dask collections, in place and on a real cluster."""

import os
import signal
import subprocess
import sys

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from scipy.spatial.distance import cdist

import kcenter
from kcenter import on_dask
from kcenter.on_dask.cluster import DaskCluster, connect, task

X = np.random.default_rng(0).normal(size=(2000, 2))
SIDES = np.where(X[:, 0] > 0, "east", "west")
NAMES = [f"p{row}" for row in range(len(X))]
QUOTAS = {"quotas": {"east": 1, "west": 3}, "cells": 16}


@pytest.fixture(scope="module")
def address():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster:
        yield cluster.scheduler_address


def frame():
    table = pd.DataFrame({"x": X[:, 0], "side": SIDES, "y": X[:, 1], "name": NAMES})
    return dd.from_pandas(table, npartitions=10)


def test_the_radius_and_the_outliers_are_those_of_the_whole_array():
    answer = kcenter.solve(da.from_array(X, chunks=(170, 1)), k=4, outliers=5, cells=32)
    nearest = cdist(X, X[answer.indices]).min(axis=1)
    assert answer.radius == pytest.approx(np.sort(nearest)[-6])
    assert {outlier.index for outlier in answer.outliers} == set(np.argsort(nearest)[-5:])
    assert answer.exact and answer.points == len(X) and answer.stored < len(X)


@pytest.mark.parametrize("ask", [kcenter.solve, kcenter.diversify])
def test_every_form_of_a_column_gives_the_same_answer(ask):
    array, table = da.from_array(X, chunks=(200, 2)), frame()
    plain = ask(array, groups=SIDES, ids=NAMES, **QUOTAS)
    assert [(one.id, one.group) for one in plain.centers] == [
        (NAMES[row], SIDES[row]) for row in plain.indices
    ]
    uneven = {
        "groups": da.from_array(SIDES, chunks=333),
        "ids": table.name.repartition(npartitions=3),
    }
    assert ask(array, **uneven, **QUOTAS) == plain
    assert ask(table, groups="side", ids="name", **QUOTAS) == plain
    assert ask(table[["x", "y"]], groups=table.side, ids=NAMES, **QUOTAS) == plain


def test_fields_are_kept_and_empty_blocks_are_passed_over():
    table = frame()
    answer = kcenter.solve(table[table.name < "p11"], k=2, fields=["name", "side"])
    kept = [name for name in NAMES if name < "p11"]
    assert answer.points == len(kept)
    assert [one.fields["name"] for one in answer.centers] == [kept[row] for row in answer.indices]


def test_another_algorithm_reads_the_blocks_in_turn():
    answer = kcenter.solve(da.from_array(X, chunks=(300, 2)), k=3, algorithm="gonzalez")
    assert answer == kcenter.solve(X, k=3, algorithm="gonzalez")


@pytest.mark.parametrize(
    ("names", "reason"),
    [
        ({"matroid": lambda rows: True}, "matroid of your own"),
        ({"metric": "precomputed"}, "Precomputed"),
        ({"ids": "nme"}, "no column 'nme'"),
        ({"weights": [1, 2]}, "2 values for 2000 points"),
        ({"algorithm": "chen", "scheduler": "127.0.0.1:1"}, "Only mapreduce"),
        ({}, "In block .*real numbers"),
    ],
)
def test_what_cannot_work_is_refused(names, reason):
    with pytest.raises(kcenter.InputError, match=reason):
        kcenter.solve(frame(), k=2, **names)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(on_dask, "is_installed", lambda: False)
    with pytest.raises(kcenter.KCenterError, match=r"kcenter\[dask\]"):
        kcenter.solve(X, k=2, scheduler="127.0.0.1:1")


def test_an_array_in_memory_does_not_load_dask():
    script = "import kcenter, sys; kcenter.solve([0, 1], k=1, algorithm='mapreduce'); "
    subprocess.run([sys.executable, "-c", script + "assert 'dask' not in sys.modules"], check=True)


def test_results_are_combined_in_order_and_a_few_at_a_time():
    tasks = [task("letter", lambda letter=letter: letter) for letter in "abcdefghijklmnopq"]
    assert DaskCluster().fold(tasks, lambda run: f"({''.join(run)})") == "((abcdefgh)(ijklmnop)q)"


def test_local_processes_listen_on_loopback_only(monkeypatch):
    monkeypatch.setattr("kcenter.on_dask.cluster.CPU_COUNT", 2)

    def listening(pid):
        return {
            one.laddr for one in psutil.Process(pid).net_connections() if one.status == "LISTEN"
        }

    before = listening(os.getpid())
    with connect(None, lambda: 2) as cluster:
        workers = list(cluster.client.run(os.getpid).values())
        opened = set().union(*map(listening, [os.getpid(), *workers])) - before
    assert len(workers) == 2 and {address.ip for address in opened} == {"127.0.0.1"}


def test_a_scheduler_takes_an_array_in_memory(address):
    question = {"k": 3, "cells": 16, "algorithm": "mapreduce"}
    assert kcenter.solve(X, scheduler=address, **question) == kcenter.solve(X, **question)


def test_losing_a_worker_in_the_middle_changes_nothing(address, tmp_path):
    log = tmp_path / "readings"

    def fatal(block, block_id):
        """The seventh reading kills its worker, and the coresets that it holds."""
        with log.open("a") as file:
            file.write(f"{os.getpid()}\n")
        if len(log.read_text().split()) >= 7:
            try:
                os.symlink(str(os.getpid()), tmp_path / "killed")
            except FileExistsError:
                return block
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    array = da.from_array(X, chunks=(100, 2))
    question = {"k": 4, "outliers": 5, "cells": 32}
    undisturbed = kcenter.solve(array, **question)
    with Client(address) as client:
        workers = set(client.run(os.getpid).values())
        answer = kcenter.solve(array.map_blocks(fatal, meta=X[:0]), **question)
    killed = int(os.readlink(tmp_path / "killed"))
    assert killed in workers and not psutil.pid_exists(killed)
    assert len(log.read_text().split()) > 2 * array.npartitions
    assert answer == undisturbed
