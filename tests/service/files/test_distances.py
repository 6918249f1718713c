"""Tables of distances, and files of sites, as they are read."""

import json
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.sparse import issparse

from kcenter.errors import InputError
from kcenter_service.files import delimited
from kcenter_service.files.distances import read_distances
from kcenter_service.files.encode import to_objects
from kcenter_service.files.hints import Hints
from kcenter_service.files.reader import Reader
from kcenter_service.files.sites import read_sites
from kcenter_service.records.layout import Layout

LONG = ("from", "to", "km")
PAIRS = {("007", "101"): 0, ("007", "205"): 1.5, ("b", "101"): 1200.25}


def pairs_of(table):
    if issparse(table.distances):
        listed = table.distances.tocoo()
        cells = zip(listed.row, listed.col, listed.data, strict=True)
    else:
        cells = ((*at, value) for at, value in np.ndenumerate(table.distances) if value < np.inf)
    return {(table.demand[row], table.sites[column]): value for row, column, value in cells}


@pytest.fixture
def read(tmp_path):
    def read(text, columns=(), **options):
        (tmp_path / "table").write_text(text, encoding="utf-8")
        return read_distances(tmp_path / "table", columns, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "id,101,205\n007,0,1.5\nb,1200.25,\n",
        ",101,205\n007,0,1.5\nb,1200.25,NaN\n",
        "from/to,101,205\n007,0,1.5\nb,1200.25,inf\n",
        '"","id","101","205"\n"1","007",0,1.5\n"2","b",1200.25,NA\n',
        "Fahrzeiten\n\nOrt;101;205;\n007;0;1,5;\nb;1.200,25;;\n",
        json.dumps([{"101": 0, "205": 1.5, "town": "007"}, {"101": 1200.25, "town": "b"}]),
    ],
)
def test_a_wide_table_in_any_spelling(read, text):
    assert pairs_of(read(text)) == PAIRS


@pytest.mark.parametrize(
    "text",
    [
        "from,to,km\n007,101,0\n007,205,1.5\nb,101,1200.25\n",
        "KM\tTo\tFrom\n0\t101\t007\n1,5\t205\t007\n1200,25\t101\tb\n\t205\tb\n1,5\t205\t007\n",
        "\n".join(json.dumps({"from": a, "to": int(b), "km": km}) for (a, b), km in PAIRS.items()),
    ],
)
def test_a_long_table_stays_sparse_and_keeps_a_distance_of_0(read, text):
    table = read(text, LONG)
    assert (pairs_of(table), issparse(table.distances)) == (PAIRS, True)
    assert [each.tolist() for each in table.nearest([1, 0])] == [[1, 1], [0, 1200.25]]


def test_tables_with_types(tmp_path):
    wide = pd.DataFrame({"101": [0, 1200.25], "205": [1.5, None]}, ["007", "b"])
    wide.to_parquet(tmp_path / "wide")
    wide.rename_axis("town").to_parquet(tmp_path / "named")
    book = openpyxl.Workbook()
    for row in ([None, 101, 205], ["007", 0, 1.5], ["b", 1200.25]):
        book.active.append(row)
    book.save(tmp_path / "book")
    for name in ("wide", "named", "book"):
        assert pairs_of(read_distances(tmp_path / name)) == PAIRS
    pd.DataFrame([(*pair, km) for pair, km in PAIRS.items()], columns=LONG).to_parquet(
        tmp_path / "long"
    )
    assert pairs_of(read_distances(tmp_path / "long", LONG)) == PAIRS


@pytest.mark.parametrize(
    ("text", "columns", "cause"),
    [
        ("from,to,km\na,b,1\nc,b,2\na,b,3\n", LONG, "'a' to 'b': 1 in line 2, and 3 in line 4"),
        ("from,to,km\na,b,1\na,b,\n", LONG, "two distances"),
        ("from,to,km\na,b,1\nc,b,-2\n", LONG, "line 3: 'km' must be 0 or more, not -2"),
        ("from,to,km\na,b,1\nc,b,far\n", LONG, "line 3: 'km' must be a number, not 'far'"),
        ("from,to,km\na,b,1\n,b,2\n", LONG, "line 3: 'from' has no value"),
        ("from,to,km\na,b,1\nc,b\n", LONG, "line 3: The row has 2 values"),
        ("from,to,km\n", LONG, "no rows"),
        ("from,to,km\na,b,1\n", (), "give --distance-columns"),
        (
            "from,to,km\n1,2,3\n1,3,4\n",
            (),
            "'1' in both line 2 and line 3. If it has a row for each",
        ),
        ("id,A,B\na,1,2\nb,3,-inf\n", (), "line 3: 'B' must be 0 or more"),
        ("id,A,A\na,1,2\n", (), "more than one column for 'A'"),
        ("id,A,B,\na,1,2,3\n", (), "no site's id"),
        ("id;A;B\na;1.200;2\n", (), "--decimal"),
        ("0,1,2\n1,0,3\n2,3,0\n", (), "--header-row 0"),
    ],
)
def test_a_bad_table_is_refused(read, text, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(text, columns)


def test_the_weights_in_a_long_table_must_agree(read):
    with pytest.raises(InputError, match="two weights for 'a': 5 in line 2, and 6 in line 3"):
        read("from,to,km,w\na,b,1,5\na,c,1,6\n", LONG, weight="w")


def test_a_table_with_no_ids_is_numbered(read):
    table = read("0,7\n3,\n", hints=Hints(header_row=0))
    assert pairs_of(table) == {("1", "1"): 0, ("1", "2"): 7, ("2", "1"): 3}


@pytest.mark.parametrize(
    "odd", ["", "\n", ",,\n", '"q","s",1\n', ' q, "s", 1\n', '"q\nr",s,1\n', "q,s,1,\n"]
)
def test_blocks_of_lines_read_as_single_lines_do(read, monkeypatch, odd):
    rows = [f"{row:04},s{row % 7},{row / 4}\n" for row in range(400)]
    text = "".join(["from,to,km\n", *rows[:250], odd, *rows[250:]])
    expected = pairs_of(read(text, LONG))
    monkeypatch.setattr(delimited, "CHUNK_ROWS", 10)
    monkeypatch.setattr(delimited, "_BLOCK_LINES", 47)
    assert pairs_of(read(text, LONG)) == expected
    with pytest.raises(InputError, match=f"line {text.count(chr(10)) + 1}: 'km' must be a number"):
        read(text + "z,s,far\n", LONG)


@pytest.mark.parametrize("header", ["long,lat", "Länge,Breite", "site_lng,site_lat"])
def test_sites_have_their_own_names_and_can_be_pickled(tmp_path, header):
    (tmp_path / "sites.csv").write_text(f"{header},kind\n8,50,shop\n9,51,depot\n", encoding="utf-8")
    layout = Layout(
        ("home_lat", "home_lon"), 2, "haversine", "home", attributes=("kind",), eligible="open"
    )
    sites = pickle.loads(pickle.dumps(read_sites(tmp_path / "sites.csv", layout)))
    assert (sites.coords.tolist(), sites.ids, sites.eligible) == (
        [[50, 8], [51, 9]],
        ["1", "2"],
        None,
    )
    assert sites.attributes["kind"][1] == "depot"


def test_published_points_carry_attributes_and_fractional_weights(tmp_path):
    (tmp_path / "rows.csv").write_text("x;kind;w\n01;shop;2,5\n")
    layout = Layout(("x",), 1, weight="w", attributes=("kind", "x"))
    with Reader([tmp_path / "rows.csv"], lambda _: layout) as reader:
        (chunk,) = reader.chunks()
    assert list(to_objects(chunk, layout)) == [{"x": "01", "kind": "shop", "w": 2.5}]
