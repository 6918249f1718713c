"""Lengths of time as people write them: `90s`, `15m`, `1h30m`."""

import re
from decimal import Decimal

from kcenter.errors import InputError
from kcenter.window import SECOND
from kcenter_service.wording import shorten

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_UNITS = {"ms": SECOND // 1000} | {unit: seconds * SECOND for unit, seconds in _SECONDS.items()}
_NUMBER = r"[0-9]{1,15}(?:\.[0-9]{1,20})?"
_PART = re.compile(rf"({_NUMBER}) ?(ms|[smhdw]) ?")
_CENTURY = 100 * 366 * _UNITS["d"]


def microseconds(name: str, value: object) -> int:
    """The length that `value` spells. A bare number is seconds. An error names `name`."""
    text = str(value).strip()
    text += "s" if re.fullmatch(_NUMBER, text) else ""
    length = sum(int(Decimal(number) * _UNITS[unit]) for number, unit in _PART.findall(text))
    if _PART.sub("", text) or not _UNITS["ms"] <= length <= _CENTURY:
        raise InputError(
            f"{name} must be a length of time such as 90s, 15m, 6h or 7d, from a millisecond to a "
            f"century, not {shorten(str(value))!r}."
        )
    return length
