"""What NumPy, pandas, R, PyTorch, scanners and databases write is read truly, or named."""

import csv
import gzip
import io
import json
import os
import pickle
import random
import sqlite3
import tarfile
import zipfile
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import fastavro
import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

from kcenter.errors import InputError
from kcenter_service import cli
from kcenter_service.files.columns import detect_layout
from kcenter_service.files.hints import Hints
from kcenter_service.files.reader import Reader
from kcenter_service.files.sites import read_sites
from kcenter_service.records import values
from kcenter_service.records.layout import Layout
from tests.support.manual import DOCS, blocks

POINTS = [[0.5, 1, -2], [1.5, 200, 300], [10.5, 4, 8]]
WHOLE = [[10, 200, 300], [11, 200, 300], [12, 200, 300]]
FRAME = pd.DataFrame({"lat": [50.5, 51.5, 52.5], "lon": [8.0, 9.0, 10.5]}, index=[10, 20, 30])


@pytest.fixture
def read(tmp_path):
    def read(content, name="points", hints=None, **names):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        bad, notes = [], []
        with Reader(
            [path],
            partial(detect_layout, **names),
            hints=Hints(named=tuple(names.get("coords", ())), **hints or {}),
            on_bad_row=bad.append,
            on_note=notes.append,
        ) as reader:
            batches = list(reader.batches())
        return SimpleNamespace(
            coords=np.vstack([batch.coords for batch in batches]).tolist(),
            ids=[each for batch in batches for each in batch.ids],
            metric=reader.layout.metric,
            bad=[row.message for row in bad],
            notes=" ".join(notes),
        )

    return read


def saved(write, *arguments, **options):
    buffer = io.BytesIO()
    write(buffer, *arguments, **options)
    return buffer.getvalue()


def column(cells, name="v"):
    return pd.DataFrame({"id": range(len(cells)), name: cells}).to_csv(index=False)


def lines(rows, between=" ", end="\n"):
    return "".join(between.join(map(str, row)) + end for row in rows)


@pytest.mark.parametrize(
    ("content", "name", "points"),
    [
        (lines(WHOLE), "a.txt", WHOLE),
        (lines(WHOLE[:1]), "a.txt", WHOLE[:1]),
        (lines([[1, 2, 3], *WHOLE]), "a.txt", [[1, 2, 3], *WHOLE]),
        (lines(row[:2] for row in WHOLE), "a.txt", [row[:2] for row in WHOLE]),
        ("3\n" + lines([*row, 9, 255, 0, 0] for row in WHOLE), "a.pts", WHOLE),
        ("3\n" + lines(WHOLE), "a.pts", WHOLE),
        ("//X Y Z R\n3\n" + lines([*row, 7] for row in WHOLE), "a.txt", WHOLE),
        ("x y z\n" + lines(WHOLE), "a.txt", WHOLE),
        ("  " + lines(POINTS, "   ", " \r\n  "), "a.txt", POINTS),
        (lines(POINTS).replace(" ", "\t", 1), "a.txt", POINTS),
        (lines(POINTS, ","), "a.xyz", POINTS),
        (lines([[0.5, 1.5], [2.5, 3.5]]).replace(".", ","), "a.txt", [[0.5, 1.5], [2.5, 3.5]]),
        (saved(np.savetxt, POINTS), "a.txt", POINTS),
        (saved(np.savetxt, POINTS, header="Scan 4, by me\nx y z", footer="end"), "a", POINTS),
        (saved(np.savetxt, POINTS, header="a b c", fmt="%8.2f"), "a.txt", POINTS),
    ],
)
def test_spaces_separate_numbers(read, content, name, points):
    got = read(content, name)
    assert (got.coords, got.bad) == (points, [])


def test_digit_groups_never_swallow_numbers_silently(read):
    assert read(lines(WHOLE), coords=["column1"]).coords == WHOLE
    assert read(lines(WHOLE), coords=["column1"], dimensions=1).coords[1] == [11200300]
    assert read(lines(WHOLE), coords=["column1", "column3"]).coords[1] == [11, 300]
    assert read(lines(WHOLE) + "13").coords == WHOLE
    assert read(column(["11 200", "12 200", "1 2"]), coords=["v"]).coords[0] == [11, 200]
    with pytest.raises(InputError, match="could be one number or 2"):
        read(column(["11 200", "12 200", "NA"]), coords=["v"])
    for between in " ,":
        content = column(lines(WHOLE, between).splitlines())
        with pytest.raises(InputError, match="--dimensions 1 or --dimensions 3"):
            read(content, coords=["v"])
        assert read(content, coords=["v"], dimensions=3).coords == WHOLE
        assert read(content, coords=["v"], dimensions=1).coords[1] == [11200300]
    with pytest.raises(InputError, match="could be one number or 3"):
        read("v\n" + lines(WHOLE), coords=["v"])
    for content in ("v\n1 200\n900\n", "v\n1 200\n9 000\n", "v;w\n1 200;1\n1 300,5;2\n"):
        got = read(content, coords=["v"])
        assert got.coords[0] == [1200]
        assert "Read '1 200' in 'v' as one number" in got.notes
    assert "as one number" in read("10 200\t5\n11 200\t6\n", coords=["column1", "column2"]).notes


def test_a_second_file_of_bare_numbers_is_not_taken_for_degrees(tmp_path):
    (tmp_path / "sites.txt").write_text("8.5 50.5\n9.5 51.5\n")
    with pytest.raises(InputError, match="no column 'lat'"):
        read_sites(tmp_path / "sites.txt", Layout.of(["lat", "lon"]))


def test_the_manuals_cloud_and_vectors(read):
    cloud, vectors = blocks("text", DOCS / "files.md")[-2:]
    assert read(cloud).coords == WHOLE[:2]
    assert read(vectors, coords=["embedding"]).coords == [[1, 2, 3]] * 4


def test_a_counting_column_is_no_coordinate_unasked(read):
    with pytest.raises(InputError, match="--coords"):
        read("1 0.5 7\n2 1.5 8\n3 2.5 9\n")


def test_bit_strings_that_lost_their_zeros_are_no_decimal_numbers(read):
    numbers = [11110000, 1111, 111, 10000001]
    for content in (column(numbers), json.dumps([{"v": each} for each in numbers])):
        with pytest.raises(InputError, match="bit strings"):
            read(content, coords=["v"])
    assert "as one decimal number" in read(column(numbers), coords=["id", "v"]).notes


@pytest.mark.parametrize(
    "spell",
    [
        lambda row: str(np.array(row)),
        lambda row: np.array2string(np.array(row), max_line_width=9),
        lambda row: repr(np.array(row, np.float32)),
        lambda row: repr(np.array([row])),
        lambda row: str(list(np.array(row))),
        lambda row: str(tuple(row)),
        lambda row: f"tensor({row}, device='cuda:0', grad_fn=<SelectBackward0>)",
        lambda row: str([row]),
        lambda row: "{{{},{},{}}}".format(*row),
        lambda row: "({},{},{})".format(*row),
        lambda row: "c({}, {}, {})".format(*row),
        lambda row: "{{1:{},2:{},3:{}}}/3".format(*row),
        lambda row: "{} {} {}".format(*row),
        lambda row: "{},{},{}".format(*row),
    ],
)
def test_printed_vectors(read, spell):
    assert read(column(list(map(spell, POINTS))), coords=["v"]).coords == POINTS
    assert values.vector(spell(POINTS[0]), 3) == POINTS[0]


@pytest.mark.parametrize("text", ["[1 2 3 4]", "(1,2,3,4)", "{1,2,3,4}"])
def test_four_numbers_are_no_pair_of_angles(read, text):
    assert read(column([text], "position"), coords=["position"]).coords == [[1, 2, 3, 4]]


@pytest.mark.parametrize("text", ["[1. 2.]", "{1,2}", "(1,2)", "array([1, 2])", "1 2"])
def test_printed_pairs(read, text):
    assert read(column([text]), coords=["v"]).coords == [[1, 2]]


@pytest.mark.parametrize("spell", [str, repr])
def test_a_shortened_vector_is_an_error(read, spell):
    with pytest.raises(InputError, match=r"printed with \.\.\. in place"):
        read(column([spell(np.arange(2000.0))]), coords=["v"])


@pytest.mark.parametrize("metric", [None, "hamming"])
def test_booleans_are_zeros_and_ones(read, metric):
    bits = np.array([[True, False, True], [False, False, True]])
    frame = pd.DataFrame(bits, columns=list("abc"))
    for content in (
        frame.to_csv(index=False),
        frame.to_csv().replace("True", "TRUE"),
        frame.to_json(orient="records"),
        saved(frame.to_excel),
        saved(frame.to_parquet),
    ):
        assert read(content, coords=list("abc"), metric=metric).coords == bits.tolist()
    for cells in (list(map(str, bits)), list(map(str, bits.tolist())), ["{t,f,t}", "{f,f,t}"]):
        assert read(column(cells), coords=["v"], metric=metric).coords == bits.tolist()
    listed = json.dumps([{"v": row} for row in bits.tolist()])
    assert read(listed, coords=["v"], metric=metric).coords == bits.tolist()


def test_a_boolean_among_numbers_is_a_bad_row(read):
    assert len(read("v\ntrue\n2\n3\n", coords=["v"]).bad) == 1


@pytest.mark.parametrize(
    "content",
    [
        *(name + FRAME.to_csv() for name in ("", "Unnamed: 0", "...1")),
        FRAME.to_csv(sep=" "),
        FRAME.to_string(),
        FRAME.set_axis(["10", "20", "30"]).to_parquet(),
        saved(FRAME.to_excel),
        *(FRAME.to_json(orient=orient) for orient in ("columns", "index", "split")),
        FRAME.to_json(indent=2),
        '"lat" "lon"\n"10" 50.5 8\n"20" 51.5 9\n"30" 52.5 10.5\n',
        '"lat"\t"lon"\n"10"\t50.5\t8\n"20"\t51.5\t9\n"30"\t52.5\t10.5\n',
        '"lat","lon"\n"10",50.5,8\n"20",51.5,9\n"30",52.5,10.5\n',
        '"","lat","lon"\n"10",50.5,8\n"20",51.5,9\n"30",52.5,10.5\n',
        '"";"lat";"lon"\n"10";50,5;8\n"20";51,5;9\n"30";52,5;10,5\n',
        '"n" "lat" "lon"\n"10" "a, \\"b\\"" 50.5 8\n"20" NA 51.5 9\n"30" "c d" 52.5 10.5\n',
    ],
    ids=range(17),
)
@pytest.mark.parametrize("coords", [(), ("lat", "lon")])
def test_a_saved_index_names_the_rows(read, content, coords):
    got = read(content, coords=coords)
    assert (got.ids, got.coords) == (["10", "20", "30"], FRAME.to_numpy().tolist())


def test_other_frames(read):
    assert read('"x"\n"1" 5\n"2" 7\n', coords=["x"]).coords == [[5], [7]]
    assert read(FRAME.assign(id=list("abc")).to_json()).ids == list("abc")
    assert read(FRAME.to_json(orient="table")).coords == FRAME.to_numpy().tolist()
    for orient in ("columns", "split", "values"):
        assert read(pd.DataFrame(POINTS).to_json(orient=orient)).coords == POINTS
    assert read(pd.DataFrame({"v": POINTS}).to_json(), coords=["v"]).coords == POINTS
    assert read("x y\n1 5 6\n2 7 8\n").coords == [[5, 6], [7, 8]]
    with pytest.raises(InputError, match="4 values, not 3"):
        read("id,x,y\n1,5,6,99\n2,7,8,99\n", coords=["x", "y"])


def test_repeated_ids_keep_their_clusters_apart(tmp_path, capsys):
    path, out = tmp_path / "in.csv", tmp_path / "out.csv"
    path.write_text("id,x\nA,0\nA,1\nC,2\nB,10\nA,11\nA,12\n")
    assert cli.run(["solve", str(path), "--coords", "x", "--k", "2", "--assign", str(out)]) == 0
    assert "same id: 'A'" in "".join(capsys.readouterr())
    centers = [row["center"] for row in csv.DictReader(out.read_text().splitlines())]
    assert sorted([centers[:3], centers[3:]]) == [["A #1"] * 3, ["A #2"] * 3]


def safetensors(**tensors):
    header, data = {"__metadata__": {"format": "pt"}}, b""
    for name, (kind, array) in tensors.items():
        offsets = [len(data), len(data) + array.nbytes]
        header[name] = {"dtype": kind, "shape": array.shape, "data_offsets": offsets}
        data += array.tobytes()
    text = json.dumps(header).encode()
    return len(text).to_bytes(8, "little") + text + data


def ply(form, data):
    return (
        f"ply\nformat {form} 1.0\ncomment by a scanner\nelement vertex 3\nproperty uchar red\n"
        "property float x\nproperty float y\nproperty float z\n"
        "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode() + data


def vertices(order):
    kind = [("red", "u1"), *((name, f"{order}f4") for name in "xyz")]
    return np.array([(9, *row) for row in POINTS], kind).tobytes()


SINGLE = np.array(POINTS, "<f4")
STORED = [
    saved(np.savez, labels=["a", "b", "c"], emb=POINTS),
    saved(np.savez_compressed, np.array(POINTS, np.float16)),
    safetensors(ids=("I64", np.arange(3)), emb=("F32", SINGLE)),
    safetensors(emb=("F16", SINGLE.astype("<f2"))),
    safetensors(emb=("BF16", SINGLE.view("<u2")[:, 1::2])),
    ply("binary_little_endian", vertices("<")),
    ply("binary_big_endian", vertices(">")),
    ply("ascii", lines([9, *row] for row in POINTS).encode() + b"3 0 1 2\n"),
]


@pytest.mark.parametrize("content", STORED, ids=range(len(STORED)))
def test_arrays_and_clouds(read, content):
    assert read(content).coords == read(gzip.compress(content)).coords == POINTS
    with pytest.raises(InputError, match=r"cut short|damaged"):
        read(content[:-22])


@pytest.mark.parametrize(
    "content",
    [saved(np.savez, a=WHOLE, b=POINTS), safetensors(a=("F32", SINGLE * 2), b=("F32", SINGLE))],
    ids=["npz", "safetensors"],
)
def test_several_matrices_need_a_choice(read, content):
    with pytest.raises(InputError, match=r"--records: a \(3, 3\), b \(3, 3\)"):
        read(content)
    assert read(content, hints={"records": "b"}).coords == POINTS


def tsplib(kind, nodes="7 38.30 -20.15\n9 1e1 2\n"):
    head = f"NAME : a\nCOMMENT: b, c\nTYPE: TSP\nDIMENSION : 2\nEDGE_WEIGHT_TYPE : {kind}\n"
    return f"{head}NODE_COORD_SECTION\n{nodes}EOF\n"


def test_tsplib(read):
    for kind, metric in {"EUC_2D": "euclidean", "MAN_2D": "manhattan"}.items():
        got = read(tsplib(kind))
        assert (got.ids, got.coords, got.metric) == (["7", "9"], [[38.3, -20.15], [10, 2]], metric)
    got = read(tsplib("GEO"))
    assert (got.coords[0], got.metric) == (pytest.approx([38.5, -20.25]), "haversine")
    with pytest.raises(InputError, match="TSPLIB with the EDGE_WEIGHT_TYPE EXPLICIT"):
        read(tsplib("EXPLICIT"))
    with pytest.raises(InputError, match="DIMENSION is 2"):
        read(tsplib("EUC_2D", "1 0 0\n"))


def zipped(buffer, member):
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(member, "x")


def tarred(buffer):
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table a (x)")
    content = connection.serialize()
    connection.close()
    return content


NOT_READ = {
    "HDF5": b"\x89HDF\r\n\x1a\n" + bytes(20),
    "pickle": pickle.dumps(FRAME),
    "PyTorch": saved(zipped, "emb/data.pkl"),
    "SQLite": database(),
    "LAS": b"LASF" + bytes(200),
    "Avro": saved(fastavro.writer, {"type": "record", "name": "a", "fields": []}, [{}]),
    "ORC": b"ORC\n\x06\0\0",
    "RDS": gzip.compress(b"X\n\0\0\0\x03\0\x04"),
    "MATLAB": saved(scipy_io.savemat, {"a": SINGLE}),
    "PNG": b"\x89PNG\r\n\x1a\n\0\0\0\r",
    "PDF": b"%PDF-1.7\n1 0 obj\n",
    "zip archive of a.csv": saved(zipped, "a.csv"),
    "tar archive": saved(tarred),
    "sparse matrix": saved(sparse.save_npz, sparse.csr_matrix(SINGLE)),
    "pickled objects": saved(np.savez, np.array([{}, {}])),
    "is binary": b"ab\n" + random.Random(0).randbytes(2000),
}


@pytest.mark.parametrize("name", NOT_READ)
def test_a_format_that_is_not_read_is_named(read, name):
    with pytest.raises(InputError, match=name) as error:
        read(NOT_READ[name])
    assert "--encoding" not in str(error.value)


def test_a_header_is_no_mark_of_a_format(read):
    for name in ("ORC", "LASF", "ply", "MATLAB 5"):
        assert read(f"{name},x\na,1\n", coords=["x"]).coords == [[1]]


FEATURE = '{"type":"Feature","geometry":{"type":"Point","coordinates":[2,N]},"properties":{}}\n'


@pytest.mark.parametrize(
    ("head", "row", "metric"),
    [
        ("lat,lon\n", "N,2\n", "haversine"),
        ("Sites, 2024\r\n\r\nid;lat;lon\r\n", "é;N;2\r\n\r\n", "haversine"),
        ("", '{"lat":N,"lon":2}\n', "haversine"),
        ("", FEATURE, "haversine"),
        ("", "[N,2]\n", "euclidean"),
    ],
)
def test_a_slow_pipe_gives_each_row_while_it_is_open(head, row, metric):
    layout = Layout(("lat", "lon"), 2, metric)
    hints = Hints(named=layout.coords, stream=layout)
    out, into = os.pipe()
    with open(out, "rb"), open(into, "wb", buffering=0) as pipe:
        # Each write ends within the next row, as a program's buffer may.
        pipe.write((head + row.replace("N", "0") + row.partition("N")[0]).encode())
        with Reader([Path(f"/dev/fd/{out}")], lambda _: layout, hints=hints) as reader:
            batches = reader.batches()
            for number in range(3):
                assert next(batches).coords.tolist() == [[number, 2]]
                before, _, after = row.partition("N")
                pipe.write(f"{number + 1}{after}{before * (number < 2)}".encode())
            pipe.close()
            assert [batch.coords.tolist() for batch in batches] == [[[3, 2]]]
