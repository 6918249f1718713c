"""Tell from the start of a text whether it is JSON, and in which form."""

import json
import re
from enum import Enum, auto
from typing import Any

from kcenter_service.files.json_fields import leaves
from kcenter_service.records import limits
from kcenter_service.records.names import is_latitude

_BLANK = "\ufeff\x1e \t\r\n"
#: A CSV header such as `[id],[lat]` or a title such as `[2024] Sites` is no array.
_ARRAY = re.compile(r'\[\s*([\[{\]"]|(-?[0-9][0-9.eE+-]*|null|NaN)\s*(,|\]\s*(\[|$))|$)')
_WRAPPED = re.compile(r'((//|/\*|#|```).*\n\s*)++(\{\s*"|\[\s*[\[{])')
_LINES = 20


class Form(Enum):
    LINES = auto()
    ARRAY = auto()
    OBJECT = auto()


def is_enough(start: bytes) -> bool:
    """Whether `form_of` could learn nothing from more bytes."""
    text = _text(start)
    if len(text) >= 64 and not text.startswith(("{", "[")):
        return True
    return text.count("\n") > _LINES or len(start) > limits.VALUE_BYTES // 4


def form_of(start: bytes, *, has_records: bool, named_lines: bool) -> Form | None:
    """`has_records` if the user named a list in it, and `named_lines` if its name says so."""
    text = _text(start)
    is_object = text.startswith("{")
    if not (is_object or _ARRAY.match(text)):
        return Form.LINES if named_lines and text else None
    document = Form.OBJECT if is_object else Form.ARRAY
    first, *later = filter(str.strip, re.split(r"[\r\n]+\x1e?", text, maxsplit=_LINES)[:_LINES])
    if has_records and is_object:
        return document
    if not later:
        return Form.LINES if is_object and (named_lines or _is_one_row(_load(first))) else document
    if _load(first) is not None:
        return Form.LINES
    # The first line is broken, or opens a document, whose lines are seldom whole objects.
    is_closed = first.rstrip().endswith(("{", "[")) and later[-1].lstrip().startswith(("]", "}"))
    whole = sum(isinstance(_load(line), dict) for line in later)
    return Form.LINES if is_object and not is_closed and 2 * whole > len(later) else document


def is_wrapped(start: bytes) -> bool:
    """Whether JSON follows a comment or a Markdown fence, and would pass for an odd CSV file."""
    return bool(_WRAPPED.match(_text(start)))


def _text(start: bytes) -> str:
    return start.decode(json.detect_encoding(start), "replace").lstrip(_BLANK)


def _load(line: str) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None


def _is_one_row(value: Any) -> bool:
    """Whether a file's only object is a point itself, and no wrapper of points."""
    if not isinstance(value, dict) or value.get("type") == "FeatureCollection":
        return False
    if value.get("type") == "Feature":
        return "crs" not in value
    records = _first_records(value)
    if any(map(is_latitude, value)):
        return not any(map(is_latitude, leaves([one for one in records if isinstance(one, dict)])))
    return not records


def _first_records(value: Any, depth: int = limits.NESTING) -> list[Any]:
    """The first object or array of each list."""
    if isinstance(value, dict) and depth:
        return [first for inner in value.values() for first in _first_records(inner, depth - 1)]
    items = value if isinstance(value, list) else []
    return [item for item in items if isinstance(item, dict | list)][:1]
