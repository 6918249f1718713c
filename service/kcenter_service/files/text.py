"""Bytes to lines, in the encoding that a file declares, the user names or its bytes suggest."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain

from kcenter.errors import InputError
from kcenter_service.files.hints import Hints
from kcenter_service.wording import shorten

# UTF-32's marks come first, as one of them starts like UTF-16's.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}
_PEEK_BYTES = 1024
_BLOCK_CHARACTERS = 2**16
#: What "surrogateescape" makes of a byte that is not UTF-8.
_STRAY = re.compile("[\udc80-\udcff]")
_BEYOND_ASCII = re.compile("[^\0-\x7f\udc80-\udcff]")
#: Polish, Czech and Slovak letters that Windows-1252 lacks, or has as signs within a word.
_CENTRAL = re.compile(rb"[\x8d\x8f\x9d]|[a-z][\xb3\xb9\xbe\xbf][a-z]|[\xa3\xaf][a-z\xf3]")


def decode(name: str, binary: io.BufferedReader, hints: Hints, notes: list[str]) -> Iterator[str]:
    """Every line, with its ending. Bytes that make no sense pass through as lone surrogates."""
    start = binary.peek(_PEEK_BYTES)[:_PEEK_BYTES]
    marked = next((each for marks, each in _MARKS.items() if start.startswith(marks)), None)
    encoding = marked or codec_named(hints.encoding)
    is_wide = encoding is None and b"\0" in start.partition(b"\n")[0]
    if is_wide or (not marked and encoding in ("utf-16", "utf-32")):
        encoding = _wide_encoding(name, start)
        notes.append(f"Read {name} as {encoding.upper()}; --encoding names another.")
    if encoding in (None, "utf-8", "utf-8-sig"):
        lines = io.TextIOWrapper(binary, "utf-8-sig", "surrogateescape", newline="")
        return lines if encoding else chain.from_iterable(_mended(name, lines, notes))
    lines = io.TextIOWrapper(binary, encoding, newline="")
    return chain.from_iterable(_strictly(name, lines))


def codec_named(encoding: str | None) -> str | None:
    """Python's own name for what `--encoding` gives."""
    if encoding is None:
        return None
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {encoding!r} is not known; try utf-8, utf-16, cp1252 or cp1250."
        ) from None
    return codecs.lookup(encoding).name


def _wide_encoding(name: str, start: bytes) -> str:
    """Digits and delimiters are ASCII, so only the right width and order yields many of them."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = start[: len(start) // 4 * 4].decode(encoding, "replace")
        ascii_share = sum(map(str.isascii, text)) / (len(text) or 1)
        if ascii_share > 1 / 3 and not re.search("[\0-\x08]", text):
            return encoding
    raise InputError(f"{name} is binary, in no format that kcenter reads; is --encoding needed?")


def _blocks(lines: io.TextIOBase) -> Iterator[list[str]]:
    while block := lines.readlines(_BLOCK_CHARACTERS):
        yield block


def _strictly(name: str, lines: io.TextIOWrapper) -> Iterator[list[str]]:
    try:
        yield from _blocks(lines)
    except UnicodeError:
        raise misencoded(name, lines.encoding) from None


def misencoded(name: str, encoding: str) -> InputError:
    """The error for bytes that an encoding cannot have."""
    return InputError(
        f"{name} is not valid {encoding}: it is damaged, or needs another --encoding."
    )


def _mended(name: str, lines: io.TextIOWrapper, notes: list[str]) -> Iterator[list[str]]:
    """UTF-8 and the code pages agree on ASCII, so the choice waits for a byte beyond it."""
    code_page = None
    for block in _blocks(lines):
        text = "".join(block)
        if not text.isascii():
            if code_page is None:
                data = text.encode(errors="surrogateescape")
                if (code_page := take_code_page(name, data, notes)) is None:
                    yield block
                    yield from _blocks(lines)
                    return
            block = [_recode(line, code_page) if _STRAY.search(line) else line for line in block]
        yield block


def take_code_page(name: str, data: bytes, notes: list[str]) -> str | None:
    """The likeliest one, or `None` for UTF-8 with few stray bytes. A note shows a word in it."""
    text = data.decode(errors="surrogateescape")
    # Text in a code page is seldom valid UTF-8 by chance.
    if 4 * len(_BEYOND_ASCII.findall(text)) >= len(_STRAY.findall(text)):
        return None
    code_page = _code_page(data)
    word = next(word for word in re.split(r'[\s,;"|]', text) if _STRAY.search(word))
    notes.append(
        f"{name} is not UTF-8, so it was read as Windows-{code_page[2:]}, which gives "
        f"{shorten(_recode(word, code_page), 30)!r}; --encoding names another."
    )
    return code_page


def _recode(text: str, code_page: str) -> str:
    return text.encode(errors="surrogateescape").decode(code_page, "surrogateescape")


def _code_page(data: bytes) -> str:
    """Western European, unless the bytes would be nonsense in it."""
    letters = len(re.findall(rb"[\xc0-\xff]", data))
    if 2 * sum(map(len, re.findall(rb"[\xc0-\xff]{4,}", data))) > letters:
        return "cp1251"
    return "cp1250" if 50 * len(_CENTRAL.findall(data)) > letters else "cp1252"
