"""A pipe whose rows are passed on as they come, and not only when a chunk is full.

A reader asks before each line whether the pipe pauses there. If so, it puts `None` among its rows,
and `take` ends a chunk at that mark. A pipe that keeps up never pauses, so its chunks stay full.
"""

import io
import os
import select
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, dropwhile, islice, takewhile
from operator import not_
from typing import Any, TypeVar, cast

T = TypeVar("T", bound=tuple[Any, ...])
#: A row waits so long for others to join it.
_HOLD_SECONDS = 0.25
_BLOCK_BYTES = 2**16


class LivePipe(io.RawIOBase):
    """The bytes of a pipe. It counts the lines that have come, to know if reading would block."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._unread = bytearray()
        self._lines = 0
        self._ends_in_return = False
        self._has_ended = False
        #: Whether a line has been read since the last pause, and when it must be passed on.
        self._is_holding = False
        self._due = 0.0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._unread and not self._has_ended:
            self._receive()
        data = self._unread[: len(buffer)]
        buffer[: len(data)] = data
        del self._unread[: len(data)]
        return len(data)

    def is_quiet(self) -> bool:
        """Whether no more bytes come before the first lines are due."""
        return not (self._unread or self._has_ended or self._is_ready())

    def pauses_before(self, line: int) -> bool:
        """Whether the lines that were read are due before this one, counted from 1, has come."""
        while self._lines < line and not self._has_ended:
            if self._is_holding and not self._is_ready():
                self._is_holding = False
                return True
            self._receive()
        self._is_holding = True
        return False

    def _is_ready(self) -> bool:
        seconds = max(0.0, self._due - time.monotonic())
        return bool(select.select([self._descriptor], [], [], seconds)[0])

    def _receive(self) -> None:
        data = os.read(self._descriptor, _BLOCK_BYTES)
        if not self._is_holding:
            self._due = time.monotonic() + _HOLD_SECONDS
        lines = data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n")
        self._lines += lines - (self._ends_in_return and data.startswith(b"\n"))
        self._is_holding |= bool(lines)
        self._ends_in_return, self._has_ended = data.endswith(b"\r"), not data
        self._unread += data


def numbered(lines: Iterator[str], pipe: LivePipe | None) -> Iterator[tuple[int, str] | None]:
    """Each line with its number, and `None` where the pipe pauses."""
    return enumerate(lines, 1) if pipe is None else _with_pauses(lines, pipe)


def _with_pauses(lines: Iterator[str], pipe: LivePipe) -> Iterator[tuple[int, str] | None]:
    for number, line in enumerate(lines, 1):
        yield number, line
        if pipe.pauses_before(number + 1):
            yield None


def take(rows: Iterator[T | None], most: int, *, waits: bool = True) -> list[T]:
    """The rows up to the next pause. With `waits`, there are none only at the end."""
    some = islice(dropwhile(not_, rows) if waits else rows, most)
    return cast(list[T], list(takewhile(bool, some)))


def put_back(taken: Sequence[T], most: int, rest: Iterable[T | None]) -> Iterator[T | None]:
    """All the rows again after a `take`, with the pause that cut it short."""
    return chain(taken, [None] * (len(taken) < most), rest)
