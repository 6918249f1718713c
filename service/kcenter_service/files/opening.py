"""Open a file and tell its format from its first bytes."""

import glob
import io
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from kcenter.errors import InputError
from kcenter_service.files import (
    arrow_file,
    json_document,
    json_forms,
    json_text,
    npy,
    parquet,
    text,
    xlsx,
)
from kcenter_service.files.binary import GZIP, gunzip, look_ahead, on_disk
from kcenter_service.files.delimited import Delimited
from kcenter_service.files.hints import Hints
from kcenter_service.files.json_lines import lines_source
from kcenter_service.files.source import Source
from kcenter_service.records import arrow

STANDARD_INPUT = Path("-")

_MAGIC_BYTES = 10
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or has a password; save it as plain xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"\xfd7zXZ\0": "compressed with xz; unpack it, or use gzip",
    b"BZh91AY&SY": "compressed with bzip2; unpack it, or use gzip",
    GZIP: "compressed with gzip twice; unpack it once",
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
def open_source(
    path: Path, name: str | None = None, hints: Hints | None = None
) -> Iterator[Source]:
    """The file at `path`, or standard input for `-`."""
    piped = path == STANDARD_INPUT
    name = "standard input" if piped else name or str(path)
    try:
        with (
            open(sys.stdin.fileno() if piped else path, "rb", closefd=not piped) as binary,
            ExitStack() as stack,
        ):
            yield _source(name, binary, hints or Hints(), stack)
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


def _source(name: str, binary: io.BufferedReader, hints: Hints, stack: ExitStack) -> Source:
    start, binary = look_ahead(binary, _has_magic)
    if start.startswith(GZIP):
        start, binary = look_ahead(gunzip(name, binary), _has_magic)
    for magic, trouble in _REFUSED.items():
        if start.startswith(magic):
            raise InputError(f"{name} is {trouble}.")
    if start.startswith(arrow.MAGIC):
        return arrow_file.Arrow(name, binary, is_stream=True)
    if not start.startswith((arrow_file.FILE_MAGIC, parquet.MAGIC, npy.MAGIC, xlsx.MAGIC)):
        return _text_source(name, binary, hints, stack)
    file = stack.enter_context(on_disk(binary))
    if start.startswith(arrow_file.FILE_MAGIC):
        return arrow_file.Arrow(name, file, is_stream=False)
    if start.startswith(parquet.MAGIC):
        return parquet.Parquet(name, file)
    if start.startswith(npy.MAGIC):
        return npy.Npy(name, file)
    return stack.enter_context(xlsx.open_sheet(name, file, hints))


def _text_source(name: str, binary: io.BufferedReader, hints: Hints, stack: ExitStack) -> Source:
    start, binary = look_ahead(binary, json_forms.is_enough)
    named_lines = name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson"))
    form = json_forms.form_of(start, has_records=bool(hints.records), named_lines=named_lines)
    if form is None and json_forms.is_wrapped(start):
        raise InputError(f"{name} has a comment or a code fence above its JSON; remove it.")
    notes: list[str] = []
    if form is json_forms.Form.ARRAY:
        return json_document.array_source(name, json_text.pieces(name, binary, hints, notes), notes)
    if form is json_forms.Form.OBJECT:
        file = stack.enter_context(on_disk(binary))

        def read() -> Iterator[str]:
            file.seek(0)
            return json_text.pieces(name, file, hints, notes)

        return json_document.object_source(name, read, hints.records, notes)
    lines = text.decode(name, binary, hints, notes)
    if form is json_forms.Form.LINES:
        return lines_source(name, lines, notes)
    source = Delimited(name, lines, hints)
    # One list, as decoding may have more to say later.
    notes += source.notes
    source.notes = notes
    return source


def _has_magic(start: bytes) -> bool:
    return len(start) >= _MAGIC_BYTES


def _unreadable(name: str, error: OSError) -> InputError:
    return InputError(f"Cannot read {name}: {error.strerror}.")
