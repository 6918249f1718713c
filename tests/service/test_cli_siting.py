"""cover, sites, attributes, any weight and fixed centers from files, on the command line."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from kcenter import CoverQuestion, Question, cover, solve
from kcenter_service.client.connection import HttpConnection
from tests.support.command import Command, ids, rows_of, write


@pytest.fixture
def kcenter(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(
        towns="id,lat,lon A,50.0,8 B,50.1,8 C,50.2,8 D,52.0,10 E,52.1,10 F,52.2,10",
        old="name,Longitude,Latitude old,8,50.1",
        homes="id,x,y,people a,0,0,1.5 b,2,0,2.25 c,10,0,0.1 d,12,0,0.2",
        shops="store,x,y,kind,rent s1,1,0,shop,5 s2,11,0,shop,5 s3,13,0,depot,1 s4,100,0,depot,1",
    )
    return Command(capsys)


@pytest.mark.parametrize(
    ("rows", "flags", "centers", "radius"),
    [
        (
            "id,x,y,site,w a,0,0,no,1 b,2,0,no,1 c,10,0,no,1 d,12,0,no,1 "
            "s1,1,0,yes,0 s2,11,0,yes,0 s3,100,0,yes,0",
            "--k 2 --eligible site --weight w",
            ["s1", "s2"],
            1,
        ),
        (
            "id,x,y,w,site a,0,0,120,no b,10,0,80,no c,0,1,40,yes field,5,0,0,yes",
            "--k 1 --eligible site --weight w",
            ["field"],
            26**0.5,
        ),
        (
            "id,x,y,site,rent A,0,0,yes,5 B,1,0,no, C,2,0,yes,5 D,3,0,yes,5 E,9,0,no,",
            "--k 1 --eligible site --cost rent --budget 10",
            ["D"],
            6,
        ),
        ("id,x,y,site A,0,0,x B,1,0, C,2,0,x D,3,0,x E,9,0,", "--k 1 --eligible site", ["D"], 6),
        (
            "id,x,y,w A,0,0,10 B,1,0,20 C,2,0,7 D,50,0,900.5",
            "--k 1 --weight w --outliers 1",
            ["C"],
            48,
        ),
        (
            "id,x,y,w A,0,0,10.5 B,1,0,20.25 C,2,0,7.5 D,50,0,0.4",
            "--k 1 --weight w --outliers 1",
            ["B"],
            1,
        ),
    ],
)
def test_no_row_is_lost_for_its_weight_or_for_a_blank_that_only_a_site_needs(
    kcenter, rows, flags, centers, radius
):
    write(rows=rows)
    answer = kcenter.answer(f"solve rows.csv --coords x,y {flags}")
    assert (ids(answer), answer["radius"]) == (centers, pytest.approx(radius))
    assert (answer["points"], answer["rejected"]) == (rows.count(" "), 0)


def test_fractional_weights_print_without_rounding_noise(kcenter):
    printed = kcenter("cover homes.csv --coords x,y --weight people --radius 2")[1]
    assert re.search(r" 3\.75\n.* 0\.3\n", printed) or re.search(r" 0\.3\n.* 3\.75\n", printed)
    assert "4.05 of 4.05 (100%)" in printed


def test_attributes_are_counted_shown_exported_and_suggested(kcenter):
    write(
        both="id,x,region,kind A,0,N,shop B,1,N,depot C,10,S,shop D,11,S,depot "
        "E,-1,N,shop F,9,S,shop"
    )
    ask = "solve both.csv --coords x --k 2 --group region --attributes kind --quota N=1,S=1"
    answer = kcenter.answer(f"{ask} --quota kind:shop=1 --keep kind --output out.csv")
    assert answer["radius"] == 2
    assert sorted(row["kind"] for row in rows_of("out.csv")) == ["depot", "shop"]
    assert "kind_2" not in rows_of("out.csv")[0]
    assert re.match(r"id +group +kind +coords", kcenter(f"{ask} --quota kind:shop=1")[1])
    assert kcenter.answer(f"{ask} --quota kind:*=1")["warnings"] == []
    for typed, meant in [("kind:shp", "kind:shop"), ("knd:*", "kind:*"), ("shop", "kind:shop")]:
        warnings = kcenter.answer(f"{ask} --quota {typed}=1")["warnings"]
        assert " ".join(warnings).count(f"did you mean {meant!r}?") == 1


def test_a_group_and_tags_are_both_shown(kcenter):
    write(both="id,x,region,has A,0,N,rail|road B,9,S,road")
    printed = kcenter("solve both.csv --coords x --k 2 --group region --tags has")[1]
    assert re.search(r"A +N +rail\|road", printed)


def test_cover_finds_the_fewest_centers_or_the_most_weight(kcenter):
    fewest = kcenter.answer("cover towns.csv --radius 12")
    assert (ids(fewest), fewest["value"], fewest["lower_bound"]) == (["B", "E"], 2, 2)
    printed = kcenter("cover towns.csv --radius 12 --k 1 --plot map.svg --output map.geojson")[1]
    for line in (
        "radius +12 km",
        r"covered +3 of 6 \(50%\)",
        "uncovered +3 points",
        "upper bound +3",
    ):
        assert re.search(line, printed)
    assert "uncovered" in Path("map.svg").read_text()
    assert json.loads(Path("map.geojson").read_text())["features"][0]["properties"]["value"] == 3
    assert "needs radius" in kcenter.error("cover towns.csv --k 1")
    assert "FILE" in kcenter.error("cover --radius 1")


def test_assign_marks_every_uncovered_row_though_only_a_thousand_are_listed(kcenter):
    write(line="x " + " ".join(map(str, range(1200))))
    answer = kcenter.answer("cover line.csv --coords x --radius 5 --k 1 --assign rows.csv")
    covered = [row for row in rows_of("rows.csv") if row["covered"] == "true"]
    assert (len(answer["outliers"]), answer["uncovered"], len(covered)) == (1000, 1189, 11)
    assert max(float(row["distance"]) for row in covered) == 5


def test_cover_reads_a_pipe(kcenter):
    command = [sys.executable, "-m", "kcenter_service", "cover", "-", "--radius", "12", "--json"]
    done = subprocess.run(command, input=Path("towns.csv").read_bytes(), capture_output=True)
    assert ids(json.loads(done.stdout)) == ["B", "E"]


@pytest.mark.parametrize("command", ["solve --k 2", "cover --radius 3 --k 2"])
def test_sites_bring_their_own_columns(kcenter, command):
    answer = kcenter.answer(
        f"{command} homes.csv --coords x,y --weight people --sites shops.csv --id store "
        "--group kind --cost rent --budget 6 --keep kind..rent --assign rows.csv"
    )
    assert (ids(answer), answer["points"]) == (["s1", "s3"], 4)
    assert answer["centers"][0]["fields"].keys() == {"kind", "rent"}
    assert [row["center"] for row in rows_of("rows.csv")] == ["s1", "s1", "s3", "s3"]


@pytest.mark.parametrize("command", ["solve --outliers 1", "cover --radius 0.3"])
def test_sites_are_standardized_as_the_demand_is(kcenter, command):
    write(three="id,x a,0 b,2 far,12")
    answer = kcenter.answer(f"{command} three.csv --coords x --sites shops.csv --k 1 --standardize")
    assert [center["coords"] for center in answer["centers"]] == [[1]]
    (outlier,) = answer["outliers"]
    assert (outlier["id"], outlier["coords"]) == ("far", [12])
    assert outlier["distance"] == pytest.approx(11 / answer["standardized"]["deviations"][0])


def test_rows_of_weight_0_have_no_say_in_standardizing(kcenter):
    write(none="x,w 500,0", some="x,w 0,1 2,1")
    answer = kcenter.answer("solve none.csv some.csv --coords x --weight w --k 1 --standardize")
    assert answer["standardized"] == {"means": [1], "deviations": [1]}
    assert "all weights are 0" in kcenter.error(
        "solve none.csv --coords x --weight w --k 1 --standardize"
    )


def test_trouble_with_the_sites_is_named(kcenter):
    ask = "solve homes.csv --coords x,y --k 1 --sites shops.csv"
    for flag in ("--id", "--eligible", "--cost", "--attributes"):
        assert "shops.csv has no column 'nope'" in kcenter.error(f"{ask} {flag} nope")
    assert "would replace the input" in kcenter.error(f"{ask} --output shops.csv")
    warnings = kcenter.answer(f"{ask} --group kind --quota dpot=1")["warnings"]
    assert "did you mean 'depot'?" in " ".join(warnings)
    write(shops="x,y 1,0 2,0 oops,0")
    assert "1 of the sites in shops.csv cannot be used" in kcenter.answer(ask)["warnings"][0]
    assert "shops.csv, line 4" in kcenter.error(f"{ask} --strict")


@pytest.mark.parametrize("fixed", ["old.csv", "50.1,8"])
def test_fixed_centers_come_from_a_file_or_a_flag(kcenter, fixed):
    answer = kcenter.answer(f"solve towns.csv --k 1 --fixed {fixed} --assign rows.csv")
    assert (ids(answer), answer["radius"]) == (["E"], pytest.approx(11.12, abs=0.001))
    assert rows_of("rows.csv")[0]["center"] == "fixed 1"
    assert ids(kcenter.answer(f"cover towns.csv --radius 12 --fixed {fixed}")) == ["E"]
    assert kcenter.answer(f"cover towns.csv --radius 12 --k 0 --fixed {fixed}")["value"] == 3
    assert ids(kcenter.answer(f"diversify towns.csv --k 1 --objective min --fixed {fixed}")) == [
        "F"
    ]


def test_trouble_with_fixed_centers_is_named(kcenter):
    ask = "solve towns.csv --k 1 --fixed"
    (warning,) = kcenter.answer(f"{ask} 8.0,50.1 --coords lon,lat")["warnings"]
    assert "serves no point" in warning and "latitude comes first" in warning
    assert "'gone.csv' is neither" in kcenter.error(f"{ask} gone.csv")
    assert "needs 2 coordinates" in kcenter.error(f"{ask} 1,2,3")
    assert "would replace the input" in kcenter.error(f"{ask} old.csv --output old.csv")
    write(old="lat,lon 50,8 51,9 52,")
    assert "old.csv, line 4" in kcenter.error(f"{ask} old.csv")


def test_query_and_replay_send_a_files_places_and_a_radius(kcenter, monkeypatch):
    layout = {"coords": ["lat", "lon"], "dimensions": 2, "metric": "haversine"}
    asked = []

    def ask(self, stream, question, **_):
        asked.append(question)
        return cover([[50, 8]], radius=12).to_dict()

    def start_replay(self, stream, names):
        asked.append(names)
        answer = solve([[50, 8]], k=1).to_dict()
        return {"id": "1", "state": "done", "progress": {"total": 1}, "answer": answer}

    status = {"layout": layout, "question": {"k": 3}}
    monkeypatch.setattr(HttpConnection, "describe", lambda self, stream: status)
    monkeypatch.setattr(HttpConnection, "ask", ask)
    monkeypatch.setattr(HttpConnection, "start_replay", start_replay)
    Path("kcenter.toml").write_text('[streams.towns]\ncoords = ["lat", "lon"]\nk = 3\n')
    assert "fewest centers" in kcenter("query towns --radius 12 --fixed old.csv --fixed 1,2")[1]
    kcenter("query towns --k 0 --fixed old.csv")
    kcenter("replay towns --fixed old.csv")
    assert asked[:2] == [
        CoverQuestion(12, fixed=[[50.1, 8], [1, 2]]),
        Question(0, fixed=[[50.1, 8]]),
    ]
    assert asked[2]["fixed"] == ((50.1, 8),)
    assert "takes no other" in kcenter.error("query towns --standing --radius 1")
