"""JSON files, in three forms that their first lines tell apart.

In JSON Lines each line is parsed alone, so a broken one spoils only its own row. A document that is
an array is parsed as a stream. A document that is an object is read twice: once to find its list of
records, and once for the records. `json_records` turns the parsed values into rows.
"""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from kcenter.errors import InputError
from kcenter_service.files.encodings import json_pieces_of, lines_of
from kcenter_service.files.hints import Hints
from kcenter_service.files.json_frames import is_frame, is_split, open_frame
from kcenter_service.files.json_records import (
    SAMPLE_RECORDS,
    TYPICAL_RECORDS,
    JsonObjects,
    are_features,
    are_wrapped,
    leaf_paths,
    open_records,
)
from kcenter_service.files.open_file import CHUNK_BYTES, CHUNK_ROWS, FileChunk, OpenFile
from kcenter_service.files.pipe import numbered, put_back, take
from kcenter_service.files.raw_file import RawFile
from kcenter_service.records import limits
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.json_format import JsonParser, load_object
from kcenter_service.records.json_outline import is_too_deep
from kcenter_service.records.layout import is_latitude
from kcenter_service.records.paths import first_keys, value_at
from kcenter_service.records.table import Column, Table
from kcenter_service.wording import listing, shorten, suggest

_BLANK = "\ufeff\x1e \t\r\n"
#: A CSV header such as `[id],[lat]` or a title such as `[2024] Sites` is no array.
_ARRAY = re.compile(r'\[\s*([\[{\]"]|(-?[0-9][0-9.eE+-]*|null|NaN)\s*(,|\]\s*(\[|$))|$)')
#: JSON below a comment or a Markdown fence, which would pass for an odd CSV file.
_WRAPPED = re.compile(r'((//|/\*|#|```).*\n\s*)++(\{\s*"|\[\s*[\[{])')
#: So many characters show that a text is not JSON.
_START_CHARACTERS = 64
#: A file that has too few lines to show its form is judged by so many bytes.
_START_BYTES = 2**22
#: The size of a chunk of JSON Lines is checked after so many lines.
_LINES_PER_CHECK = 64

_STRING = r'"(?:[^"\\]++|\\.)*+"'
#: The text up to a string that is not closed yet.
_WHOLE_TOKENS = re.compile(rf'(?:[^"]++|{_STRING})*+', re.DOTALL)
#: What numbers, NaN and Infinity are made of.
_WORD_CHARACTERS = "0123456789+-.eENaInfity"
#: A whole number of 19 digits may exceed 64 bits.
_MAY_BE_REFUSED = re.compile(r"[:,\[\s]-?[0-9]{19}")
_REFUSED = re.compile(
    rf"({_STRING})|NaN|-?Infinity|(?<![\w.+-])(-?[0-9]{{19,}}+)(?![.eE])", re.DOTALL
)

#: A line's number and text.
Line = tuple[int, bytes]


class JsonForm(Enum):
    """How a file holds its records."""

    LINES = auto()
    ARRAY = auto()
    OBJECT = auto()


def form_of(raw: RawFile) -> JsonForm | None:
    """The form of a file, or `None` if it is not JSON."""
    text = _text(raw.look_ahead(_is_enough, lambda start: _shows_form(start, raw.hints)))
    named_lines = raw.name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson"))
    is_object = text.startswith("{")
    if not (is_object or _ARRAY.match(text)):
        if named_lines and text:
            return JsonForm.LINES
        if _WRAPPED.match(text):
            raise InputError(f"{raw.name} has a comment or a code fence above its JSON; remove it.")
        return None
    document = JsonForm.OBJECT if is_object else JsonForm.ARRAY
    lines = re.split(r"[\r\n]+\x1e?", text, maxsplit=TYPICAL_RECORDS)[:TYPICAL_RECORDS]
    first, *later = filter(str.strip, lines)
    if raw.hints.records and is_object:
        return document
    if not later:
        value = _load_or_none(first)
        is_row = is_object and (
            named_lines or (_is_one_row(value) and not is_frame(value, raw.hints))
        )
        is_row = is_row or bool(raw.pipe and _is_row_of_stream(value, raw.hints))
        return JsonForm.LINES if is_row else document
    if _load_or_none(first) is not None:
        return JsonForm.LINES
    # The first line is broken, or opens a document, whose lines are seldom whole objects.
    is_closed = first.rstrip().endswith(("{", "[")) and later[-1].lstrip().startswith(("]", "}"))
    whole = sum(isinstance(_load_or_none(line), dict) for line in later)
    return JsonForm.LINES if is_object and not is_closed and 2 * whole > len(later) else document


def open_json(raw: RawFile) -> OpenFile:
    """The records of a file that has a `form_of`."""
    form = form_of(raw)
    if form is JsonForm.LINES:
        return _open_lines(raw)
    if form is JsonForm.ARRAY:
        return open_array(raw, json_pieces_of(raw))
    return _open_object(raw)


def _is_enough(start: bytes) -> bool:
    """Whether `form_of` could learn nothing from more bytes."""
    text = _text(start)
    if len(text) >= _START_CHARACTERS and not text.startswith(("{", "[")):
        return True
    return text.count("\n") > TYPICAL_RECORDS or len(start) > _START_BYTES


def _shows_form(start: bytes, hints: Hints) -> bool:
    """Whether the lines that a slow pipe has sent so far are enough for `form_of`."""
    *lines, _ = re.split(r"[\r\n]+\x1e?", _text(start))
    if not lines or not lines[0].startswith(("{", "[")):
        return bool(lines)
    value = _load_or_none(lines[0])
    if len(lines) > 1:
        return value is not None or len(lines) > 2
    return (_is_one_row(value) and not is_frame(value, hints)) or _is_row_of_stream(value, hints)


def _is_row_of_stream(value: Any, hints: Hints) -> bool:
    """Whether a lone line is one of a stream's records, though it could be a document."""
    if hints.stream is None:
        return False
    if isinstance(value, list):
        is_flat = all(isinstance(item, int | float) for item in value)
        return is_flat and len(value) == hints.stream.dimensions > 1
    return isinstance(value, dict) and are_wrapped([value], hints.stream)


def _text(start: bytes) -> str:
    return start.decode(json.detect_encoding(start), "replace").lstrip(_BLANK)


def _load_or_none(line: str) -> Any:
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
        nested = leaf_paths([one for one in records if isinstance(one, dict)])
        return not any(map(is_latitude, nested))
    return not records


def _first_records(value: Any, depth: int = limits.NESTING) -> list[Any]:
    """The first object or array of each list."""
    if isinstance(value, dict) and depth:
        return [first for inner in value.values() for first in _first_records(inner, depth - 1)]
    items = value if isinstance(value, list) else []
    return [item for item in items if isinstance(item, dict | list)][:1]


def _open_lines(raw: RawFile) -> OpenFile:
    """Features and plain arrays are parsed whole, and of other objects only the wanted fields."""
    # GeoJSON text sequences (RFC 8142) start each line with a record separator.
    texts = (
        line and (line[0], line[1].lstrip("\x1e").encode("utf-8", "surrogateescape"))
        for line in numbered(lines_of(raw), raw.pipe)
        if not (line and line[1].isspace())
    )
    head = take(texts, TYPICAL_RECORDS)
    lines = put_back(head, TYPICAL_RECORDS, texts)
    firsts = [_load_line(text) for _, text in head]
    objects = [value for value in firsts if isinstance(value, dict)]
    arrays = [value for value in firsts if isinstance(value, list)]
    is_wrapped = raw.hints.stream and are_wrapped(objects, raw.hints.stream)
    if len(arrays) > len(objects) or are_features(objects) or is_wrapped:
        records = (line and (line[0], _load_line(line[1])) for line in lines)
        return open_records(raw, records, "line")
    return _ObjectLines(raw, lines)


class _ObjectLines(JsonObjects):
    """An object in each line. After the first lines, only the wanted fields are parsed."""

    unit = "line"

    def __init__(self, raw: RawFile, lines: Iterator[Line | None]) -> None:
        self._lines = lines
        self._head = self._take(SAMPLE_RECORDS)
        objects = []
        for text in self._head.values():
            with suppress(Flaw):
                objects.append(load_object(text))
        super().__init__(raw, objects)
        is_full = len(self._head) == SAMPLE_RECORDS or raw.pipe is None
        following = dict(take(lines, 1, waits=False)) if is_full else {}
        self.may_have_more = bool(following or raw.pipe)
        self._head |= following

    def chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        keys = (key for path in columns.values() for key in first_keys(path))
        parser = JsonParser(list(dict.fromkeys(keys)))
        texts = self._head
        while texts:
            parsed = parser.parse(list(texts.values()))
            table = {name: Column(name, _values_at(parsed, path)) for name, path in columns.items()}
            yield FileChunk(Table(parsed.rows, table, parsed.flaws), list(texts))
            texts = self._take(CHUNK_ROWS)

    def _take(self, most: int) -> dict[int, bytes]:
        """The next lines, by number."""
        texts: dict[int, bytes] = {}
        size = 0
        while len(texts) < most and size <= CHUNK_BYTES:
            wanted = min(_LINES_PER_CHECK, most - len(texts))
            run = dict(take(self._lines, wanted, waits=not texts))
            texts |= run
            size += sum(map(len, run.values()))
            if len(run) < wanted:
                break
        return texts


def _values_at(table: Table, path: str) -> list[Any]:
    keys = first_keys(path)
    if len(keys) == 1:
        return list(table[path].to_list())
    rows = zip(*(table[key].to_list() for key in keys), strict=True)
    return [
        value_at(dict(zip(keys[1:], rest, strict=True)), path) if own is None else own
        for own, *rest in rows
    ]


def _load_line(text: bytes) -> Any:
    """A line's array or object, or a `Flaw`."""
    if text.lstrip().startswith(b"[") and not is_too_deep(text):
        with suppress(ValueError):
            return json.loads(text)
    try:
        return load_object(text)
    except Flaw as flaw:
        return flaw


@dataclass
class _DocumentOutline:
    """What an object holds, leaving out all that is inside its lists."""

    #: For the path of each list, which of objects and arrays are among its items.
    lists: dict[str, set[str]] = field(default_factory=dict)
    #: The top-level members `type` and `crs`, and the latter's nested values.
    members: dict[str, Any] = field(default_factory=dict)


def open_array(raw: RawFile, text: Iterator[str]) -> OpenFile:
    """The items of a document that is an array. `text` comes in pieces of any size."""
    return open_records(raw, enumerate(_parse(raw.name, text, "item"), 1), "record")


def _open_object(raw: RawFile) -> OpenFile:
    """The records in an object. A first reading finds them, since another list may come last."""
    raw.make_seekable()
    outline = _outline(_parse(raw.name, json_pieces_of(raw)))
    raw.binary.seek(0)
    may_be_frame = is_split(outline.lists) or not any(outline.lists.values())
    if may_be_frame and raw.hints.records is None and "type" not in outline.members:
        (document,) = _parse(raw.name, json_pieces_of(raw), "")
        if frame := open_frame(raw, document):
            return frame
        raw.binary.seek(0)
    if raw.hints.records is None and outline.members.get("type") == "Feature":
        prefix = ""
    else:
        prefix = f"{_choose_list(raw, outline)}.item"
    members = outline.members
    crs = {key.removeprefix("crs."): members[key] for key in members if key != "type"}
    records = enumerate(_parse(raw.name, json_pieces_of(raw), prefix), 1)
    return open_records(raw, records, "record", crs)


def _choose_list(raw: RawFile, outline: _DocumentOutline) -> str:
    """The path of the list that the user named, or of the only one that holds records."""
    name, wanted, lists = raw.name, raw.hints.records, outline.lists
    if wanted is not None:
        if wanted not in lists:
            raise InputError(
                f"{name} has no list at --records {wanted!r}; {suggest(wanted, lists)}"
            )
        return wanted
    if raw.hints.stream and (of_stream := raw.hints.stream.records) in lists:
        return str(of_stream)
    if outline.members.get("type") == "FeatureCollection" and "features" in lists:
        return "features"
    if "schema.fields" in lists and "data" in lists:  # The orient `table` of pandas.
        return "data"
    found = [path for path, kinds in lists.items() if "start_map" in kinds]
    found = found or [path for path, kinds in lists.items() if kinds]
    if not found:
        raise InputError(f"{name} is a JSON object with no list of records in it.")
    if len(found) > 1:
        raise InputError(
            f"{name} has several lists of records, so choose one with --records: {listing(found)}."
        )
    raw.notes.append(f"{name}: the records are those in {shorten(found[0])}.")
    return found[0]


def _outline(events: Iterator[tuple[str, str, Any]]) -> _DocumentOutline:
    outline = _DocumentOutline()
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
            outline.members["crs.properties.name" if path == "crs" else path] = value
    return outline


def _parse(name: str, text: Iterator[str], prefix: str | None = None) -> Iterator[Any]:
    """The values at `prefix`, or without one the parser's events."""
    import ijson  # Every text file loads this module, and only documents need the parser.

    found = ijson.sendable_list()
    if prefix is None:
        parser = ijson.parse_coro(found, use_float=True)
    else:
        parser = ijson.items_coro(found, prefix, use_float=True)
    try:
        for piece in filter(None, _as_standard_json(name, text)):
            parser.send(piece.encode())
            yield from found
            found.clear()
        parser.close()
        yield from found
    except ijson.JSONError as error:
        raise InputError(f"{name} {_explain(error.args[0])}") from None
    except UnicodeError:
        raise InputError(f"{name} is not valid JSON: a string is not Unicode.") from None


def _explain(error: str | bytes) -> str:
    """The end of a sentence about a file, from the parser's message."""
    text = error.decode(errors="replace") if isinstance(error, bytes) else error
    reason, *place = text.split("\n")
    if "premature EOF" in reason:
        return "is cut short: its JSON does not end."
    near = f", near {place[0].strip()!r}" if place else ""
    # In Shift JIS and its kin, half of a character may pass for a backslash.
    remedy = "" if near.isascii() else " If that text looks garbled, give --encoding."
    return f"is not valid JSON: {reason.split(': ', 1)[-1].rstrip('.')}{near}.{remedy}"


def _as_standard_json(name: str, text: Iterator[str]) -> Iterator[str]:
    """The text without what Python writes and the parser refuses, which would lose the whole file.

    NaN and Infinity become null, and whole numbers that may exceed 64 bits become strings.
    """
    held = ""
    for piece in text:
        held += piece
        whole = _WHOLE_TOKENS.match(held)
        ready = whole[0].rstrip(_WORD_CHARACTERS) if whole else ""
        held = held[len(ready) :]
        if len(held) > limits.VALUE_BYTES:
            raise InputError(f"{name} is not valid JSON: a quotation mark is never closed.")
        if "NaN" in ready or "Infinity" in ready or _MAY_BE_REFUSED.search(f" {ready}"):
            ready = _REFUSED.sub(lambda at: at[1] or (f'"{at[2]}"' if at[2] else "null"), ready)
        yield ready
    yield held
