"""JSON objects to a table, parsing only the fields that are wanted."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import msgspec

from kcenter_service.records.table import Column, Flaws, Table
from kcenter_service.records.values import Flaw

#: What a parser raises on bad bytes.
_BAD_JSON = (ValueError, RecursionError)
_ELEMENTS = msgspec.json.Decoder(list[msgspec.Raw])
_STRING_OR_MARK = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|[][{},]', re.DOTALL)


class JsonRows:
    """A parser for objects with these fields. A row is opaque until `table` is made of many."""

    def __init__(self, fields: Sequence[str]) -> None:
        self._slots = {name: f"field{place}" for place, name in enumerate(fields)}
        # msgspec refuses some field names, such as one with a quotation mark.
        compiled = not re.search(r'["\\\x00-\x1f]', "".join(fields))
        self._row = msgspec.defstruct(
            "Row",
            [(slot, Any, None) for slot in self._slots.values()],
            rename={slot: name for name, slot in self._slots.items()} if compiled else None,
            gc=False,
        )
        self._decode: Callable[[bytes], Any] = (
            msgspec.json.Decoder(self._row).decode if compiled else self._decode_leniently
        )

    def parse_clean(self, texts: Sequence[Any]) -> Table | None:
        """A table if every text is one well-formed object: the fast path."""
        try:
            return self._table(list(map(self._decode, texts)), {})
        except (*_BAD_JSON, TypeError, Flaw):
            return None

    def parse(self, texts: Sequence[bytes]) -> Table:
        """A table with a row for each text, well-formed or not."""
        if (table := self.parse_clean(texts)) is not None:
            return table
        rows, flaws = [], {}
        for place, text in enumerate(texts):
            try:
                rows.append(self._parse_one(text))
            except Flaw as flaw:
                rows.append(self._row())
                flaws[place] = Flaw(flaw.cause, flaw.message)
        return self._table(rows, flaws)

    def _parse_one(self, text: bytes) -> Any:
        try:
            return self._decode(text)
        except _BAD_JSON:
            return self._decode_leniently(text)

    def _decode_leniently(self, text: bytes) -> Any:
        """Python writes NaN and Infinity into JSON. They spoil a point only where they are used."""
        document = load_object(text)
        row = [document.get(name) for name in self._slots]
        try:
            msgspec.json.encode(row)
        except _BAD_JSON:
            raise Flaw("encoding", "The text holds half of a surrogate pair.") from None
        return self._row(*row)

    def _table(self, rows: list[Any], flaws: Flaws) -> Table:
        columns = {
            name: Column(name, list(map(attrgetter(slot), rows)))
            for name, slot in self._slots.items()
        }
        return Table(len(rows), columns, flaws)


def load_object(text: bytes) -> dict[str, Any]:
    """One whole JSON object, or a `Flaw`."""
    try:
        document = json.loads(str(text, "utf-8"))
    except UnicodeDecodeError:
        raise Flaw("encoding", "The text is not UTF-8.") from None
    except RecursionError:
        raise Flaw("json", "The JSON is nested too deeply.") from None
    except ValueError as error:
        reason = error.msg if isinstance(error, json.JSONDecodeError) else "a number is too long"
        raise Flaw("json", f"The text is not valid JSON: {reason.removesuffix(' at')}.") from None
    if not isinstance(document, dict):
        raise Flaw("type", "A point must be a JSON object.")
    return document


def split(value: bytes) -> list[bytes]:
    """The texts of the points in an object, an array of objects, or JSON Lines."""
    value = value.removeprefix(b"\xef\xbb\xbf").strip()
    if value.startswith(b"[") and (elements := _elements(value)) is not None:
        return elements
    if b"\n" not in value:
        return [value]
    lines = [line for line in value.split(b"\n") if line.strip()]
    # A document laid out over several lines is one text, even when it is broken.
    opens_document = lines[0].strip() in (b"{", b"[") or re.fullmatch(rb"\[.*,\s*", lines[0])
    if opens_document or _is_object(value) or not any(map(_is_object, lines)):
        return [value]
    return lines


def _is_object(text: bytes) -> bool:
    try:
        load_object(text)
    except Flaw:
        return False
    return True


def _elements(array: bytes) -> list[bytes] | None:
    try:
        return list(map(bytes, _ELEMENTS.decode(array)))
    except _BAD_JSON:
        pass
    # Cut at the outermost commas, so that one malformed element spares its neighbours.
    elements, depth, start = [], 0, 1
    for token in _STRING_OR_MARK.finditer(array):
        mark = token[0]
        depth += (mark in (b"[", b"{")) - (mark in (b"]", b"}"))
        if depth == 0 or (depth == 1 and mark == b","):
            elements.append(array[start : token.start()].strip())
            start = token.end()
        if depth == 0:
            return [element for element in elements if element] if start == len(array) else None
    return None
