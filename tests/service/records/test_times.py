"""Every way to write a time, or a length of time."""

import json
from datetime import UTC, date, datetime

import pyarrow as pa
import pytest

from kcenter.errors import InputError
from kcenter.window import SECOND
from kcenter_service.config import StreamSettings, load_settings
from kcenter_service.durations import microseconds
from kcenter_service.records.decode import Decoder
from kcenter_service.records.times import Timing
from tests.support.records import as_arrow

MIDNIGHT = 1_700_006_400
MOMENT = datetime(2023, 11, 15, tzinfo=UTC)


def decode(values, time="t", stamps=None):
    """The good points' times in microseconds after midnight, and the rejects."""
    stream = StreamSettings(name="s", topic="s", coords=["x", "y"], window="1h", time=time)
    timing = Timing((MIDNIGHT + 3600) * SECOND, stamps or {})
    ((decoded, _),) = Decoder(stream.layout).portions(0, list(enumerate(values)), None, timing)
    assert [len(times) for times in decoded.times] == [len(b.coords) for b in decoded.batches]
    after = [int(time) - MIDNIGHT * SECOND for times in decoded.times for time in times]
    return after, decoded.rejects


def point(time, x=0):
    return json.dumps({"x": x, "y": 0, "t": time}).encode()


def column(times):
    return as_arrow(pa.table({"x": [0] * len(times), "y": [0] * len(times), "t": times}))


SPELLINGS = {
    "2023-11-15T00:00:00Z": 0,
    "2023-11-15t00:00:00z": 0,
    "2023-11-15T00:00:01": SECOND,
    "2023-11-15 00:01": 60 * SECOND,
    " 2023-11-15 ": 0,
    "20231115T000000Z": 0,
    "2023-11-15T05:30:00+05:30": 0,
    "2023-11-14T16:00:00-0800": 0,
    "2023-11-15T00:00:00,25Z": 250_000,
    "2023-11-14T23:59:59.999999999Z": -1,
    MIDNIGHT: 0,
    MIDNIGHT + 0.000001: 1,
    MIDNIGHT * 1000 + 1: 1000,
    MIDNIGHT * 1000 + 0.5: 500,
    f"{MIDNIGHT}": 0,
    f"{MIDNIGHT}001": 1000,
    "1.7000064e9": 0,
    -1: -(MIDNIGHT + 1) * SECOND,
}


@pytest.mark.parametrize("time", SPELLINGS)
def test_a_time_in_json_and_in_arrow(time):
    assert decode([point(time)]) == decode([column([time])]) == ([SPELLINGS[time]], [])


def test_spellings_may_be_mixed():
    assert decode(list(map(point, SPELLINGS))) == (list(SPELLINGS.values()), [])


@pytest.mark.parametrize(
    "times",
    [
        *(
            pa.array([MOMENT, None], pa.timestamp(unit, zone))
            for unit in ("s", "ms", "us", "ns")
            for zone in (None, "Asia/Tokyo")
        ),
        *(pa.array([date(2023, 11, 15), None], kind) for kind in (pa.date32(), pa.date64())),
        *(pa.array([MIDNIGHT, None], kind) for kind in (pa.int32(), pa.uint64(), pa.float64())),
        pa.array([MIDNIGHT, None], pa.decimal128(15, 3)),
        pa.array(["2023-11-15", None]).dictionary_encode(),
    ],
    ids=lambda times: str(times.type),
)
def test_arrow_types(times):
    after, (reject,) = decode([column(times)])
    assert (after, reject.index) == ([0], 1)
    assert "'t'" in reject.message


@pytest.mark.parametrize(
    "time",
    ["yesterday", "", "15/11/2023", "2023-13-01", "12:30", "NaN", "0001-01-01", -1e300, True, [1]],
)
def test_a_bad_time_costs_only_its_point(time):
    after, (reject,) = decode([point(MIDNIGHT), point(time), point(MIDNIGHT + 1)])
    assert (after, reject.offset) == ([0, SECOND], 1)
    assert reject.cause != "future"


@pytest.mark.parametrize("unit", [1, 10**3, 10**6, 10**9])
def test_a_number_is_in_the_unit_that_its_size_suggests(unit):
    time = (MIDNIGHT + 60) * unit
    for values in ([point(time)], [point(str(time))], [column([time])]):
        assert decode(values) == ([60 * SECOND], [])


@pytest.mark.parametrize(
    "time", [MIDNIGHT + 3600.001, "9999-12-31", (MIDNIGHT + 3601) * SECOND, 1e308]
)
def test_the_future_is_rejected(time):
    for values in ([point(time)], [column([time])]):
        after, (reject,) = decode([*values, point(MIDNIGHT + 3600)])
        assert (after, reject.cause) == ([3600 * SECOND], "future")


def test_a_point_with_another_flaw_takes_its_time_with_it():
    after, rejects = decode([point(MIDNIGHT, x="north"), point(MIDNIGHT + 1)])
    assert (after, len(rejects)) == ([SECOND], 1)


def test_without_a_field_the_time_is_the_records():
    values = [point("x"), b"[%s,%s]" % (point(1), point(2)), column([1, 2]), point(3)]
    stamps = {offset: MIDNIGHT * 1000 + offset for offset in range(3)} | {3: -1}
    after, (reject,) = decode(values, None, stamps)
    assert after == [0, 1000, 1000, 2000, 2000]
    assert (reject.offset, reject.cause) == (3, "time")


DURATIONS = {"500ms": 0.5, "90s": 90, "15m": 900, "1h30m": 5400, "1h 30m": 5400, "1.5h": 5400}
DURATIONS |= {"2d": 172_800, "1w": 604_800, "45": 45, 45: 45, 0.25: 0.25, " 6 h ": 21_600}


@pytest.mark.parametrize("text", DURATIONS)
def test_durations(text):
    assert microseconds("last", text) == DURATIONS[text] * SECOND


@pytest.mark.parametrize(
    "text", ["", "h", "0s", 0, "-5m", "1M", "1y", "1h30", "9999w", True, "nan"]
)
def test_what_is_no_duration(text):
    with pytest.raises(InputError, match="last must be a length of time such as"):
        microseconds("last", text)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('window = "soon"', "window must be a length of time"),
        ("window = 0", "window must be a length of time"),
        ("window = true", "window"),
        ('time = "t"', "time needs window"),
        ("panes = 4", "panes needs window"),
        ('window_end = "event"', "window_end needs window"),
        ('last = "5m"', "last needs a stream with a window"),
        ('window = "1h"\nlast = "2h"', "keeps a window of 1h"),
        ('window = "1h"\npanes = 0', "panes"),
        ('window = "1h"\npanes = 1001', "panes"),
        ('window = "1h"\nwindow_end = "now"', "'clock' or 'event'"),
    ],
)
def test_a_bad_window_names_its_cause(tmp_path, lines, cause):
    (tmp_path / "k.toml").write_text(f'[streams.s]\ncoords = ["x", "y"]\n{lines}\n')
    with pytest.raises(InputError, match=cause):
        load_settings(tmp_path / "k.toml")
