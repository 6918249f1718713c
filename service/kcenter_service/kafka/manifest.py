"""The manifest: what a checkpoint or a snapshot covers, and which records hold its summaries.

A manifest also has a fingerprint: the settings that shaped the summaries, which cannot go on under
different ones. docs/formats.md describes the bytes. Every later release must read them.
"""

from __future__ import annotations

import json
import struct
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import msgspec

from kcenter.errors import FormatError
from kcenter.window import SECOND
from kcenter_service.config import StreamSettings
from kcenter_service.records.reject_causes import RejectCause
from kcenter_service.wording import shorten

VERSION = 1
#: The one pane of a stream that keeps all time.
ALL_TIME = "all"

_MAGIC = b"KCMF"
#: The magic, the version and the CRC-32 of the JSON that follows.
_HEADER = struct.Struct("<4sHI")
#: A summary can go on under another budget. Earlier releases compare it, so it is still written.
_FREE_TO_CHANGE = ("cells",)


class Lineage(msgspec.Struct, frozen=True):
    """One life of a stream, which a reset or a new topic of the same name ends.

    Offsets can be compared only within a lineage.
    """

    #: How many times the stream has been reset.
    generation: int
    topic_id: str


class PaneCounts(msgspec.Struct, frozen=True):
    """The counts of one pane, which is a slice of a window's time."""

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


class LatestProgress(msgspec.Struct, frozen=True):
    """What has become of a partition's keys in a stream with `latest`."""

    #: The points that were accepted, whether or not they are still live.
    updates: int = 0
    deletes: int = 0
    #: How many partitions the topic had when this one was first read.
    partitions: int = 0
    #: When the reading began, or last reached the partition's end, in seconds since the epoch.
    synced_at: float = 0.0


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
    #: The epoch of the leader that wrote the last record read; see `truncation`.
    epoch: int | msgspec.UnsetType = msgspec.UNSET
    causes: dict[str, RejectCause] | msgspec.UnsetType = msgspec.UNSET
    latest: LatestProgress | msgspec.UnsetType = msgspec.UNSET
    #: With `latest`, a number for each pane of this save that changes whenever the pane does.
    revisions: dict[str, int] | msgspec.UnsetType = msgspec.UNSET

    @property
    def accepted(self) -> int:
        """How many good points have been read."""
        late = self.window.late if self.window else 0
        return late + (self.latest.updates if self.latest else self.points)

    def pane_revisions(self) -> dict[str, int]:
        """For the panes that a later save may share. A window's pane changes only by growing."""
        panes = self.window.panes if self.window else {}
        return self.revisions or {str(number): each.points for number, each in panes.items()}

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
    """The last record of a save. It lists the parts, which are all stored before it is."""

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


def fingerprint(stream: StreamSettings) -> dict[str, Any]:
    """The settings that shape a summary, by name and as JSON has them.

    Those that are not set are left out, so that a release with new ones agrees with stored state.
    """
    names = asdict(stream.layout)
    names |= {name: getattr(stream, name) for name in ("cells", "max_k", "epsilon", "diverse")}
    if window := stream.time_window:
        names |= {"window": window.length / SECOND, "panes": window.panes}
        names |= {"window_end": stream.window_end}
    if stream.epsilon is not None:  # Its rule sizes the cells for the default question.
        names |= stream.question.to_dict() | {"time_limit": None, "effort": None}
    return {name: value for name, value in json.loads(json.dumps(names)).items() if _is_set(value)}


def require_same(stored: Mapping[str, Any], current: Mapping[str, Any]) -> None:
    """Raise a `FormatError` that names a setting which differs."""
    for name in {**current, **stored}:
        if name not in _FREE_TO_CHANGE and stored.get(name) != current.get(name):
            was, now = (_show(settings.get(name)) for settings in (stored, current))
            raise FormatError(f"It was made when {name} was {was}, and now that is {now}.")


def explain_unusable(kind: str, stream: str, partition: int, error: FormatError) -> str:
    """The sentence for a checkpoint or snapshot that cannot be used, with the way out."""
    cause = str(error).rstrip(".")
    return (
        f"The {kind} of {stream}, partition {partition}, cannot be used: {cause[0].lower()}"
        f"{cause[1:]}; `kcenter reset {stream}` forgets it and reads the topic again."
    )


def _is_set(value: Any) -> bool:
    return value is not None and value != [] and value != {}


def _show(value: Any) -> str:
    return "not set" if value is None else shorten(json.dumps(value, ensure_ascii=False))
