"""A file or a pipe as bytes, before its format is known.

A format is recognized by a file's first bytes, and a pipe can be read only once. So the bytes that
were looked at are put back in front of the stream, and a pipe is copied to disk for a format that
must seek.
"""

import glob
import gzip
import io
import os
import re
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from kcenter.errors import InputError
from kcenter_service.files.hints import Hints
from kcenter_service.files.pipe import LivePipe

STANDARD_INPUT = Path("-")
GZIP_MAGIC = b"\x1f\x8b"
#: No format's magic number is longer.
_MAGIC_BYTES = 10
_BLOCK_BYTES = 2**16
_TEXT_LINE = re.compile(rb"\s*+[^\0\r\n]++[\r\n]")


class RawFile:
    """The bytes of a file or a pipe, with gzip undone.

    Attributes:
        binary: The bytes from the first on. It is seekable only if it is a file on disk.
        start: The first bytes, as far as they have been looked at.
        pipe: Set if rows are to be passed on as they come.
        notes: Sentences for the user on what was detected.
        cleanup: Closes whatever a format opens, when the file is closed.
    """

    def __init__(
        self, name: str, binary: io.BufferedReader, hints: Hints, cleanup: ExitStack
    ) -> None:
        self.name = name
        self.binary = binary
        self.hints = hints
        self.cleanup = cleanup
        self.notes: list[str] = []
        self.start = b""
        self.pipe: LivePipe | None = None
        # Windows cannot wait on a pipe for a limited time.
        if hints.stream and not binary.seekable() and sys.platform != "win32":
            self.pipe = LivePipe(binary.fileno())
            self.binary = io.BufferedReader(self.pipe, _BLOCK_BYTES)
        self.look_ahead(_has_magic)
        self.is_gzip = self.start.startswith(GZIP_MAGIC)
        if self.is_gzip:
            self.pipe = None
            self.binary, self.start = _gunzip(name, self.binary), b""
            self.look_ahead(_has_magic)

    def look_ahead(
        self,
        is_enough: Callable[[bytes], bool],
        will_do: Callable[[bytes], bool] = lambda start: bool(_TEXT_LINE.match(start)),
    ) -> bytes:
        """Lengthen `start` until it is enough, or is the whole file, and return it.

        When `pipe` pauses, a start that `will_do` is enough as well.
        """
        if is_enough(self.start):
            return self.start
        binary, start = self.binary, b""
        is_on_disk = binary.seekable() and binary.tell() == 0
        # `peek` would not do, as a pipe may deliver a byte at a time.
        while not is_enough(start) and (more := binary.read1(max(_BLOCK_BYTES, len(start)))):
            start += more
            is_all_so_far = len(start) >= len(self.start)
            if self.pipe and is_all_so_far and self.pipe.is_quiet() and will_do(start):
                break
        if is_on_disk:
            binary.seek(0)
        else:
            self.binary = io.BufferedReader(_PrefixedStream(binary.read1, start), _BLOCK_BYTES)
        self.start = start
        return start

    def make_seekable(self) -> None:
        """Replace a pipe, or what gzip holds, with a temporary copy."""
        if not self.binary.seekable():
            self.replace_with_copy_of(self.binary)

    def replace_with_copy_of(self, content: IO[bytes]) -> None:
        """Read from now on a temporary copy of `content`, such as a member of this archive."""
        self.binary, self.pipe = self.cleanup.enter_context(_temporary_copy(content)), None


@contextmanager
def open_raw(path: Path, name: str | None, hints: Hints | None) -> Iterator[RawFile]:
    """The file at `path`, or standard input for `-`. A failure to read it is an `InputError`."""
    piped = path == STANDARD_INPUT
    name = "standard input" if piped else name or str(path)
    try:
        with (
            open(sys.stdin.fileno() if piped else path, "rb", closefd=not piped) as binary,
            ExitStack() as cleanup,
        ):
            yield RawFile(name, binary, hints or Hints(), cleanup)
    except OSError as error:
        raise _unreadable(name, error) from None
    except UnicodeError:
        raise InputError(f"{name} is not in the encoding that its first bytes declare.") from None


def matching_paths(path: Path) -> list[Path]:
    """The files that match a pattern, by name. A file's own name is never taken for a pattern."""
    if os.path.lexists(path) or glob.escape(str(path)) == str(path):
        return [path]
    matches = glob.glob(os.path.expanduser(path), recursive=True)
    if files := sorted({match for match in matches if not os.path.isdir(match)}):
        return list(map(Path, files))
    raise InputError(f"No file matches {path}.")


def size_and_time(path: Path) -> tuple[int, int] | None:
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


class _PrefixedStream(io.RawIOBase):
    """A stream of `start`, and then of whatever `read` gives."""

    def __init__(self, read: Callable[[int], bytes], start: bytes = b"") -> None:
        self._read = read
        self._start = io.BytesIO(start)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._start.read(len(buffer)) or self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _gunzip(name: str, binary: io.BufferedReader) -> io.BufferedReader:
    """What a gzip stream holds."""
    inner = gzip.GzipFile(fileobj=binary, mode="rb")

    def read(size: int) -> bytes:
        try:
            return inner.read1(size)
        except EOFError:
            raise InputError(f"{name} is cut short: its gzip data ends too soon.") from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{name} is damaged gzip: {error}.") from None

    return io.BufferedReader(_PrefixedStream(read), _BLOCK_BYTES)


@contextmanager
def _temporary_copy(binary: IO[bytes]) -> Iterator[io.BufferedReader]:
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(binary, copy)
        copy.seek(0)
        with open(copy.fileno(), "rb", closefd=False) as file:
            yield file


def _has_magic(start: bytes) -> bool:
    return len(start) >= _MAGIC_BYTES


def _unreadable(name: str, error: OSError) -> InputError:
    return InputError(f"Cannot read {name}: {error.strerror}.")
