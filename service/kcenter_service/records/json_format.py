"""JSON records: an object, an array of objects, or JSON Lines, with a point in each object.

A record is first cut into the texts of its points, so that a malformed point spoils only itself.
The texts of neighbouring records are then parsed into one table, so that records of one point share
the fixed cost of converting columns and of updating a summary. Only wanted fields are parsed,
except in the objects that `flat_json` finds to be nested or wrapped.
"""

import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import islice, repeat
from operator import attrgetter
from typing import Any

import msgspec

from kcenter_service.records import json_outline, limits
from kcenter_service.records.decoded import DecodedBuilder, Locate, quote_bytes
from kcenter_service.records.documents import DocumentRows
from kcenter_service.records.flat_json import rows_to_parse_whole
from kcenter_service.records.flaws import Flaw, Flaws, too_large_to_split, too_many_points
from kcenter_service.records.json_outline import is_too_deep
from kcenter_service.records.record_format import Record, RecordFormat
from kcenter_service.records.table import Column, Table

#: What a parser raises on bad bytes.
_BAD_JSON = (ValueError, RecursionError)
_ELEMENTS = msgspec.json.Decoder(list[msgspec.Raw])
_ANY_OBJECT = msgspec.json.Decoder(msgspec.defstruct("AnyObject", []))
#: A longer text is taken apart bit by bit, since its parts may take 30 times its size.
_SHORT_BYTES = 2**20
#: So much text, or so many points, fill a `DecodedBuilder`.
_PORTION_BYTES = 2**22
_PORTION_POINTS = 2**16


class JsonFormat(RecordFormat):
    """The format of every value that no other format recognizes."""

    def recognizes(self, value: bytes) -> bool:
        return True

    def decode(self, records: Iterable[tuple[int, bytes]], builder: DecodedBuilder) -> None:
        texts: list[bytes] = []
        places: list[tuple[int, int]] = []
        for offset, value in records:
            try:
                texts += point_texts(value)
            except Flaw as flaw:
                builder.reject_record(offset, value, flaw)
                continue
            count = len(texts) - len(places)
            places += [(offset, 0)] if count == 1 else zip(repeat(offset), range(count))
            builder.fill += len(value) / _PORTION_BYTES + count / _PORTION_POINTS
        parser, whole = _parser(builder.fields), DocumentRows(builder)
        for start in range(0, len(texts), builder.table_rows):
            rows = slice(start, start + builder.table_rows)
            some = texts[rows]
            _add(builder, parser.parse(some), some, places[rows].__getitem__, whole)

    def decode_single_points(self, records: Sequence[Record], builder: DecodedBuilder) -> bool:
        texts = [value or b"" for _, value in records]
        if len(texts) > builder.table_rows or sum(map(len, texts)) > _PORTION_BYTES:
            return False
        if (table := _parser(builder.fields).parse_clean(texts)) is not None:
            offsets = [offset for offset, _ in records]
            _add(builder, table, texts, lambda row: (offsets[row], 0), DocumentRows(builder))
        return table is not None

    def split(self, value: bytes, most_bytes: int) -> list[bytes]:
        records: list[bytes] = []
        points: list[bytes] = []
        size = len(b"[")
        for point in point_texts(value, limits.POINTS_TO_SPLIT):
            if len(point) + len(b"[]") > most_bytes:
                raise too_large_to_split(most_bytes)
            if size + len(point) + len(b"]") > most_bytes:
                records += _as_arrays(points)
                points, size = [], len(b"[")
            points.append(point)
            size += len(point) + len(b",")
        return [*records, *_as_arrays(points)] if points else records


def _add(
    builder: DecodedBuilder, table: Table, texts: list[bytes], locate: Locate, whole: DocumentRows
) -> None:
    """Add the flat points as `table` has them, and read the other texts as documents."""
    if not (nested := rows_to_parse_whole(table, texts, builder.layout)):
        builder.add(table, locate, quote_bytes(texts))
        return
    flat = zip(*(column.to_list() for column in table.columns.values()), strict=True)
    for row, (text, values) in enumerate(zip(texts, flat, strict=True)):
        offset, index = locate(row)
        whole.skip_to(offset, index)
        if row not in nested:
            whole.add_row(offset, table.flaws.get(row) or list(values), text)
            continue
        try:
            whole.add_document(offset, load_document(text), text)
        except Flaw as flaw:
            whole.add_row(offset, Flaw(flaw.cause, flaw.message), text)
    whole.flush()


class JsonParser:
    """Parses JSON objects into a table of the given fields, and skips all other fields."""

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
            rows = list(map(self._decode, texts))
        except (*_BAD_JSON, TypeError, Flaw):
            return None
        return None if json_outline.any_too_deep(texts) else self._table(rows, {})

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
        if is_too_deep(text):
            raise _too_deep()
        try:
            return self._decode(text)
        except _BAD_JSON:
            return self._decode_leniently(text)

    def _decode_leniently(self, text: bytes) -> Any:
        """Python writes NaN and Infinity into JSON. They spoil a point only where they are used."""
        document = load_object(text)
        row = [document.get(name) for name in self._slots]
        return self._row(*_encodable(row))

    def _table(self, rows: list[Any], flaws: Flaws) -> Table:
        columns = {
            name: Column(name, list(map(attrgetter(slot), rows)))
            for name, slot in self._slots.items()
        }
        return Table(len(rows), columns, flaws)


#: Making a parser takes longer than decoding a small fetch.
_parser = lru_cache(JsonParser)


def load_document(text: bytes) -> Any:
    """A whole JSON value, or a `Flaw`."""
    if not is_too_deep(text):
        with suppress(*_BAD_JSON):
            return msgspec.json.decode(text)
    return _encodable(load_object(text))


def _encodable(value: Any) -> Any:
    try:
        msgspec.json.encode(value)
    except _BAD_JSON:
        raise Flaw("encoding", "The text holds half of a surrogate pair.") from None
    return value


def load_object(text: bytes) -> dict[str, Any]:
    """One whole JSON object, or a `Flaw`."""
    try:
        document = json.loads(str(text, "utf-8"))
    except UnicodeDecodeError:
        raise Flaw("encoding", "The text is not UTF-8.") from None
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        reason = error.msg if isinstance(error, json.JSONDecodeError) else "a number is too long"
        raise Flaw("json", f"The text is not valid JSON: {reason.removesuffix(' at')}.") from None
    if is_too_deep(text):
        raise _too_deep()
    if not isinstance(document, dict):
        raise Flaw("type", "A point must be a JSON object.")
    return document


def _too_deep() -> Flaw:
    return Flaw("json", f"The JSON is nested deeper than the limit of {limits.NESTING} levels.")


def point_texts(value: bytes, most: int = limits.POINTS) -> Iterable[bytes]:
    """The texts of the points in an object, an array of objects, or JSON Lines.

    Raises `OverLimit` if there are more than `most`.
    """
    value = value.removeprefix(b"\xef\xbb\xbf").strip()
    if value.startswith(b"[") and (elements := _elements(value, most)) is not None:
        return elements
    if b"\n" not in value:
        return [value]
    first = next(_lines(value))
    # A document laid out over several lines is one text, even when it is broken.
    if first in (b"{", b"[") or re.fullmatch(rb"\[.*,", first) or _is_object(value):
        return [value]
    if value.count(b"\n") >= most and next(islice(_lines(value), most, None), None):
        raise too_many_points(most)
    return _lines(value) if any(map(_is_object, _lines(value))) else [value]


def _lines(value: bytes) -> Iterator[bytes]:
    return filter(None, map(bytes.strip, io.BytesIO(value)))


def _is_object(text: bytes) -> bool:
    if not (text.startswith(b"{") and text.endswith(b"}")):
        return False
    with suppress(*_BAD_JSON):
        _ANY_OBJECT.decode(text)
        return not is_too_deep(text)
    with suppress(Flaw):
        return len(text) <= _SHORT_BYTES and load_object(text) is not None
    return False


def _elements(array: bytes, most: int) -> Iterable[bytes] | None:
    if len(array) <= min(_SHORT_BYTES, 2 * most):
        with suppress(*_BAD_JSON):
            return list(map(bytes, _ELEMENTS.decode(array)))
    # Cut at the outermost commas, so that one malformed element spares its neighbours.
    return json_outline.elements(array, most)


def _as_arrays(points: list[bytes]) -> Iterator[bytes]:
    """An array, unless a malformed point would take its neighbours with it."""
    array = b"[" + b",".join(points) + b"]"
    if list(point_texts(array)) == points:
        yield array
    elif len(points) == 1:
        yield points[0]
    else:
        half = len(points) // 2
        yield from _as_arrays(points[:half])
        yield from _as_arrays(points[half:])
