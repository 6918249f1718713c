"""Bits in files and in records."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import kcenter
from kcenter.summary.summary import coreset_of
from kcenter_service.client.arrow import as_table
from kcenter_service.files.encode import to_objects
from kcenter_service.files.reader import Reader
from kcenter_service.latest import columns, parts
from kcenter_service.pca import bit_length, bits_in_space
from kcenter_service.records.layout import Layout
from kcenter_service.server.outline import outline
from tests.service.records.decoding import FORMS, as_arrow, decode, each
from tests.support.command import Command, rows_of, write

TEXTS = ["11110000", "11100000", "00001111", "00000000", "00000100"]
BITS = [list(map(int, text)) for text in TEXTS]
NAMES = [f"b{at}" for at in range(8)]
LAYOUT = Layout.of(["fp"], 8, "tanimoto")
SPELLINGS = {
    "text": TEXTS,
    "numbers": BITS,
    "booleans": np.array(BITS, bool).tolist(),
    "positions": ["0|1|2|3", "0|1|2", "4|5|6|7", "|", "5"],
}


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(texts=" ".join(["fp", *TEXTS]), positions=" ".join(["fp", *SPELLINGS["positions"]]))
    write(wide=" ".join(map(",".join, [NAMES, *TEXTS])))
    flags = np.array(BITS, bool)
    pq.write_table(pa.table(dict(zip(NAMES, flags.T, strict=True))), "wide.parquet")
    pq.write_table(pa.table({"fp": flags.tolist()}), "lists.parquet")
    np.save("bits.npy", flags)
    return Command(capsys)


@pytest.mark.parametrize(
    "source",
    [
        "texts.csv --coords fp",
        "positions.csv --coords fp",
        "wide.csv --coords b0..b7",
        "wide.parquet --coords b0..b7",
        "lists.parquet --coords fp",
        "bits.npy",
    ],
)
def test_the_commands_read_bits(command, source):
    answer = command.answer(f"solve {source} --metric hamming --k 2 --assign out.csv")
    assert answer["radius"] == 3
    assert all(center["coords"] in BITS for center in answer["centers"])
    assert max(float(row["distance"]) for row in rows_of("out.csv")) == 3
    assert command.answer(f"cover {source} --metric tanimoto --radius 0.25")["value"] == 4
    asked = f"diversify {source} --metric hamming --k 1 --objective min --fixed 00001111"
    assert command.answer(asked)["value"] == 8


def test_booleans_of_a_typed_file_are_numbers_to_any_metric(command):
    answer = command.answer("diversify wide.parquet --coords b0..b7 --k 2 --objective min")
    assert answer["value"] == pytest.approx(8**0.5)


def test_bit_strings_are_not_read_as_numbers_unasked(command):
    assert "--metric jaccard" in command.error("solve texts.csv --coords fp --k 2")
    assert command.answer("solve texts.csv --coords fp --k 5 --dimensions 1")["radius"] == 0
    asked = "solve texts.csv --coords fp --k 2 --metric jaccard"
    assert "0s and 1s" in command.error(f"{asked} --standardize")
    assert command(f"{asked} --plot bits.png --fixed positions.csv")[0] == 0


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_records_hold_bits(form, spelling):
    decoded = decode(LAYOUT, FORMS[form]([{"fp": value} for value in SPELLINGS[spelling]]))
    assert (each(decoded, "coords"), decoded.rejects) == (BITS, [])


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("11110002", "not_a_bit"),
        ([1, 1, 1, 1, 0, 0, 0, 0.5], "not_a_bit"),
        ([1, 1, 1, 1, 0, 0, 0, 257], "not_a_bit"),
        ("1111", "dimensions"),
        ("1", "dimensions"),
        ([1, 0], "dimensions"),
        ("1|8", "dimensions"),
        ("1|-2", "type"),
        (11110000, "type"),
        ("", "missing"),
    ],
)
def test_a_bad_value_spoils_only_its_row(value, cause):
    decoded = decode(LAYOUT, FORMS["lines"]([{"fp": BITS[0]}, {"fp": value}, {"fp": TEXTS[1]}]))
    assert each(decoded, "coords") == BITS[:2]
    assert [reject.cause for reject in decoded.rejects] == [cause]


@pytest.mark.parametrize("layout", [LAYOUT, Layout.of(NAMES, metric="hamming")])
def test_bits_reach_a_stream_from_a_file_and_from_the_client(command, tmp_path, layout):
    with Reader([tmp_path / "bits.npy"], lambda file: layout) as reader:
        points = [point for chunk in reader.chunks() for point in to_objects(chunk, layout)]
    sent = as_arrow(as_table(kcenter.Batch(TEXTS), {}, layout))
    for record in json.dumps(points).encode(), sent:
        assert each(decode(layout, [record]), "coords") == BITS


def test_live_points_keep_a_byte_for_each_bit():
    held = columns.empty_columns(LAYOUT, 5)
    held["coords"][:] = BITS
    opened = parts.decode(parts.encode(held, np.arange(5)), LAYOUT)["coords"]
    assert (opened.tolist(), opened.itemsize) == (BITS, 1)


@pytest.mark.parametrize("metric", ["jaccard", "hamming"])
def test_a_picture_never_lengthens_a_distance(metric):
    summary = kcenter.Summary(metric)
    summary.update(BITS)
    assert len(outline(coreset_of(summary), 10)["cells"]) == 5
    vectors = bits_in_space(np.array(BITS), metric)
    distances = kcenter.assign(kcenter.solve(BITS[:1], k=1), BITS, metric=metric)[1]
    for vector, distance in zip(vectors, distances, strict=True):
        assert np.linalg.norm(vector - vectors[0]) <= bit_length(distance, metric) + 1e-12
