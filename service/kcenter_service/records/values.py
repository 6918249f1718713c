"""What one value means as a number, a label or a flag, whichever format it came in.

Each conversion raises a `Flaw` for a value that it cannot take.
"""

import json
import math
from contextlib import suppress
from datetime import date, time
from decimal import Decimal
from typing import Any

import msgspec

from kcenter.parameters import group_key
from kcenter_service.records import limits, vector_text
from kcenter_service.records.flaws import Flaw, OverLimit, too_long
from kcenter_service.records.json_outline import is_too_deep
from kcenter_service.records.layout import is_latitude, is_longitude
from kcenter_service.wording import shorten

TAG_SEPARATOR = "|"
SHORTENED = "was printed with ... in place of some numbers; save each vector with its tolist()."
_TRUE = ("true", "t", "yes", "y", "1", "x", "✓", "✔")
_FALSE = ("false", "f", "no", "n", "0")
_FLAGS = dict.fromkeys(_TRUE, True) | dict.fromkeys(_FALSE, False)
#: How many levels of a nested value are kept, and how many a message shows.
_KEPT_DEPTH = 32
_SHOWN_DEPTH = 2


def is_blank(value: Any) -> bool:
    """Whether there is no value. Text such as `NA` or `null` is a value."""
    return value is None or (isinstance(value, str) and not value.strip())


def is_plain_ascii(text: str) -> bool:
    """Whether `float` can be trusted with this: it would also read `1_0` as ten."""
    return text.isascii() and "_" not in text


def number(value: Any) -> float:
    """A number, or text that spells one. Its range is for the core to judge."""
    try:
        if type(value) in (float, int, Decimal):
            return float(value)
        if isinstance(value, str) and is_plain_ascii(text := value.strip().replace("−", "-")):
            return float(text)
    except OverflowError:
        return math.inf
    except ValueError:
        pass
    raise wrong_type(value, "a number")


def vector(value: Any, dimensions: int) -> list[float]:
    """An array of `dimensions` numbers. In a table it is written as JSON, or as it prints."""
    value = unpack_vector(value)
    if dimensions == 2 and not isinstance(value, list):
        value = _as_pair(value)
    if isinstance(value, str):
        if vector_text.is_shortened(value):
            raise Flaw("type", SHORTENED)
        if dimensions > 1:
            value = vector_text.without_brackets(value) or value
    if not isinstance(value, list):
        if dimensions > 1:
            raise wrong_type(value, f"an array of {dimensions} numbers")
        return [number(value)]
    if len(value) != dimensions:
        raise Flaw("dimensions", f"has {len(value)} numbers, not {dimensions}.")
    return [number(item) for item in value]


def _as_pair(value: Any) -> Any:
    """Two more ways to write a place: `"48.85,2.35"`, and an object with `lat` and `lon`."""
    if isinstance(value, str) and value.count(",") == 1:
        return value.split(",")
    if isinstance(value, dict):
        pair = [value[key] for each in (is_latitude, is_longitude) for key in filter(each, value)]
        return pair if len(pair) == 2 and any(map(is_latitude, value)) else value
    return value


def unpack(value: Any) -> Any:
    """The list that a text such as `[1, 2]` spells; any other value as it is."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        with suppress(ValueError):
            return value if is_too_deep(value.encode()) else msgspec.json.decode(value)
    return value


def unpack_vector(value: Any) -> Any:
    """As `unpack`, and also for `[1. 2.]`, `{1,2}` and the other texts of `vector_text`."""
    if not isinstance(value, str):
        return value
    found = unpack(value)
    if isinstance(found, list) and not (len(found) == 1 and isinstance(found[0], list)):
        return found
    return vector_text.in_brackets(value) or found


def label(value: Any) -> str:
    """The text by which a question names this group or tag."""
    if is_blank(value) or isinstance(value, list | dict) or value != value:
        raise wrong_type(value, "a label")
    if isinstance(value, str):
        name = value.strip()
    elif isinstance(value, float):
        name = group_key(value)
    else:
        name = str(value) if type(value) is int else text(value)
    if len(name) > limits.NAME_LENGTH:
        raise too_long(limits.NAME_LENGTH)
    return name


def tags(value: Any) -> tuple[str, ...]:
    """A list of labels, or `a|b`. No value means no tags."""
    value = unpack(value)
    if not isinstance(value, list):
        value = value.split(TAG_SEPARATOR) if isinstance(value, str) else [value]
    if len(value) > limits.TAGS:
        raise OverLimit(f"has more tags than the limit of {limits.TAGS:,}.")
    return tuple(dict.fromkeys(label(tag) for tag in value if not is_blank(tag)))


def flag(value: Any) -> bool:
    """True or false, in the usual spellings. A mark is true, and no value is false."""
    if is_blank(value):
        return False
    if isinstance(value, str):
        if (meaning := _FLAGS.get(value.strip().casefold())) is not None:
            return meaning
    elif value in (0, 1):
        return bool(value)
    raise wrong_type(value, "true or false")


def text(value: Any) -> str:
    """Any value as text, for an id."""
    if type(value) is int:
        return str(value)
    value = json_ready(value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def json_ready(value: Any, depth: int = _KEPT_DEPTH) -> Any:
    """Any value as one that JSON can hold. Nesting past `depth` becomes null."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [json_ready(item, depth - 1) for item in value] if depth else None
    if isinstance(value, dict):
        return {key: json_ready(item, depth - 1) for key, item in value.items()} if depth else None
    if isinstance(value, date | time):
        return value.isoformat()
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def wrong_type(value: Any, wanted: str) -> Flaw:
    """The flaw of a value that is not what is `wanted`."""
    if is_blank(value):
        return Flaw("missing", "has no value.")
    return Flaw("type", f"must be {wanted}, not {shorten(repr(json_ready(value, _SHOWN_DEPTH)))}.")
