"""A point's time, in microseconds since the epoch."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from kcenter.arrays import Floats
from kcenter.window import EPOCH, SECOND
from kcenter_service.records import values
from kcenter_service.records.flaws import Flaw, Flaws

#: Each would be in the year 5138 in one unit, and is in 1973 in the next.
_UNIT_LIMITS = np.array([1e11, 1e14, 1e17])
_UNITS = np.array([1e6, 1e3, 1, 1e-3])
#: About the year 1000, so that the start of any window can be written as a date.
_EARLIEST = -3.06e16
MILLISECOND = SECOND // 1000
_MICROSECOND = timedelta(microseconds=1)
_WANTED = "a time, in ISO 8601 or as a number since 1970"


@dataclass(frozen=True)
class Timing:
    """What a stream with a window, or with `latest`, needs to judge the points of some records."""

    #: A point after this is rejected.
    latest: int
    #: Each record's timestamp in milliseconds, by its offset.
    stamps: Mapping[int, int] = field(default_factory=dict)


def from_numbers(numbers: Floats) -> Floats:
    """Seconds, milliseconds, microseconds or nanoseconds, told apart by their size."""
    with np.errstate(over="ignore"):
        units: Floats = _UNITS[np.searchsorted(_UNIT_LIMITS, np.abs(numbers), "right")]
        return np.rint(numbers * units)


def from_texts(texts: Sequence[Any]) -> Floats | None:
    """All at once, if all are ISO 8601 with a zone, or all without; else `None`."""
    import pyarrow as pa  # Slow to load, and a text file with no times needs it for nothing else.

    for zone in ("UTC", None):
        with suppress(pa.ArrowException, UnicodeError):
            moments = pa.array(texts, pa.string()).cast(pa.timestamp("us", zone))
            if not moments.null_count:
                return np.asarray(moments.cast(pa.int64()).to_numpy(), float)
    return None


def from_value(value: Any) -> float:
    """One value of any type. A time with no zone is in UTC."""
    try:
        if isinstance(value, str) and any(mark in value.strip()[1:] for mark in "-:T"):
            value = datetime.fromisoformat(value.strip().upper())
        if not isinstance(value, date):
            return float(from_numbers(np.array([values.number(value)]))[0])
    except (ValueError, Flaw):
        raise values.wrong_type(value, _WANTED) from None
    moment = value if isinstance(value, datetime) else datetime(*value.timetuple()[:3])
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - EPOCH) // _MICROSECOND


def flaws_of(times: Floats, latest: int) -> Flaws:
    """The rows whose time cannot be used."""
    ahead = Flaw("future", "Its time is too far ahead of the clock.")
    invalid = Flaw("time", "Its time is missing, or before the year 1000.")
    bad = np.flatnonzero(~((times >= _EARLIEST) & (times <= latest)))
    return {row: ahead if times[row] > latest else invalid for row in bad.tolist()}
