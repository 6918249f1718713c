"""Questions about a table of distances, on the command line."""

import json
import shlex
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from tests.support.command import Command, ids, rows_of, write
from tests.support.manual import DOCS, command_lines, examples, write_example_files

WIDE = "--distances wide.csv"
LONG = "--distances long.csv --distance-columns from,to,minutes"
either_table = pytest.mark.parametrize("table", [WIDE, LONG])


@pytest.fixture
def kcenter(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(
        wide="home,N,M,S 01,0,6, 02,3,5,9 03,9,4,2 04,,7,1",
        long="minutes,to,from,people 0,N,01,10 3,N,02,20 9,N,03,30 6,M,01,10 5,M,02,20 4,M,03,30 "
        "7,M,04,40.5 9,S,02,20 2,S,03,30 1,S,04,40.5",
        # The column `ID` looks like the ids, and is not.
        homes=",ID,NAME,people,long,lat 1,4,04,40.5,8,50 2,3,03,30,8,51 "
        "3,2,02,20,8,52 4,1,01,10,8,53",
        shops="NAME,kind,rent,lat,lon S,shop,5,50.5,8 M,depot,1,51.5,8 N,shop,5,52.5,8",
    )
    return Command(capsys)


@either_table
def test_a_table_alone_answers_every_question(kcenter, table):
    answer = kcenter.answer(f"solve {table} --k 2 --assign rows.csv --output out.csv")
    assert (ids(answer), answer["radius"], answer["centers"][0]["coords"]) == (["N", "S"], 3, [])
    assert [list(row.values()) for row in rows_of("rows.csv")][:2] == [
        ["01", "N", "0.0", "false"],
        ["02", "N", "3.0", "false"],
    ]
    assert list(rows_of("out.csv")[0]) == ["id", "size", "radius", "lower_bound"]
    assert ids(kcenter.answer(f"cover {table} --radius 7")) == ["M"]
    assert "'02'" in kcenter.error(f"cover {table} --radius 2", 3)


@either_table
@pytest.mark.parametrize("named", ["", "--id NAME"])
def test_files_are_joined_by_the_column_that_has_the_ids(kcenter, table, named):
    ask = f"cover {table} homes.csv --sites shops.csv {named} --radius 3 --k 1 --weight people"
    status, printed, said = kcenter(f"{ask} --assign rows.csv --output map.geojson --plot map.svg")
    assert (status, said.count("by the column 'NAME'")) == (0, 0 if named else 2)
    assert "70.5 of 100.5" in printed and "km" not in printed
    (feature,) = json.loads(Path("map.geojson").read_text())["features"]
    assert (feature["id"], feature["geometry"]["coordinates"]) == ("S", [8, 50.5])
    assert [(row["NAME"], row["center"], row["covered"]) for row in rows_of("rows.csv")] == [
        ("04", "S", "true"),
        ("03", "S", "true"),
        ("02", "S", "false"),
        ("01", "", "false"),
    ]
    outliers = kcenter.answer(ask)["outliers"]
    assert [(one["id"], one["coords"], one["distance"]) for one in outliers] == [
        ("01", [53, 8], None),
        ("02", [52, 8], 9),
    ]


@either_table
def test_limits_count_the_columns_of_the_sites(kcenter, table):
    ask = f"solve {table} --sites shops.csv --k 2"
    for limit in ("--cost rent --budget 6", "--attributes kind --quota kind:shop=1"):
        answer = kcenter.answer(f"{ask} {limit}")
        assert (ids(answer), answer["radius"]) == (["M", "S"], 6)
    assert "did you mean 'depot'" in kcenter.error(f"{ask} --group kind --at-least dpot=1", 3)
    assert "--sites" in kcenter.error(f"solve {table} --k 2 --cost rent")


def test_a_long_table_may_hold_the_weights(kcenter):
    assert kcenter.answer(f"cover {LONG} --radius 3 --k 1 --weight people")["value"] == 70.5


@either_table
@pytest.mark.parametrize("fixed", ["N", "list.csv", "named.csv"])
def test_fixed_names_sites(kcenter, table, fixed):
    write(list="N", named="since,store 1999,N")
    answer = kcenter.answer(f"solve {table} --k 1 --fixed {fixed} --assign rows.csv")
    assert (ids(answer), rows_of("rows.csv")[0]["center"]) == (["S"], "N")


@either_table
def test_an_earlier_answer_is_matched_by_id(kcenter, table):
    kcenter(f"solve {table} --sites shops.csv --k 1 --output old.json")
    answer = kcenter.answer(f"solve {table} --k 2 --previous old.json --max-changes 1")
    assert (ids(answer), answer["added"], answer["removed"]) == (["M", "S"], ["S"], [])


def test_a_square_table_takes_the_sites_columns_from_the_demand(kcenter):
    write(square=",c,a,b a,5,0,1 b,4,1,0 c,0,5,4", towns="id,x,y,open c,5,0,yes b,1,0,no a,0,0,yes")
    assert ids(kcenter.answer("solve --distances square.csv --k 1")) == ["b"]
    assert kcenter.answer("solve --distances square.csv --k 3 --algorithm gonzalez")["radius"] == 0
    answer = kcenter.answer("solve --distances square.csv towns.csv --k 2 --eligible open")
    assert {one["id"]: one["coords"] for one in answer["centers"]} == {"a": [0, 0], "c": [5, 0]}


def test_a_table_with_no_diagonal_gets_a_warning(kcenter):
    write(long="from,to,minutes a,b,1 b,a,1")
    assert (
        "from 'a', 'b' to the site of the same id"
        in kcenter.answer(f"solve {LONG} --k 2")["warnings"][0]
    )


def test_doubtful_ids_get_a_warning_but_two_forms_of_an_accent_are_one_id(kcenter):
    write(long="from,to,minutes é,Mill,1 Total,mill,1", homes="id e\u0301 Total")
    total, twice = kcenter.answer(f"solve {LONG} homes.csv --k 2")["warnings"]
    assert "ends with 'Total'" in total and "both 'Mill' and 'mill'" in twice


def test_demand_that_a_long_table_leaves_out_is_unreachable_and_named(kcenter):
    write(homes="id 01 02 03 04 island")
    answer = kcenter.answer(f"cover {LONG} homes.csv --radius 3 --k 2")
    assert (answer["covered"], answer["weight"], ids(answer, "outliers")) == (4, 5, ["island"])
    assert "'island'" in answer["warnings"][0]
    assert "'island'" in kcenter.error(f"solve {LONG} homes.csv --k 2", 3)
    assert "wide.csv lacks 1 of the demand in homes.csv: 'island'" in kcenter.error(
        f"solve {WIDE} homes.csv --k 2"
    )


def test_a_matrix_with_no_ids_is_joined_in_order(kcenter):
    np.save("bare.npy", [[9, 9, 1], [9, 9, 2]])
    answer = kcenter.answer("solve --distances bare.npy --sites shops.csv --keep NAME --k 1")
    assert [(one["id"], one["fields"]) for one in answer["centers"]] == [("3", {"NAME": "N"})]
    assert "each of its 2 rows, and has 4" in kcenter.error(
        "solve --distances bare.npy homes.csv --k 1"
    )


def test_bad_coordinates_are_left_out_and_cost_no_row(kcenter):
    write(shops="id,lat,lon S,50,8 M,, N,52,8")
    status, printed, said = kcenter(f"solve {WIDE} --sites shops.csv --k 1")
    assert (status, "coords" in printed, "shops.csv, line 3" in said) == (0, False, True)


@pytest.mark.parametrize(
    ("files", "flags", "cause"),
    [
        ({"homes": "id 01 02 03"}, "homes.csv", "lacks 1 of the demand in wide.csv: '04'"),
        ({"homes": "id 1 2 3 4"}, "homes.csv", "Ids are text, so '1' is not '01'"),
        ({"homes": "id 01 02 03 04 02"}, "homes.csv", "'02' in both line 3 and line 6"),
        ({"homes": "a,b 01,02 02,01 03,03 04,04"}, "homes.csv", "choose with --id"),
        ({"homes": "id,w 01,1 02, 03,1 04,1"}, "homes.csv --weight w", "line 3: 'w' has no value"),
        ({"shops": "id N M"}, "--sites shops.csv", "lacks 1 of the sites in wide.csv: 'S'"),
        ({"list": "N Q"}, "--fixed list.csv", "no sites: 'Q'"),
        ({}, "homes.csv --id ID", "Its column 'NAME' has them all"),
        ({}, "homes.csv --id NAM", "did you mean 'NAME'"),
        ({}, "shops.csv", "seems turned"),
        ({}, "homes.csv homes.csv", "one file of demand"),
        ({}, "--fixed n", "did you mean 'N'"),
        ({}, "--plot map.png", "needs the coordinates of the sites"),
        ({}, "--output map.geojson", "needs the coordinates of the sites"),
        ({}, "--output wide.csv", "would replace the input"),
        ({}, "--standardize", "excludes --distances"),
        ({}, "--distance-columns a,b", "three names"),
    ],
)
def test_a_mistake_is_named(kcenter, files, flags, cause):
    write(**files)
    assert cause in kcenter.error(f"solve {WIDE} --k 2 {flags}")


@pytest.mark.parametrize("page", ["distances.md", "cli.md"])
def test_the_manuals_examples_of_cover_print_what_it_says(kcenter, tmp_path, page):
    write_example_files(tmp_path)
    shown = [
        (line[1:], output)
        for script, output in examples("sh", DOCS / page)
        for line in command_lines(script)
        if line[1:2] == ["cover"]
    ]
    assert len(shown) == 2
    for arguments, output in shown:
        status, printed, _ = kcenter(shlex.join(arguments))
        assert status == 0 and (output or "").split() in ([], printed.split())


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_files_give_the_optimum_of_brute_force(kcenter, seed):
    random = np.random.default_rng(seed)
    minutes, people = random.integers(0, 30, (12, 6)), random.integers(0, 9, 12)
    pairs = [f"{row},{column},{minutes[row, column]}" for row, column in np.argwhere(minutes < 25)]
    homes = [f"{row},{people[row]}" for row in random.permutation(12)]
    write(
        long=" ".join(["from,to,minutes", *random.permutation(pairs)]),
        homes=" ".join(["id,people", *homes]),
        shops=" ".join(["id", *map(str, random.permutation(6))]),
    )
    answer = kcenter.answer(
        f"cover {LONG} homes.csv --sites shops.csv --weight people --radius 6 --k 2"
    )

    def covered(columns):
        return people[(minutes[:, list(columns)] <= 6).any(1)].sum()

    best = max(map(covered, combinations(range(6), 2)))
    assert answer["value"] == covered(map(int, ids(answer))) == best
