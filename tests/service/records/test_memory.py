"""Small input that would expand hugely, read by a fresh process whose peak is measured."""

import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

from tests.service.records.decoding import as_arrow

#: Beyond the input itself. Without its guard, each case takes more.
CAP = 400 * 2**20

READER = """
import json, re, sys
from pathlib import Path
from kcenter.errors import InputError
from kcenter_service.kafka.splitting import to_records
from kcenter_service.records.decode import Decoder
from kcenter_service.records.layout import Layout

def resident(name):
    return 1024 * int(re.search(name + r":\\s*(\\d+)", Path("/proc/self/status").read_text())[1])

def as_records(value, copies=1, dimensions=1):
    decoder = Decoder(Layout.of(["x"], dimensions, keep=("note",)))
    points, rejected, causes = 0, 0, set()
    for decoded, _ in decoder.portions(0, list(enumerate([value] * copies))):
        points += sum(len(batch.coords) for batch in decoded.batches)
        rejected += decoded.rejected
        causes |= {reject.cause for reject in decoded.rejects}
    return [points, rejected, *causes]

def as_body(value):
    try:
        return len(to_records(value, 1_000_000))
    except InputError as error:
        return type(error).__name__

for line in sys.stdin:
    path, how, options = json.loads(line)
    value = Path(path).read_bytes()
    Path("/proc/self/clear_refs").write_text("5")  # Starts the peak anew.
    before = resident("VmRSS")
    outcome = globals()[how](value, **options)
    print(json.dumps([outcome, resident("VmHWM") - before]), flush=True)
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("memory") / "value"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", READER], **pipes) as reader:

        def read(value, how, **options):
            path.write_bytes(value)
            print(json.dumps([str(path), how, options]), file=reader.stdin, flush=True)
            outcome, peak = json.loads(reader.stdout.readline())
            print(f"{peak >> 20} MiB")
            assert peak < CAP
            return outcome

        yield read


def with_notes(notes, **options):
    return as_arrow(pa.table({"x": np.ones(len(notes), np.int8), "note": notes}), None, **options)


def compressed():
    return with_notes(pa.array(["a" * 2**24]), compression="zstd") * 100


def views():
    one = pa.array([LONG], pa.string_view())
    return pa.Array.from_buffers(
        one.type, ROWS, [None, pa.py_buffer(one.buffers()[1].to_pybytes() * ROWS), one.buffers()[2]]
    )


def nulls(count):
    return pa.Array.from_buffers(pa.null(), count, [None])


ROWS, LONG = 30_000, "a" * 50_000
ZEROS = np.zeros(ROWS, np.int32)
ARROW = {
    "compressed": compressed,
    "dictionary": lambda: with_notes(pa.DictionaryArray.from_arrays(ZEROS, [LONG])),
    "one long run": lambda: as_arrow(
        pa.table({"x": pa.RunEndEncodedArray.from_arrays([2**28], [1.0])}), None
    ),
    "a run of text": lambda: with_notes(pa.RunEndEncodedArray.from_arrays([ROWS], [LONG])),
    "nulls": lambda: with_notes(pa.ListArray.from_arrays([0, 2**28], nulls(2**28))),
    "views": lambda: with_notes(views()),
    "list views": lambda: with_notes(pa.ListViewArray.from_arrays(ZEROS, ZEROS + 1, [LONG])),
}


@pytest.mark.parametrize("name", ARROW)
def test_arrow_that_expands_is_refused(read, name):
    value = ARROW[name]()
    assert len(value) < 1_000_000
    assert read(value, "as_records") == [0, 1, "limit"]
    assert read(value * (1 + 1_000_000 // len(value)), "as_body") == "TooLargeError"


def test_a_fetch_of_records_that_each_expand_is_read_in_portions(read):
    vectors = pa.FixedSizeListArray.from_arrays(np.ones(4_000_000), 1000)
    value = as_arrow(pa.table({"x": vectors}), None, compression="zstd")
    assert read(value, "as_records", copies=20, dimensions=1000) == [80_000, 0]


def test_bad_points_take_no_room_for_their_dimensions(read):
    value = b"{}\n" * 50_000 + json.dumps({"x": [1] * 4096}).encode()
    assert read(value, "as_records", dimensions=4096) == [1, 50_000, "missing"]


@pytest.mark.parametrize(
    ("start", "piece", "end", "cause"),
    [(b"[", b"1,", b"1]", "limit"), (b"", b"{}\n", b"", "limit"), (b"", b"[", b"", "json")],
    ids=["array", "lines", "nested"],
)
def test_json_of_countless_parts_is_refused(read, start, piece, end, cause):
    def of_size(size):
        return start + piece * (size // len(piece) - 4) + end

    assert read(of_size(16 * 2**20), "as_records") == [0, 1, cause]
    assert read(of_size(64 * 2**20), "as_body") == "TooLargeError"


def test_a_body_that_is_one_object_is_not_parsed(read):
    assert read(b'{"a":\n[' + b"[]," * 20_000_000 + b"NaN]}", "as_body") == "TooLargeError"
