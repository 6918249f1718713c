"""An answer as a table for people, or as JSON for programs."""

import json
from collections.abc import Iterator, Sequence
from decimal import ROUND_FLOOR, ROUND_HALF_EVEN
from functools import partial
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from kcenter.display import (
    DIGITS,
    RATIO_DIGITS,
    certificate_of,
    changes_of,
    coords_text,
    inert,
    rounded,
)
from kcenter_service.cli import terminal
from kcenter_service.exports import Json, by_name, unit_of
from kcenter_service.records.values import TAG_SEPARATOR
from kcenter_service.wording import shorten

_OUTLIERS_SHOWN = 10
_WEIGHT_DIGITS = 10
_SEARCHES = {
    "exhaustive": "exhaustive",
    "amt": "AMT local search",
    "amt+tabu": "AMT local search, then tabu search",
    "local": "local search",
}


def show_answer(answer: Json, *, as_json: bool, metric: str | None = None) -> None:
    """Print the answer on standard output, and its warnings on standard error."""
    for warning in answer["warnings"]:
        terminal.warn(warning)
    if as_json:
        # All ASCII, so no character in it can act on a terminal.
        print(json.dumps(answer))
        return
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 10_000
    outliers = partial(_outliers, heading="uncovered" if "covered" in answer else "outlier")
    for key, table_of in (("centers", _centers), ("outliers", outliers), ("passes", _passes)):
        if answer.get(key):
            console.print(table_of(answer[key]))
            console.print()
    for name, value in facts(answer, metric):
        console.print(Text.assemble((f"{name:<17}", "bold"), value), soft_wrap=True)


def _centers(centers: Sequence[Json]) -> Table:
    attributes = list(by_name(centers, "attributes").items())
    # With tags alone, a center's group is the tag that it counts as.
    has_both = any(each.get("tags") and each["group"] not in each["tags"] for each in centers)
    columns: list[tuple[str, Sequence[Any]]] = [
        ("id", [center["id"] for center in centers]),
        *(pair for pair in by_name(centers, "fields").items() if pair not in attributes),
        ("group", [center["group"] for center in centers]),
        ("tags", [TAG_SEPARATOR.join(each.get("tags", ())) for each in centers if has_both]),
        *attributes,
        ("coords", [coords_text(center["coords"]) or None for center in centers]),
        ("cost", [center["cost"] for center in centers]),
        ("size", [_weight(center["size"]) for center in centers]),
    ]
    return _table(columns, numeric=("cost", "size"))


def _outliers(outliers: Sequence[Json], heading: str) -> Table:
    shown = outliers[:_OUTLIERS_SHOWN]
    has_weights = any(outlier["weight"] != 1 for outlier in shown)
    columns: list[tuple[str, Sequence[Any]]] = [
        (heading, [outlier["id"] for outlier in shown]),
        ("coords", [coords_text(outlier["coords"]) or None for outlier in shown]),
        ("distance", [_figure(outlier["distance"]) or "unreachable" for outlier in shown]),
        ("weight", [_weight(outlier["weight"]) for outlier in shown if has_weights]),
    ]
    return _table(columns, numeric=("distance", "weight"))


def _passes(passes: Sequence[Json]) -> Table:
    columns: list[tuple[str, Sequence[Any]]] = [
        ("pass", list(range(1, len(passes) + 1))),
        ("tau", [f"{one['tau']:,}" for one in passes]),
        *((name, [_figure(one[name]) for one in passes]) for name in ("r1", "r2")),
    ]
    return _table(columns, numeric=("pass", "tau", "r1", "r2"))


def _figure(value: float | None) -> str | None:
    return None if value is None else rounded(value, DIGITS, ROUND_HALF_EVEN)


def _weight(value: float) -> str:
    """A sum of fractions, without the digits that only its rounding has left."""
    is_whole = value == int(value)
    return f"{int(value):,}" if is_whole else rounded(value, _WEIGHT_DIGITS, ROUND_HALF_EVEN)


def _table(columns: Sequence[tuple[str, Sequence[Any]]], numeric: Sequence[str]) -> Table:
    columns = [(name, cells) for name, cells in columns if any(cell is not None for cell in cells)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, _ in columns:
        table.add_column(
            _cell(name), justify="right" if name in numeric else "left", overflow="fold"
        )
    for row in zip(*(cells for _, cells in columns), strict=True):
        table.add_row(*map(_cell, row))
    return table


def _cell(value: Any) -> Text:
    if not isinstance(value, str):
        value = "" if value is None else json.dumps(value, ensure_ascii=False)
    return Text(inert(shorten(value, 200)))


def facts(answer: Json, metric: str | None) -> Iterator[tuple[str, str]]:
    """The answer's figures by name, as people read them."""
    unit = f" {unit_of(answer, metric)}".rstrip()
    rejected = f" ({answer['rejected']:,} rejected)" if answer["rejected"] else ""
    yield "points", f"{answer['points']:,}{rejected}"
    for name in ("from", "to"):
        if answer.get(name):
            yield name, inert(answer[name])
    if answer.get("late"):
        yield "late", f"{answer['late']:,} points, in no answer"
    yield "centers", f"{len(answer['centers']):,}"
    if "version" in answer:
        yield "version", f"{answer['version']:,}"
    yield from changes_of(answer)
    if "covered" in answer:
        yield from _cover_facts(answer, unit)
        return
    if count := len(answer.get("outliers") or ()):
        cut = f" (the farthest {_OUTLIERS_SHOWN} are shown; --json has all)"
        yield "outliers", f"{count:,}{cut if count > _OUTLIERS_SHOWN else ''}"
    if answer.get("stored") is not None:
        yield "stored", f"{answer['stored']:,} points at most"
    if answer.get("stopped"):
        yield "stopped", inert(answer["stopped"])
    if answer.get("refinements"):
        yield "refining passes", f"{len(answer['refinements']):,}"
    if "objective" in answer:
        yield "objective", answer["objective"]
    if answer["points"] or "objective" in answer:
        shown = certificate_of(answer)
        inexact = " at most" if shown.is_minimised else " at least (an estimate)"
        yield shown.name, shown.figure + unit + ("" if answer["exact"] else inexact)
        yield shown.bound_name, shown.bound + unit
        yield "certified ratio", shown.ratio
    if "search" in answer:
        yield "search", _SEARCHES.get(answer["search"], "none")
        yield "guarantee", _guarantee(answer["guarantee"])


def _cover_facts(answer: Json, unit: str) -> Iterator[tuple[str, str]]:
    shown = certificate_of(answer)
    covered, weight = answer["covered"], answer["weight"]
    inexact = "" if answer["exact"] else "at least "
    share = f" ({rounded(100 * (covered / weight), RATIO_DIGITS, ROUND_FLOOR)}%)" if weight else ""
    yield "radius", f"{answer['radius']:,.15g}{unit}"
    yield "covered", f"{inexact}{_weight(covered)} of {_weight(weight)}{share}"
    if count := answer.get("uncovered"):
        cut = f" (the farthest {_OUTLIERS_SHOWN} are shown)" if count > _OUTLIERS_SHOWN else ""
        yield "uncovered", f"{count:,} {'point' if count == 1 else 'points'}{cut}"
    yield "objective", "fewest centers" if shown.is_minimised else "most weight covered"
    yield "value", shown.figure
    yield shown.bound_name, shown.bound
    yield "certified ratio", shown.ratio


def _guarantee(share: float | None) -> str:
    if share is None:
        return "none beyond the certified ratio"
    if share == 1:
        return "the optimum"
    return f"at least {rounded(share, RATIO_DIGITS, ROUND_FLOOR)} of the optimum"
