"""The manifest: what a checkpoint or a snapshot covers, and which records hold its summaries.

docs/formats.md describes the bytes. Every later release must read them.
"""

from __future__ import annotations

import struct
import zlib
from typing import Any

import msgspec

from kcenter.errors import FormatError

VERSION = 1
#: The one pane of a stream that keeps all time.
ALL_TIME = "all"

_MAGIC = b"KCMF"
_HEADER = struct.Struct("<4sHI")


class Lineage(msgspec.Struct, frozen=True):
    """Offsets can be compared only while both of these stay the same."""

    #: How many times the stream has been reset.
    generation: int
    topic_id: str


class PaneCounts(msgspec.Struct, frozen=True):
    """What a pane of time holds."""

    points: int
    cells: int
    #: Its latest time, in microseconds since the epoch.
    newest: int


class WindowProgress(msgspec.Struct, frozen=True):
    """What became of a partition's points in a stream with a window."""

    late: int = 0
    expired: int = 0
    #: The number of the first pane that is still whole.
    horizon: int | None = None
    panes: dict[int, PaneCounts] = {}


class Progress(msgspec.Struct, frozen=True):
    """How far a partition has been read, and what came of it."""

    #: The next offset that is not included.
    offset: int = 0
    points: int = 0
    rejected: int = 0
    #: Offsets that retention removed before they were read.
    missed: int = 0
    cells: int = 0
    #: Where the summary began. What had expired by then was never its to read.
    start: int = 0
    window: WindowProgress | msgspec.UnsetType = msgspec.UNSET

    @property
    def expired(self) -> int:
        """How many of `points` have left the window."""
        return self.window.expired if self.window else 0


class Pane(msgspec.Struct, frozen=True):
    """One summary, cut into `parts` records whose keys are `key/0`, `key/1`, and so on."""

    name: str
    key: str
    parts: int
    size: int
    crc32: int

    def part_keys(self) -> list[bytes]:
        return [f"{self.key}/{index}".encode() for index in range(self.parts)]


class Manifest(msgspec.Struct, frozen=True):
    """Written after its parts, so that it stands for a whole."""

    progress: Progress
    #: See `fingerprint`.
    fingerprint: dict[str, Any]
    #: Seconds since the epoch, by the writer's clock. Nothing is ordered by it.
    written_at: float
    panes: tuple[Pane, ...]

    def to_bytes(self) -> bytes:
        body = msgspec.json.encode(self)
        return _HEADER.pack(_MAGIC, VERSION, zlib.crc32(body)) + body

    @classmethod
    def from_bytes(cls, raw: bytes) -> Manifest:
        if len(raw) < _HEADER.size or not raw.startswith(_MAGIC):
            raise FormatError("Its manifest is damaged.")
        _, version, checksum = _HEADER.unpack_from(raw)
        body = raw[_HEADER.size :]
        if version > VERSION:
            raise FormatError(f"It has format {version}, from a later release of kcenter.")
        if version < 1 or zlib.crc32(body) != checksum:
            raise FormatError("Its manifest is damaged.")
        try:
            return msgspec.json.decode(body, type=cls)
        except msgspec.DecodeError as error:
            raise FormatError("Its manifest is damaged.") from error
