"""One JSON document, parsed as a stream: an array, or an object with a list of records in it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import ijson

from kcenter.errors import InputError
from kcenter_service.files.json_records import records_source
from kcenter_service.files.json_text import standard
from kcenter_service.files.source import Source
from kcenter_service.wording import listing, shorten, suggest


@dataclass
class _Outline:
    """What an object holds, leaving out all that is inside its lists."""

    #: For the path of each list, which of objects and arrays are among its items.
    lists: dict[str, set[str]] = field(default_factory=dict)
    #: The top-level members `type` and `crs`, and the latter's nested values.
    marks: dict[str, Any] = field(default_factory=dict)


def array_source(name: str, text: Iterator[str], notes: list[str]) -> Source:
    """The items of a document that is an array. `text` comes in pieces of any size."""
    return records_source(name, enumerate(_parse(name, text, "item"), 1), "record", notes)


def object_source(
    name: str, read: Callable[[], Iterator[str]], wanted: str | None, notes: list[str]
) -> Source:
    """The records in an object. A first reading finds them, since a rival list may come last."""
    outline = _outline(_parse(name, read()))
    if wanted is None and outline.marks.get("type") == "Feature":
        prefix = ""
    else:
        prefix = f"{_choose(name, outline, wanted, notes)}.item"
    crs = {key.removeprefix("crs."): value for key, value in outline.marks.items() if key != "type"}
    return records_source(name, enumerate(_parse(name, read(), prefix), 1), "record", notes, crs)


def _choose(name: str, outline: _Outline, wanted: str | None, notes: list[str]) -> str:
    lists = outline.lists
    if wanted is not None:
        if wanted not in lists:
            raise InputError(
                f"{name} has no list at --records {wanted!r}; {suggest(wanted, lists)}"
            )
        return wanted
    if outline.marks.get("type") == "FeatureCollection" and "features" in lists:
        return "features"
    found = [path for path, kinds in lists.items() if "start_map" in kinds]
    found = found or [path for path, kinds in lists.items() if kinds]
    if not found:
        raise InputError(f"{name} is a JSON object with no list of records in it.")
    if len(found) > 1:
        raise InputError(
            f"{name} has several lists of records, so choose one with --records: {listing(found)}."
        )
    notes.append(f"{name}: the records are those in {shorten(found[0])}.")
    return found[0]


def _outline(events: Iterator[tuple[str, str, Any]]) -> _Outline:
    outline = _Outline()
    for path, event, value in events:
        if event == "start_array":
            kinds = outline.lists.setdefault(path, set())
            items = f"{path}.item"
            for inner, kind, _ in events:
                if inner == items and kind in ("start_map", "start_array"):
                    kinds.add(kind)
                elif inner == path:
                    break
        elif event in ("string", "number") and (path == "type" or path.split(".")[0] == "crs"):
            outline.marks["crs.properties.name" if path == "crs" else path] = value
    return outline


def _parse(name: str, text: Iterator[str], prefix: str | None = None) -> Iterator[Any]:
    """The values at `prefix`, or without one the parser's events."""
    found = ijson.sendable_list()
    if prefix is None:
        parser = ijson.parse_coro(found, use_float=True)
    else:
        parser = ijson.items_coro(found, prefix, use_float=True)
    try:
        for piece in filter(None, standard(name, text)):
            parser.send(piece.encode())
            yield from found
            found.clear()
        parser.close()
        yield from found
    except (ijson.JSONError, UnicodeError) as error:
        raise InputError(f"{name} {_explain(error)}") from None


def _explain(error: Exception) -> str:
    said = error.args[0] if isinstance(error, ijson.JSONError) else "a string is not Unicode"
    reason, *place = (said.decode(errors="replace") if isinstance(said, bytes) else said).split(
        "\n"
    )
    if "premature EOF" in reason:
        return "is cut short: its JSON does not end."
    near = f", near {place[0].strip()!r}" if place else ""
    # In Shift JIS and its kin, half of a character may pass for a backslash.
    remedy = "" if near.isascii() else " If that text looks garbled, give --encoding."
    return f"is not valid JSON: {reason.split(': ', 1)[-1].rstrip('.')}{near}.{remedy}"
