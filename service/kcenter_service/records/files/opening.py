"""Open a file and tell its encoding and format from its first bytes."""

import codecs
import glob
import io
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from kcenter.errors import InputError
from kcenter_service.records.files import parquet
from kcenter_service.records.files.delimited import Delimited
from kcenter_service.records.files.json_lines import JsonLines
from kcenter_service.records.files.source import Source

STANDARD_INPUT = Path("-")

# UTF-32's marks come first, as one of them starts like UTF-16's.
_ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed with gzip",
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"ARROW1": "Arrow",
    b"\xff\xff\xff\xff": "Arrow",
    b"\x93NUMPY": "a NumPy array",
}


def expand(path: Path) -> list[Path]:
    """The files that match a pattern, by name. A file's own name is never taken for a pattern."""
    if os.path.lexists(path) or glob.escape(str(path)) == str(path):
        return [path]
    matches = glob.glob(os.path.expanduser(path), recursive=True)
    if files := sorted({match for match in matches if not os.path.isdir(match)}):
        return list(map(Path, files))
    raise InputError(f"No file matches {path}.")


@contextmanager
def open_source(path: Path, name: str | None = None) -> Iterator[Source]:
    """The file at `path`, or standard input for `-`."""
    piped = path == STANDARD_INPUT
    name = "standard input" if piped else name or str(path)
    try:
        with open(sys.stdin.fileno() if piped else path, "rb", closefd=not piped) as binary:
            if binary.peek().startswith(parquet.MAGIC):
                yield parquet.Parquet(name, binary)
            else:
                yield _text_source(name, path.suffix.lower(), _decode(name, binary))
    except OSError as error:
        raise _unreadable(name, error) from None
    except UnicodeError:
        raise InputError(f"{name} is not in the encoding that its first bytes declare.") from None


def stamp(path: Path) -> tuple[int, int] | None:
    """A file's size and time of change, or `None` for a pipe."""
    if path == STANDARD_INPUT:
        return None
    try:
        status = path.stat()
    except OSError as error:
        raise _unreadable(str(path), error) from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a directory; name the files in it.")
    return (status.st_size, status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else None


def _decode(name: str, binary: io.BufferedReader) -> Iterator[str]:
    start = binary.peek()[:64]
    for marks, encoding in _ENCODINGS.items():
        if start.startswith(marks):
            return io.TextIOWrapper(binary, encoding, newline="")
    for mark, kind in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise _unsupported(name, kind)
    if b"\0" in start.partition(b"\n")[0]:
        raise _unsupported(name, "binary, or UTF-16 with no byte-order mark")
    # Bytes that are not UTF-8 pass through, so that the parser can name their line.
    return io.TextIOWrapper(binary, "utf-8-sig", "surrogateescape", newline="")


def _text_source(name: str, suffix: str, lines: Iterator[str]) -> Source:
    number, first = next(((at, line) for at, line in enumerate(lines, 1) if line.strip()), (0, ""))
    start = first.strip()
    if not start:
        raise InputError(f"{name} is empty.")
    if start in ("{", "[") or start.replace(" ", "").startswith(("[{", "[[")):
        raise _unsupported(name, "one JSON document")
    if start.startswith("{") or suffix in (".jsonl", ".ndjson"):
        return JsonLines(name, chain([first], lines), number)
    return Delimited(name, chain([first], lines), number)


def _unreadable(name: str, error: OSError) -> InputError:
    return InputError(f"Cannot read {name}: {error.strerror}.")


def _unsupported(name: str, kind: str) -> InputError:
    return InputError(f"{name} is {kind}; kcenter reads Parquet, and CSV and JSON Lines in UTF-8.")
