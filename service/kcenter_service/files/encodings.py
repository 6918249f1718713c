"""Bytes to text, in the encoding that a file declares, the user names or its bytes suggest.

With no byte-order mark and no `--encoding`, zero bytes show UTF-16 or UTF-32. Anything else is read
as UTF-8 until its first bytes beyond ASCII, which show whether it is in a Windows code page.
"""

import codecs
import io
import json
import re
from collections.abc import Iterator
from itertools import chain

from kcenter.errors import InputError
from kcenter_service.files.raw_file import RawFile
from kcenter_service.wording import shorten

# UTF-32's marks come first, as one of them starts like UTF-16's.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}
#: Enough to show the width of the characters.
_PEEK_BYTES = 1024
#: No character is longer, in any encoding.
_CHARACTER_BYTES = 4
#: So much is decoded at once.
_BLOCK_SIZE = 2**16
#: Digits and delimiters make at least this share of a table ASCII, in any language.
_LEAST_ASCII_SHARE = 1 / 3
#: Text in a code page is seldom valid UTF-8 by chance, so one valid character outweighs so many
#: stray bytes.
_STRAYS_PER_CHARACTER = 4
#: One Central European letter among so many accented ones rules out Windows-1252.
_LETTERS_PER_CENTRAL = 50
#: The length of the word that a note shows.
_SHOWN_CHARACTERS = 30
#: Random bytes have four times this share of control characters, and text has next to none.
_MOST_CONTROL_SHARE = 0.02
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")
#: What "surrogateescape" makes of a byte that is not UTF-8.
_STRAY = re.compile("[\udc80-\udcff]")
_BEYOND_ASCII = re.compile("[^\0-\x7f\udc80-\udcff]")
#: Polish, Czech and Slovak letters that Windows-1252 lacks, or has as signs within a word.
_CENTRAL = re.compile(rb"[\x8d\x8f\x9d]|[a-z][\xb3\xb9\xbe\xbf][a-z]|[\xa3\xaf][a-z\xf3]")


def lines_of(raw: RawFile) -> Iterator[str]:
    """Every line, with its ending. Bytes that make no sense pass through as lone surrogates."""
    name, binary, notes = raw.name, raw.binary, raw.notes
    start = binary.peek(_PEEK_BYTES)[:_PEEK_BYTES]
    marked = next(
        (each for marks, each in _BYTE_ORDER_MARKS.items() if start.startswith(marks)), None
    )
    encoding = marked or _codec_named(raw.hints.encoding)
    is_wide = encoding is None and b"\0" in start.partition(b"\n")[0]
    if encoding is None and not is_wide and _is_binary(start):
        raise _unknown_binary(name)
    # A block of lines would wait for a pipe to fill it.
    size = 1 if raw.pipe else _BLOCK_SIZE
    if is_wide or (not marked and encoding in ("utf-16", "utf-32")):
        encoding = _wide_encoding(name, start)
        notes.append(f"Read {name} as {encoding.upper()}; --encoding names another.")
    if encoding in (None, "utf-8", "utf-8-sig"):
        lines = io.TextIOWrapper(binary, "utf-8-sig", "surrogateescape", newline="")
        blocks = _detecting_code_page(name, _blocks(lines, size), notes)
        return lines if encoding else chain.from_iterable(blocks)
    lines = io.TextIOWrapper(binary, encoding, newline="")
    return chain.from_iterable(_strictly(name, lines, size))


def json_pieces_of(raw: RawFile) -> Iterator[str]:
    """A JSON document's text in pieces, since a minified one is a single line of any length."""
    name, binary, notes = raw.name, raw.binary, raw.notes
    data = binary.read(_BLOCK_SIZE)
    encoding: str = json.detect_encoding(data)
    is_undecided = encoding == "utf-8" and not raw.hints.encoding
    if encoding == "utf-8":
        encoding = _codec_named(raw.hints.encoding) or encoding
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        while data:
            if is_undecided and not data.isascii():
                # UTF-8 and the code pages agree on ASCII, so the choice waited until now.
                is_undecided, data = False, data + binary.read(_CHARACTER_BYTES)
                encoding = _choose_code_page(name, data, notes) or encoding
                decoder = codecs.getincrementaldecoder(encoding)()
            yield decoder.decode(data)
            data = binary.read(_BLOCK_SIZE)
        yield decoder.decode(b"", final=True)
    except UnicodeError:
        raise _misencoded(name, encoding) from None


def _codec_named(encoding: str | None) -> str | None:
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
    """UTF-16 or UTF-32, in the width and byte order that yield much ASCII."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = start[: len(start) - len(start) % _CHARACTER_BYTES].decode(encoding, "replace")
        ascii_share = sum(map(str.isascii, text)) / (len(text) or 1)
        if ascii_share > _LEAST_ASCII_SHARE and not re.search("[\0-\x08]", text):
            return encoding
    raise _unknown_binary(name)


def _is_binary(start: bytes) -> bool:
    """Whether it has many control characters, and is no UTF-8 text with some in its values."""
    controls = len(_CONTROL.findall(start))
    is_text = not _STRAY.search(start.decode(errors="surrogateescape")[:-_CHARACTER_BYTES])
    most = len(start) / 2 if is_text else _MOST_CONTROL_SHARE * len(start)
    return controls > max(2, most)


def _unknown_binary(name: str) -> InputError:
    return InputError(
        f"{name} is binary, in no format that kcenter knows; save the points as CSV or Parquet."
    )


def _blocks(lines: io.TextIOBase, size: int) -> Iterator[list[str]]:
    while block := lines.readlines(size):
        yield block


def _strictly(name: str, lines: io.TextIOWrapper, size: int) -> Iterator[list[str]]:
    try:
        yield from _blocks(lines, size)
    except UnicodeError:
        raise _misencoded(name, lines.encoding) from None


def _misencoded(name: str, encoding: str) -> InputError:
    """The error for bytes that an encoding cannot have."""
    return InputError(
        f"{name} is not valid {encoding}: it is damaged, or needs another --encoding."
    )


def _detecting_code_page(
    name: str, blocks: Iterator[list[str]], notes: list[str]
) -> Iterator[list[str]]:
    """UTF-8 and the code pages agree on ASCII, so the choice waits for a byte beyond it."""
    code_page = None
    for block in blocks:
        text = "".join(block)
        if not text.isascii():
            if code_page is None:
                data = text.encode(errors="surrogateescape")
                if (code_page := _choose_code_page(name, data, notes)) is None:
                    yield block
                    yield from blocks
                    return
            block = [_recode(line, code_page) if _STRAY.search(line) else line for line in block]
        yield block


def _choose_code_page(name: str, data: bytes, notes: list[str]) -> str | None:
    """The likeliest code page, with a note; `None` for UTF-8 with few stray bytes."""
    text = data.decode(errors="surrogateescape")
    if _STRAYS_PER_CHARACTER * len(_BEYOND_ASCII.findall(text)) >= len(_STRAY.findall(text)):
        return None
    code_page = _code_page(data)
    stray = next(word for word in re.split(r'[\s,;"|]', text) if _STRAY.search(word))
    word = shorten(_recode(stray, code_page), _SHOWN_CHARACTERS)
    notes.append(
        f"{name} is not UTF-8, so it was read as Windows-{code_page[2:]}, which gives "
        f"{word!r}; --encoding names another."
    )
    return code_page


def _recode(text: str, code_page: str) -> str:
    return text.encode(errors="surrogateescape").decode(code_page, "surrogateescape")


def _code_page(data: bytes) -> str:
    """Western European, unless the bytes would be nonsense in it."""
    letters = len(re.findall(rb"[\xc0-\xff]", data))
    # Cyrillic has whole words beyond ASCII, where Latin scripts have single letters.
    if 2 * sum(map(len, re.findall(rb"[\xc0-\xff]{4,}", data))) > letters:
        return "cp1251"
    return "cp1250" if _LETTERS_PER_CENTRAL * len(_CENTRAL.findall(data)) > letters else "cp1252"
