"""Cutting a value that is too large for one record into several, between its points."""

from collections.abc import Sequence

from kcenter.errors import InputError
from kcenter_service.records.decode import FORMATS, format_of
from kcenter_service.records.flaws import Flaw, OverLimit
from kcenter_service.records.record_format import RecordFormat


class TooLargeError(InputError):
    """What was sent is larger than its limit."""


def fits(value: bytes, most_bytes: int, formats: Sequence[RecordFormat] = FORMATS) -> bool:
    """Whether `value` can be one record. If it is damaged, a worker will say so."""
    return format_of(value, formats).fits(value, most_bytes)


def to_records(
    value: bytes, most_bytes: int, formats: Sequence[RecordFormat] = FORMATS
) -> list[bytes]:
    """Values that each fit in a record, and hold the same points in the same order."""
    if fits(value, most_bytes, formats):
        return [value]
    try:
        return format_of(value, formats).split(value, most_bytes)
    except OverLimit as flaw:
        raise TooLargeError(flaw.message) from None
    except Flaw as flaw:
        raise InputError(flaw.message) from None
