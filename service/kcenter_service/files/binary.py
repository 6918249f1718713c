"""Streams of bytes: looking ahead in a pipe, undoing gzip, and giving a pipe a file to seek in."""

import gzip
import io
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from kcenter.errors import InputError

GZIP = b"\x1f\x8b"
_BLOCK = 2**16


class _Stream(io.RawIOBase):
    """`start`, and then whatever `read` gives."""

    def __init__(self, read: Callable[[int], bytes], start: bytes = b"") -> None:
        self._read = read
        self._start = io.BytesIO(start)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._start.read(len(buffer)) or self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def look_ahead(
    binary: io.BufferedReader, is_enough: Callable[[bytes], bool]
) -> tuple[bytes, io.BufferedReader]:
    """The first bytes, and a stream that starts with them again, seekable only if it is a file.

    `peek` would not do, as a pipe may deliver a byte at a time.
    """
    is_file = binary.seekable() and binary.tell() == 0
    start = b""
    while not is_enough(start) and (more := binary.read1(max(_BLOCK, len(start)))):
        start += more
    if is_file:
        binary.seek(0)
        return start, binary
    return start, io.BufferedReader(_Stream(binary.read1, start), _BLOCK)


def gunzip(name: str, binary: io.BufferedReader) -> io.BufferedReader:
    """What a gzip stream holds."""
    inner = gzip.GzipFile(fileobj=binary, mode="rb")

    def read(size: int) -> bytes:
        try:
            return inner.read1(size)
        except EOFError:
            raise InputError(f"{name} is cut short: its gzip data ends too soon.") from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{name} is damaged gzip: {error}.") from None

    return io.BufferedReader(_Stream(read), _BLOCK)


@contextmanager
def on_disk(binary: io.BufferedReader) -> Iterator[io.BufferedReader]:
    """A stream of `look_ahead` as a file: itself, or else a temporary copy."""
    if binary.seekable():
        yield binary
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(binary, copy)
        copy.seek(0)
        with open(copy.fileno(), "rb", closefd=False) as file:
            yield file
