"""Cutting a value that is too large for one record into several, between its points."""

from collections.abc import Sequence

from kcenter.errors import InputError
from kcenter_service.kafka.clients import RECORD_BYTES
from kcenter_service.records.decode import FORMATS, format_of
from kcenter_service.records.flaws import Flaw, OverLimit
from kcenter_service.records.record_format import RecordFormat


class TooLargeError(InputError):
    """What was sent is larger than its limit."""


def fits(value: bytes, formats: Sequence[RecordFormat] = FORMATS) -> bool:
    """Whether `value` can be one record. If it is damaged, a worker will say so."""
    return format_of(value, formats).fits(value, RECORD_BYTES)


def to_records(value: bytes, formats: Sequence[RecordFormat] = FORMATS) -> list[bytes]:
    """Values that each fit in a record, and hold the same points in the same order."""
    if fits(value, formats):
        return [value]
    try:
        return format_of(value, formats).split(value, RECORD_BYTES)
    except OverLimit as flaw:
        raise TooLargeError(flaw.message) from None
    except Flaw as flaw:
        raise InputError(flaw.message) from None
