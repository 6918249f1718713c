"""An answer as text for people."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from itertools import islice
from typing import Any, NamedTuple

#: Significant digits of a distance, and of a ratio.
DIGITS, RATIO_DIGITS = 6, 4
#: A printed answer shows this many centers, coordinates of each, and characters in a cell.
_MOST_ROWS, _MOST_COORDS, _WIDEST = 20, 4, 60
#: A message names so many points.
_MOST_NAMED = 10
# Control characters, line separators, marks that reorder text, and bytes that were not UTF-8.
_ACTIVE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)


def inert(text: str) -> str:
    """`text` with whatever could act on a terminal spelled out as an escape."""
    return _ACTIVE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def shorten(text: str, most: int = _WIDEST) -> str:
    """`text`, cut to `most` characters."""
    return text if len(text) <= most else text[: most - 1] + "…"


def rounded(value: float, digits: int, direction: str) -> str:
    """`direction` is one of the `decimal` module's, so that a bound as printed is still true."""
    return f"{float(Context(digits, direction).plus(Decimal(repr(float(value))))):,.15g}"


def coords_text(coords: Sequence[float]) -> str:
    """The first few coordinates."""
    shown = ", ".join(f"{value:.8g}" for value in coords[:_MOST_COORDS])
    return shown if len(coords) <= _MOST_COORDS else f"{shown}, …"


def listed_names(names: Iterable[str], count: int) -> str:
    """The first few of so many points by name, for a message."""
    shown = ", ".join(repr(_cell("id", name)) for name in islice(names, _MOST_NAMED))
    more = f" and {count - _MOST_NAMED:,} more" if count > _MOST_NAMED else ""
    return f"the point {shown}" if count == 1 else f"the points {shown}{more}"


def describe(answer: Mapping[str, Any]) -> str:
    """The certificate in a sentence, the first centers as a table, and any warnings."""
    centers = answer["centers"]
    lines = [f"{len(centers):,} centers of {answer['points']:,} points: {_certificate(answer)}."]
    lines += _table(centers[:_MOST_ROWS])
    if len(centers) > _MOST_ROWS:
        lines.append(f"… and {len(centers) - _MOST_ROWS:,} more")
    lines += [f"{name.capitalize()}: {text}" for name, text in changes_of(answer)]
    return "\n".join([*lines, *(f"Warning: {inert(text)}" for text in answer["warnings"])])


def changes_of(answer: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The ids that an answer has added and removed, as text, if it has a previous one."""

    def listed(ids: Sequence[str]) -> str:
        more = f" and {len(ids) - _MOST_ROWS:,} more" if len(ids) > _MOST_ROWS else ""
        return ", ".join(_cell("id", each) for each in ids[:_MOST_ROWS]) + more or "none"

    return [(name, listed(answer[name])) for name in ("added", "removed") if name in answer]


class Certificate(NamedTuple):
    """An answer's figures as text. Each is rounded away from the optimum, and so stays true."""

    #: "radius" or "value".
    name: str
    figure: str
    #: "lower bound" or "upper bound".
    bound_name: str
    bound: str
    ratio: str

    @property
    def is_minimised(self) -> bool:
        return self.bound_name == "lower bound"


def certificate_of(answer: Mapping[str, Any]) -> Certificate:
    """For the JSON of any kind of answer."""
    name = "value" if "value" in answer else "radius"
    if "lower_bound" in answer:
        key, toward, away = "lower_bound", ROUND_FLOOR, ROUND_CEILING
    else:
        key, toward, away = "upper_bound", ROUND_CEILING, ROUND_FLOOR
    figure, bound = _figure(answer[name], away), _figure(answer[key], toward)
    ratio = answer["ratio"] and rounded(answer["ratio"], RATIO_DIGITS, ROUND_CEILING)
    return Certificate(name, figure, key.replace("_", " "), bound, ratio or "none")


def _figure(value: float, direction: str) -> str:
    return f"{value:,}" if isinstance(value, int) else rounded(value, DIGITS, direction)


def _certificate(answer: Mapping[str, Any]) -> str:
    shown = certificate_of(answer)
    if "covered" in answer:
        covered, weight = (_figure(answer[name], ROUND_FLOOR) for name in ("covered", "weight"))
        bound = "the fewest is at least" if shown.is_minimised else "the most is at most"
        return (
            f"{'' if answer['exact'] else 'at least '}{covered} of {weight} within "
            f"{answer['radius']:,.15g}, {bound} {shown.bound}, certified ratio {shown.ratio}"
        )
    own, other = ("at most", "at least") if shown.is_minimised else ("at least", "at most")
    reached = answer.get("objective", shown.name) + ("" if answer["exact"] else f" {own}")
    return f"{reached} {shown.figure}, optimum {other} {shown.bound}, certified ratio {shown.ratio}"


def _table(centers: Sequence[Mapping[str, Any]]) -> list[str]:
    columns = []
    for name in ("id", "group", "attributes", "coords", "cost", "size", "fields"):
        values = [center.get(name) for center in centers]
        if any(value not in (None, {}) for value in values):
            cells = [name, *(_cell(name, value) for value in values)]
            columns.append([cell.ljust(max(map(len, cells))) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _cell(name: str, value: Any) -> str:
    text = coords_text(value) if name == "coords" else "" if value is None else inert(str(value))
    return shorten(text)
