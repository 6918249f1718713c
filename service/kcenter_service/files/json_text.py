"""A JSON document's text in pieces, since a minified one is a single line of any length."""

import codecs
import io
import json
import re
from collections.abc import Iterator

from kcenter.errors import InputError
from kcenter_service.files.hints import Hints
from kcenter_service.files.text import codec_named, misencoded, take_code_page
from kcenter_service.records import limits

_PIECE_BYTES = 2**16
_STRING = r'"(?:[^"\\]++|\\.)*+"'
_WHOLE_TOKENS = re.compile(rf'(?:[^"]++|{_STRING})*+', re.DOTALL)
_WORD_CHARACTERS = "0123456789+-.eENaInfity"
_MAY_BE_REFUSED = re.compile(r"[:,\[\s]-?[0-9]{19}")
_REFUSED = re.compile(
    rf"({_STRING})|NaN|-?Infinity|(?<![\w.+-])(-?[0-9]{{19,}}+)(?![.eE])", re.DOTALL
)


def pieces(name: str, binary: io.BufferedReader, hints: Hints, notes: list[str]) -> Iterator[str]:
    """The text, in the encoding that its first bytes show or the user names."""
    data = binary.read(_PIECE_BYTES)
    encoding: str = json.detect_encoding(data)
    is_open = encoding == "utf-8" and not hints.encoding
    if encoding == "utf-8":
        encoding = codec_named(hints.encoding) or encoding
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        while data:
            if is_open and not data.isascii():
                # UTF-8 and the code pages agree on ASCII, so the choice waited until now.
                is_open, data = False, data + binary.read(4)
                encoding = take_code_page(name, data, notes) or encoding
                decoder = codecs.getincrementaldecoder(encoding)()
            yield decoder.decode(data)
            data = binary.read(_PIECE_BYTES)
        yield decoder.decode(b"", final=True)
    except UnicodeError:
        raise misencoded(name, encoding) from None


def standard(name: str, text: Iterator[str]) -> Iterator[str]:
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
