"""An answer as text for people."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

_MOST_ROWS, _MOST_COORDS, _WIDEST = 20, 4, 60
# Control characters, line separators, marks that reorder text, and bytes that were not UTF-8.
_ACTIVE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)


def inert(text: str) -> str:
    """`text` with whatever could act on a terminal spelled out as an escape."""
    return _ACTIVE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def rounded(value: float, digits: int, direction: str) -> str:
    """`direction` is one of the `decimal` module's, so that a bound as printed is still true."""
    return f"{float(Context(digits, direction).plus(Decimal(repr(float(value))))):,.15g}"


def coords_text(coords: Sequence[float]) -> str:
    """The first few coordinates."""
    shown = ", ".join(f"{value:.8g}" for value in coords[:_MOST_COORDS])
    return shown if len(coords) <= _MOST_COORDS else f"{shown}, …"


def describe(answer: Mapping[str, Any]) -> str:
    """The certificate in a sentence, the first centers as a table, and any warnings."""
    centers = answer["centers"]
    lines = [f"{len(centers):,} centers of {answer['points']:,} points: {_certificate(answer)}."]
    lines += _table(centers[:_MOST_ROWS])
    if len(centers) > _MOST_ROWS:
        lines.append(f"… and {len(centers) - _MOST_ROWS:,} more")
    return "\n".join([*lines, *(f"Warning: {inert(text)}" for text in answer["warnings"])])


def _certificate(answer: Mapping[str, Any]) -> str:
    ratio = "none" if answer["ratio"] is None else rounded(answer["ratio"], 4, ROUND_CEILING)
    if "radius" in answer:
        reached = "radius", "" if answer["exact"] else " at most"
        own, bound = answer["radius"], f"least {rounded(answer['lower_bound'], 6, ROUND_FLOOR)}"
    else:
        reached = answer["objective"], "" if answer["exact"] else " at least"
        own, bound = answer["value"], f"most {rounded(answer['upper_bound'], 6, ROUND_CEILING)}"
    figure = rounded(own, 6, ROUND_CEILING if "radius" in answer else ROUND_FLOOR)
    return f"{''.join(reached)} {figure}, optimum at {bound}, certified ratio {ratio}"


def _table(centers: Sequence[Mapping[str, Any]]) -> list[str]:
    columns = []
    for name in ("id", "group", "coords", "cost", "size", "fields"):
        values = [center[name] for center in centers]
        if any(value not in (None, {}) for value in values):
            cells = [name, *(_cell(name, value) for value in values)]
            columns.append([cell.ljust(max(map(len, cells))) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _cell(name: str, value: Any) -> str:
    text = coords_text(value) if name == "coords" else "" if value is None else inert(str(value))
    return text if len(text) <= _WIDEST else text[: _WIDEST - 1] + "…"
