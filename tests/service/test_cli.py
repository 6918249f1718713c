import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from kcenter_service.cli import run, solve
from kcenter_service.cli.output import show_answer
from tests.support.brokers import free_ports

KCENTER = [sys.executable, "-m", "kcenter_service"]
LINE = """\
id,x,side,sub,labels,price,people,open
007,0,NA,a,red,1,1,yes
b,1,NA,a,red|blue,5,1,no
c,2,NA,b,blue,1,1,yes
d,10,EU,a,blue,1,1,yes
e,11,EU,a,red,5,1,no
f,12,EU,b,blue,1,1,yes
far,100,EU,b,red,1,3,yes
"""
ON_LINE = "solve line.csv --coords x"
VARIED = "diversify line.csv --coords x"


@pytest.fixture
def kcenter(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("line.csv").write_text(LINE)

    def kcenter(arguments):
        status = run(arguments.split())
        return status, *capsys.readouterr()

    return kcenter


@pytest.mark.parametrize("more", ["", "--standardize"])
def test_an_earlier_answer_is_kept_and_its_changes_are_shown(kcenter, more):
    ask = f"{ON_LINE} --id id {more}"
    assert kcenter(f"{ask} --k 2 --outliers 1 --output old.json")[0] == 0
    answer = json.loads(kcenter(f"{ask} --k 3 --previous old.json --json")[1])
    assert (answer["added"], answer["removed"]) == (["far"], [])
    assert re.search(r"added +far\n.*removed +none", kcenter(f"{ask} --k 3 --previous old.json")[1])
    fixed = json.loads(kcenter(f"{ask} --k 2 --previous old.json --max-changes 0 --json")[1])
    assert sorted(center["id"] for center in fixed["centers"]) == ["b", "e"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--previous missing.json", "Cannot read missing.json"),
        ("--previous line.csv", "not valid JSON"),
        ("--max-changes 1", "need previous"),
    ],
)
def test_a_bad_previous_answer_is_named(kcenter, flags, cause):
    status, _, error = kcenter(f"{ON_LINE} --k 2 {flags}")
    assert (status, cause in error) == (2, True)


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
@pytest.mark.parametrize("encode", [pa.array, lambda costs: pa.array(costs).dictionary_encode()])
def test_float32_costs_in_a_file_fit_as_their_decimals_do(kcenter, write, encode):
    write(pa.table({"x": [0, 9], "price": encode(np.array([0.1, 0.2], np.float32))}), "narrow")
    answer = json.loads(kcenter("solve narrow --coords x --cost price --budget 0.3 --json")[1])
    assert [center["cost"] for center in answer["centers"]] == [0.1, 0.2]


@pytest.mark.parametrize(
    ("flags", "radius"),
    [
        ("--k 3", 1),
        ("--k 2 --outliers 1", 1),
        ("--k 2 --outliers 1 --weight people", 9),
        ("--k 2 --outliers 15% --effort quick", 1),
        ("--k 2 --outliers 15% --weight people", 9),
        ("--k 2 --outliers 34% --weight people --effort thorough", 1),
        ("--k 3 --eligible open", 2),
        ("--group side --quota NA=0 --quota EU=2", 10),
        ("--group side,sub --quota NA=1,EU=2,NA/a=0", 2),
        ("--group side --k 3 --at-least NA=2", 10),
        ("--tags labels --quota blue=3", 88),
        ("--cost price --budget 3", 2),
        ("--k 1 --fixed 1 --fixed 100", 1),
        ("--k 3 --cells 64 --max-k 8 --time-limit 60 --metric manhattan", 1),
    ],
)
def test_each_flag_shapes_the_answer(kcenter, flags, radius):
    status, out, _ = kcenter(f"{ON_LINE} {flags} --json")
    answer = json.loads(out)
    assert (status, answer["points"], answer["exact"]) == (0, 7, True)
    assert answer["radius"] == pytest.approx(radius)


@pytest.mark.parametrize(
    ("flags", "value"),
    [
        ("--k 3", 200),
        ("--k 3 --objective min", 12),
        ("--k 3 --objective star --time-limit 60", 100),
        ("--k 4 --objective tree", 100),
        ("--k 4 --objective cycle", 200),
        ("--k 2 --objective bipartition", 100),
        ("--k 4 --eligible open", 310),
        ("--k 2 --group side --quota NA=0", 90),
        ("--group side,sub --quota NA=1,EU=1,NA/a=0", 98),
        ("--tags labels --quota blue=2", 11),
        ("--k 2 --algorithm sequential --epsilon 0.1", 100),
        ("--k 2 --algorithm one-pass --cells 64", 100),
        ("--k 2 --algorithm mapreduce", 100),
    ],
)
def test_each_flag_shapes_the_diverse_answer(kcenter, flags, value):
    status, out, _ = kcenter(f"{VARIED} {flags} --json")
    answer = json.loads(out)
    assert (status, answer["points"], answer["exact"]) == (0, 7, True)
    assert answer["value"] == pytest.approx(value)
    assert answer["upper_bound"] >= value


def test_diversify_prints_a_table_and_accounts_for_bad_rows(kcenter):
    Path("line.csv").write_text(LINE + "g,north,EU,b,red,1,1,yes\n")
    status, out, err = kcenter(f"{VARIED} --k 2 --keep side")
    assert status == 0
    for line in ("007 NA 0", "far EU 100", "7 (1 rejected)", "search exhaustive", "the optimum"):
        assert line in " ".join(out.split())
    assert err.count("line.csv, line 9") == 1
    assert kcenter(f"{VARIED} --k 2 --strict")[0] == 2


@pytest.mark.parametrize("kept_bytes", [0, solve.KEPT_BYTES])
def test_a_bad_row_is_named_and_counted_once(kcenter, monkeypatch, kept_bytes):
    monkeypatch.setattr(solve, "KEPT_BYTES", kept_bytes)
    Path("line.csv").write_text(LINE + "g,north,EU,b,red,1,1,yes\n")
    status, out, err = kcenter(f"{ON_LINE} --k 3 --keep side --json")
    answer = json.loads(out)
    assert (status, answer["points"], answer["rejected"]) == (0, 7, 1)
    assert {center["id"]: center["fields"]["side"] for center in answer["centers"]} == {
        "b": "NA",
        "e": "EU",
        "far": "EU",
    }
    assert err.count("line.csv, line 9: 'x' must be a number, not 'north'.") == 1
    assert kcenter(f"{ON_LINE} --k 3 --strict")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (ON_LINE, 2, "needs a limit"),
        (f"{ON_LINE} --k many", 2, "--k"),
        (f"{ON_LINE} --k 1 --outlier 1", 2, "--outliers"),
        (f"{ON_LINE} --group side --quota EU", 2, "as in EU=4"),
        (f"{ON_LINE} --group side --quota EU=1 --quota EU=2", 2, "two different"),
        (f"{ON_LINE} --quota EU=1", 2, "needs group"),
        (f"{ON_LINE} --k 1 --fixed here", 2, "--fixed"),
        (f"{ON_LINE} --k 1 --cells 0", 2, "cells"),
        (f"{ON_LINE} --k 1 --algorithm onepass", 2, "'one-pass'"),
        (f"{ON_LINE} --cost price --budget 0.5", 3, "budget"),
        (VARIED, 2, "needs k"),
        (f"{VARIED} --k 2 --objective most", 2, "bipartition"),
        (f"{VARIED} --k 2 --algorithm onepass", 2, "'one-pass'"),
        (f"{VARIED} --k 2 --quota EU=1", 2, "needs group"),
        (f"{VARIED} --k 2 --epsilon 1", 2, "epsilon"),
        (f"{VARIED} --k 2 --cells 0", 2, "cells"),
        (f"{ON_LINE} --k 1 --outliers 0.5", 2, "a whole number or a share"),
        (f"{ON_LINE} --k 1 --outliers 101%", 2, "from 0% to 100%"),
        (f"{ON_LINE} --k 1 --effort fast", 2, "quick, normal, thorough"),
        (f"{VARIED} --k 2 --effort fast", 2, "quick, normal, thorough"),
        (f"{VARIED} --k 2 --outliers 1", 2, "--outliers"),
        (f"{VARIED} --k 8", 3, "7"),
        (f"{VARIED} --k 3 --group side --quota *=1", 3, "quota"),
        ("solve absent.csv --k 1", 2, "No such file"),
        ("solve . --k 1", 2, "directory"),
        ("serve", 2, "[streams.NAME]"),
        ("publish cities line.csv", 2, "No stream 'cities'"),
        ("query cities --url nonsense", 2, "not a URL"),
    ],
)
def test_a_failure_is_one_sentence_and_a_status(kcenter, arguments, status, message):
    actual, out, err = kcenter(arguments)
    (error,) = [line for line in err.splitlines() if not line.startswith("Coordinates")]
    assert (actual, out) == (status, "")
    assert error.startswith("Error: ")
    assert message in error


def test_query_says_when_no_solver_runs(kcenter):
    (port,) = free_ports(1)
    status, _, err = kcenter(f"query cities --url http://127.0.0.1:{port}")
    assert status == 1
    assert "kcenter serve" in err


@pytest.mark.parametrize(
    "flags", ["--k 1 --keep name", "--k 1 --keep name --json", "--k 1 --id no"]
)
def test_users_text_cannot_act_on_the_terminal(kcenter, flags):
    text = "\x1b]0;title\x07\x9b\u202e[/bold][red]:smile:"
    Path("a.csv").write_text(f"id,lat,lon,name,{text}\n{text},1,2,{text},\nb,{text},2,b,\n")
    _, out, err = kcenter(f"solve a.csv {flags}")
    assert not re.search("[\x1b\x07\x9b\u202e]", out + err)
    assert "[/bold][red]:smile:" in (err if "--id" in flags else out)


def test_printed_bounds_are_rounded_outwards(capsys):
    bounds = {
        "radius": 1000.0001,
        "lower_bound": np.float64(999.99999),
        "ratio": 1.0000002,
        "exact": False,
    }
    answer = {"centers": [], "points": 1, "rejected": 0, "warnings": []} | bounds
    show_answer(answer, as_json=False, metric="haversine")
    assert re.findall(r"\d[\d,]*\.\d+", capsys.readouterr().out) == ["1,000.01", "999.999", "1.001"]


def test_a_printed_estimate_says_so_and_is_rounded_outwards(capsys):
    bounds = {"value": 999.99999, "upper_bound": 1000.0001, "ratio": 1.0000002, "guarantee": 2 / 3}
    answer = {"centers": [], "points": 1, "rejected": 0, "warnings": [], "exact": False} | bounds
    show_answer(answer | {"objective": "cycle", "search": "local"}, as_json=False)
    out = capsys.readouterr().out
    assert re.findall(r"\d[\d,]*\.\d+", out) == ["999.999", "1,000.01", "1.001", "0.6666"]
    assert "999.999 at least (an estimate)" in out


def test_standard_input_is_read_in_one_pass():
    command = [*KCENTER, "solve", "-", "--coords", "x", "--k", "3", "--json"]
    answer = json.loads(subprocess.check_output(command, input=LINE, text=True))
    assert (answer["points"], answer["exact"]) == (7, False)
    assert answer["lower_bound"] <= 1 <= answer["radius"]


def test_diversify_reads_standard_input():
    command = [*KCENTER, "diversify", "-", "--coords", "x", "--k", "2", "--json"]
    answer = json.loads(subprocess.check_output(command, input=LINE, text=True))
    assert {center["id"] for center in answer["centers"]} == {"007", "far"}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *KCENTER[1:], "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "faust", "pyarrow", "aiokafka", "scipy", "dask"}
