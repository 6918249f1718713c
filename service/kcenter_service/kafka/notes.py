"""Stop notes, by which a worker tells the solvers why it cannot go on with a stream.

A note is a record in partition 0 of the stream's snapshots. The worker writes it again every few
seconds while the cause lasts, and then deletes it. So the note of a worker that was killed expires.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import suppress

import msgspec

from kcenter_service.kafka.failures import Stop, StopKind
from kcenter_service.runtime.monitoring import age

PARTITION = 0
REPEAT_SECONDS = 2
_EXPIRY_SECONDS = 10
_PREFIX = b"stopped/"


class _Note(msgspec.Struct):
    kind: StopKind
    message: str
    #: A reset ends the stops of earlier generations. `None` if the worker could not find out.
    generation: int | None
    written_at: float


def key_of(partition: int | None) -> bytes:
    """The key of the note on a partition, or with `None`, on the whole stream."""
    return _PREFIX + (b"all" if partition is None else b"%d" % partition)


def encode(stop: Stop, generation: int | None) -> bytes:
    return msgspec.json.encode(_Note(stop.kind, stop.message, generation, time.time()))


class NoteReader:
    """The notes of one stream, each with the time at which it was last renewed."""

    def __init__(self) -> None:
        self._notes: dict[bytes, tuple[_Note, float]] = {}

    def update(self, records: Mapping[bytes, bytes], *, just_written: bool) -> None:
        """Take the notes among a partition's live records.

        The writer's clock is trusted only for those that we did not see arrive.
        """
        notes = {}
        for key in sorted(key for key in records if key.startswith(_PREFIX)):
            with suppress(msgspec.DecodeError):
                note = msgspec.json.decode(records[key], type=_Note)
                known = self._notes.get(key)
                renewed = time.monotonic() - (0 if just_written else age(note.written_at))
                notes[key] = known if known and known[0] == note else (note, renewed)
        self._notes = notes

    def stop(self, generation: int) -> Stop | None:
        """What a worker says now of that generation of the stream."""
        for note, renewed in self._notes.values():
            is_recent = time.monotonic() - renewed < _EXPIRY_SECONDS
            if is_recent and note.generation in (generation, None):
                return Stop(note.kind, note.message)
        return None
