"""What `solve` and `diversify` write to files, and what they say about the data."""

import csv
import json
import os
import re
import subprocess
import sys
import threading
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import kcenter as library
from kcenter_service.cli import destinations, plot, run, terminal
from kcenter_service.cli.assign import NearestCenters
from kcenter_service.exports import spreadsheet_cell
from kcenter_service.files.axes import Axes
from kcenter_service.files.data_warnings import Survey
from kcenter_service.files.standardize import Standardization

PLACES = """\
ID,Longitude,Latitude,=note,zone
007,-3.7,40.4,=1+1,EU
b,-3.6,40.4,-5.5,EU
c,-3.8,40.4,"two
lines",EU
bad,east,1,@x,EU
=$a^$,-74,40.7,NA,NA
far,151.2,-33.9,,OC
"""


@pytest.fixture
def kcenter(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("places.csv").write_text(PLACES)

    def kcenter(arguments):
        return run(arguments.split()), *capsys.readouterr()

    return kcenter


def rows_of(name):
    with open(name, newline="") as file:
        return list(csv.DictReader(file))


def save(header, rows):
    Path("a.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))


def test_each_output_format_holds_the_answer(kcenter):
    ask = "solve places.csv --k 2 --outliers 1 --keep =note --fixed -33.9,151.2 --json --output"
    for name in ("o.json", "o.geojson", "o.CSV"):
        _, out, err = kcenter(f"{ask} {name}")
    answer = json.loads(out)
    assert "Coordinates: Latitude, Longitude. Metric: haversine. Id: ID." in err
    assert json.loads(Path("o.json").read_text()) == answer
    collection = json.loads(Path("o.geojson").read_text())
    assert collection["lower_bound"] == answer["lower_bound"]
    everywhere = zip(answer["centers"], collection["features"], rows_of("o.CSV"), strict=True)
    for center, feature, row in everywhere:
        assert feature["geometry"]["coordinates"] == center["coords"][::-1]
        assert feature["properties"]["=note"] == center["fields"]["=note"]
        assert [float(row["Latitude"]), float(row["Longitude"])] == center["coords"]
        assert row["'=note"] == spreadsheet_cell(center["fields"]["=note"])
        assert (float(row["radius"]), row["unit"]) == (answer["radius"], "km")


@pytest.mark.parametrize("text", ["=1", "+a", "-1+2", "@x", "\t1", "\r1", " =1", "-", "＝1"])
def test_a_formula_stays_text(text):
    assert spreadsheet_cell(text) == f"'{text}"


@pytest.mark.parametrize("value", ["-1", "-3,5", "-1e-07", "007", "a=b", -2.5, -1e-7])
def test_numbers_and_plain_text_are_left_alone(value):
    assert spreadsheet_cell(value) == str(value)


def test_assign_keeps_every_row_in_its_place(kcenter):
    ask = "solve places.csv --k 1 --outliers 1 --fixed 40.7,-74 --json --assign rows.csv"
    answer, rows = json.loads(kcenter(ask)[1]), rows_of("rows.csv")
    assert [(row["ID"], row["'=note"], row["center"], row["outlier"]) for row in rows] == [
        ("007", "'=1+1", "007", "false"),
        ("b", "-5.5", "007", "false"),
        ("c", "two\nlines", "007", "false"),
        ("bad", "'@x", "", ""),
        ("'=$a^$", "NA", "fixed 1", "false"),
        ("far", "", "fixed 1", "true"),
    ]
    assert max(float(row["distance"]) for row in rows[:3]) == answer["radius"]
    assert [bool(row["problem"]) for row in rows] == [False] * 3 + [True] + [False] * 2
    assert "line 6" in rows[3]["problem"]


def test_assign_copies_cells_as_they_were_written(kcenter):
    Path("a.csv").write_text("Shops\n\nBreite;Länge;n;n\n-1,5;2,5;a;b\n")
    assert kcenter("solve a.csv --k 1 --decimal , --assign r.csv")[0] == 0
    assert list(rows_of("r.csv")[0].values()) == ["-1,5", "2,5", "a", "b", "1", "0.0", "false"]


@pytest.mark.parametrize("algorithm", ["multi-pass", "one-pass", "mapreduce"])
def test_assign_spans_chunks_and_files(kcenter, algorithm):
    save("x,center", [("?" if at % 999 == 0 else at % 7, at) for at in range(20_000)])
    Path("b.jsonl").write_text('{"x": 900, "more": [1]}\n{"x": 5}\n')
    ask = f"solve a.csv b.jsonl --coords x --k 1 --outliers 1 --algorithm {algorithm}"
    answer, rows = json.loads(kcenter(f"{ask} --json --assign r.csv")[1]), rows_of("r.csv")
    ((center,),) = (center["coords"] for center in answer["centers"])
    good = [row for row in rows if row["x"] != "?"]
    assert (len(rows), len(good)) == (20_002, answer["points"])
    assert all(float(row["distance"]) == abs(float(row["x"]) - center) for row in good)
    assert [row["more"] for row in good if row["outlier"] == "true"] == ["[1]"]
    assert (rows[5]["center"], rows[5]["center_2"]) == ("5", answer["centers"][0]["id"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output o.txt", ".geojson"),
        ("--plot o.csv", ".png"),
        ("--assign no/o.csv", "no folder"),
        ("--output places.csv", "replace the input"),
        ("--assign link.csv", "replace the input"),
        ("--assign o.csv --output ./o.csv", "a file each"),
        ("--coords Latitude --output o.geojson", "GeoJSON"),
        ("--standardize", "haversine"),
        ("--standardize --metric cosine", "angular"),
        ("--standardize --scheduler tcp://127.0.0.1:1", "--scheduler"),
        ("--decimal x", "--decimal"),
        ("--delimiter ab", "--delimiter"),
    ],
)
def test_refusals_come_before_the_work(kcenter, flags, message):
    Path("link.csv").symlink_to("places.csv")
    status, out, err = kcenter(f"solve places.csv --k 1 {flags}")
    assert (status, out) == (2, "")
    assert message in err
    assert "Skipped" not in err
    assert sorted(os.listdir()) == ["link.csv", "places.csv"]
    assert Path("places.csv").read_text() == PLACES


@pytest.mark.parametrize("flag", ["--assign o.csv", "--standardize --metric euclidean"])
def test_a_pipe_cannot_be_read_again(kcenter, flag):
    reading, writing = os.pipe()
    os.write(writing, PLACES.encode())
    os.close(writing)
    status, _, err = kcenter(f"solve /dev/fd/{reading} --k 1 {flag}")
    os.close(reading)
    assert status == 2
    assert "save it to a file" in err


def test_parquet_in_a_pipe_is_kept_for_further_passes(kcenter):
    reading, writing = os.pipe()
    with open(writing, "wb") as pipe:
        pq.write_table(pa.table({"x": [1.0, 2.0, 4.0]}), pipe)
    ask = f"solve /dev/fd/{reading} --coords x --k 1 --algorithm multi-pass --json"
    status, out, err = kcenter(ask)
    os.close(reading)
    assert status == 0, err
    assert json.loads(out)["radius"] == 2


def test_a_small_csv_file_loads_no_parser_or_library_that_it_does_not_need(kcenter):
    program = (
        "import sys; from kcenter_service.cli import run; "
        "assert run(['solve', 'places.csv', '--k', '2']) == 0; print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    heavy = {"pyarrow", "openpyxl", "ijson", "pandas", "matplotlib", "dask", "aiokafka", "fastapi"}
    assert not heavy & set(done.stdout.split())


def test_a_missing_extra_is_named(kcenter, monkeypatch):
    monkeypatch.setattr(destinations, "find_spec", lambda name: None)
    assert "kcenter[plot]" in kcenter("solve places.csv --k 1 --plot o.png")[2]


def test_an_interrupted_file_leaves_the_old_one(kcenter):
    with pytest.raises(KeyboardInterrupt), destinations.whole_file(Path("places.csv")) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert (os.listdir(), Path("places.csv").read_text()) == (["places.csv"], PLACES)


def test_a_plot_shows_labels_as_text(kcenter):
    assert kcenter("solve places.csv --k 3 --plot o.svg")[0] == 0
    texts = set(ElementTree.parse("o.svg").getroot().itertext())
    assert {"=$a^$", "points", "centers", "radius"} <= texts


@pytest.mark.parametrize(
    ("ask", "name", "magic"),
    [
        ("solve --coords x --k 1 --outliers 1", "o.pdf", b"%PDF"),
        ("solve --coords x,y --k 1 --outliers 9", "o.png", b"\x89PNG"),
        ("diversify --coords x,y,z --k 2 --metric angular --assign r.csv", "o.png", b"\x89PNG"),
    ],
)
def test_any_points_can_be_plotted(kcenter, ask, name, magic):
    save("x,y,z", [(1, 2, 3), (2, 2, 1), (9, 2, 4)])
    assert kcenter(f"{ask} a.csv --plot {name}")[0] == 0
    assert Path(name).read_bytes().startswith(magic)


@pytest.mark.parametrize("center", [(-17, 179), (80, 10), (-90, 0), (0, 350)])
@pytest.mark.parametrize("radius", [10, 3000, 15_000])
def test_a_circle_on_the_globe_keeps_its_distance(center, radius):
    center = np.array(center, float)
    finder = NearestCenters({"centers": []}, "haversine", [center])
    line = np.concatenate(list(plot.GlobeProjection(center[None]).outlines(center, radius)))
    assert finder.nearest(line[:, ::-1])[1] == pytest.approx(radius)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
def test_an_outline_in_the_plane_keeps_its_distance(metric):
    center, scale = np.array([3.0, 4]), {"means": [0, 0], "deviations": [2, 50]}
    finder = NearestCenters({"centers": [], "standardized": scale}, metric, [center])
    (line,) = plot.PlaneProjection(center[None], Axes(metric=metric), finder).outlines(center, 1.5)
    assert finder.nearest(line)[1] == pytest.approx(1.5)


@pytest.mark.parametrize("algorithm", ["multi-pass", "one-pass", "mapreduce"])
def test_standardizing_changes_the_measure_and_no_coordinates(kcenter, algorithm):
    points = np.random.default_rng(0).normal([40, 5e4, 0.1], [10, 2e4, 0], (60, 3))
    save("age,income,same", points.tolist())
    ask = "solve a.csv --coords age..same --k 3 --outliers 2 --fixed 30,4e4,7"
    ask += f" --algorithm {algorithm}"
    assert re.search("'income' swamps.*--standardize", kcenter(ask)[2])
    _, out, err = kcenter(f"{ask} --standardize --output o.json --assign r.csv")
    answer = json.loads(Path("o.json").read_text())
    assert "swamps" not in err
    assert re.search("radius .* standard deviations", out)
    for point in answer["centers"] + answer.get("outliers", []):
        assert point["coords"] == points[int(point["id"]) - 1].tolist()
    centers = np.array([*(center["coords"] for center in answer["centers"]), [30, 4e4, 7]])
    steps = (points[:, None, :2] - centers[:, :2]) / points[:, :2].std(axis=0)
    distances = np.linalg.norm(steps, axis=2).min(axis=1)
    assert [float(row["distance"]) for row in rows_of("r.csv")] == pytest.approx(distances)
    assert answer["lower_bound"] / (1 + 1e-9) <= np.sort(distances)[-3] <= answer["radius"] + 1e-9


def test_the_scale_counts_weights_across_batches():
    random = np.random.default_rng(1)
    points, weights = random.normal(1e9, 1, (30, 2)), random.integers(1, 9, 30)
    scale = Standardization.of(
        library.Batch(points[at], weights=weights[at]) for at in np.s_[:7, 7:8, 8:]
    )
    assert scale.deviations == pytest.approx(np.repeat(points, weights, axis=0).std(axis=0))


def test_the_sample_is_bounded_and_even():
    survey = Survey(1)
    for part in np.split(np.arange(200_000.0)[:, None], 20):
        survey.add(library.Batch(part))
    assert np.histogram(survey.sample, 4)[0] == pytest.approx([5000] * 4, rel=0.05)


EUROPE = [(48.9, 2.4), (52.5, 13.4), (40.4, -3.7)]


@pytest.mark.parametrize(
    ("rows", "flags", "status", "warning"),
    [
        (EUROPE, "", 0, None),
        ([*EUROPE, (139.7, 35.7)], "", 0, "swapped"),
        ([(-74, 40.7), (-87.6, 41.9)], "", 0, "swapped"),
        ([(139.7, 35.7), (151.2, -33.9), (2.4, 48.9)], "", 2, "swapped"),
        ([(5_400_000, 450_000)], "", 2, None),
        ([*EUROPE, (35.7, 139.7), (95, 1)], "", 0, None),
        (EUROPE, "--metric euclidean", 0, "Degrees"),
        ([*EUROPE, (0, 0)], "", 0, "0,0"),
        ([(0, 0), (0, 1), (1, 0)], "", 0, None),
    ],
)
def test_warnings_about_places(kcenter, rows, flags, status, warning):
    save("lat,lon", rows)
    actual, _, err = kcenter(f"solve a.csv --k 1 {flags}")
    assert actual == status
    assert set(re.findall("swapped|Degrees|0,0|swamps", err)) == {warning} - {None}


@pytest.mark.parametrize(
    "ask",
    [
        "solve --quota eu=1",
        "solve --quota EUR=1",
        "solve --at-least eu=1",
        "diversify --quota eu=1",
    ],
)
def test_a_misspelt_group_gets_the_nearest_name(kcenter, ask):
    assert kcenter(f"{ask} places.csv --k 2 --group zone")[2].count("did you mean 'EU'?") == 1


def test_long_work_leaves_plain_lines_in_a_log(monkeypatch):
    heard = threading.Event()
    monkeypatch.setattr(terminal, "QUIET_SECONDS", 0.001)
    monkeypatch.setattr(terminal, "note", lambda line: "Solving: pass 2" in line and heard.set())
    with terminal.working("Solving") as report:
        report("pass 2")
        assert heard.wait(60)
