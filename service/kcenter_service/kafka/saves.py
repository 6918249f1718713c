"""Saves of any size on a compacted topic. A checkpoint and a snapshot are each a save.

A save is some parts and then a manifest. Each key is written once and later deleted, and no two
writers share a key. So neither a crash, a late retry nor a worker that has lost its partition
can spoil a save that is whole. Each whole save is a true account of its partition up to its
offset, and readers take the one that reaches furthest.

With a window or `latest`, a save may name parts of the same writer's earlier saves, for the panes
that have not changed.
"""

from __future__ import annotations

import itertools
import secrets
import time
import zlib
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from kcenter.errors import FormatError
from kcenter_service.kafka.clients import RECORD_BYTES
from kcenter_service.kafka.manifest import Lineage, Manifest, Pane, Progress

#: Writes records to one partition, and returns when all are acknowledged. `None` deletes a key.
Send = Callable[[Mapping[bytes, bytes | None]], Awaitable[None]]

#: How far a partition with no save has got. Offset 0 is a save of an empty summary.
NO_SAVE = -1
#: Large saves of a partition are spaced out to these bytes a second: together, under 2 MB/s.
#: Snapshots have most of it, since `fresh` waits for them.
SNAPSHOT_RATE = 1_500_000
CHECKPOINT_RATE = 400_000

_MANIFEST = "manifest"
#: A frozen worker that resumes may delete its successor's parts, so none is relied on for ever.
_REUSE_SECONDS = 600


@dataclass(frozen=True)
class Save:
    """A whole save, with each pane's summary as bytes."""

    key: bytes
    manifest: Manifest
    panes: Mapping[str, bytes]

    @property
    def size(self) -> int:
        return sum(pane.size for pane in self.manifest.panes)


class _JoinedOnDemand(Mapping[str, bytes]):
    """A save's panes, joined from their parts when read, so that they are in memory only once."""

    def __init__(self, panes: Iterable[Pane], records: Mapping[bytes, bytes]) -> None:
        self._parts = {pane.name: _checked_parts(pane, records) for pane in panes}

    def __getitem__(self, name: str) -> bytes:
        return b"".join(self._parts[name])

    def __contains__(self, name: object) -> bool:
        return name in self._parts

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


def furthest(
    records: Mapping[bytes, bytes], lineage: Lineage, partition: int, beyond: int = NO_SAVE
) -> Save | None:
    """The whole save that reaches furthest, if that is past the offset `beyond`.

    Raises `FormatError` if a save of this lineage is damaged.
    """
    prefix, suffix = _prefix(lineage, partition).encode(), f"/{_MANIFEST}".encode()
    manifests = {
        key: Manifest.from_bytes(value)
        for key, value in records.items()
        if key.startswith(prefix) and key.endswith(suffix)
    }
    newer = [key for key in manifests if manifests[key].progress.offset > beyond]
    for key in sorted(newer, key=lambda key: (manifests[key].progress.offset, key), reverse=True):
        panes = manifests[key].panes
        if all(part in records for pane in panes for part in pane.part_keys()):
            return Save(key, manifests[key], _JoinedOnDemand(panes, records))
    if newer and beyond == NO_SAVE:
        raise FormatError("Some of its records are missing.")
    return None


def keys_of(keys: Iterable[bytes], partition: int) -> list[bytes]:
    """The keys that belong to a partition, in any lineage."""
    prefix = f"{partition}/".encode()
    return [key for key in keys if key.startswith(prefix)]


@dataclass(frozen=True)
class _StoredPane:
    """A pane of an earlier save, which a later one may name if it has not changed."""

    pane: Pane
    revision: int
    sent_at: float


class Writer:
    """The writer of one partition's checkpoints or snapshots, while one worker owns it."""

    def __init__(
        self,
        send: Send,
        lineage: Lineage,
        partition: int,
        fingerprint: dict[str, Any],
        inherited: Iterable[bytes],
        offset: int,
    ) -> None:
        """`inherited` are the keys that earlier writers left, and `offset` is how far they got."""
        self._send = send
        self._prefix = f"{_prefix(lineage, partition)}{secrets.token_hex(8)}"
        self._fingerprint = fingerprint
        self._serials = itertools.count()
        # A slow writer may find the keys of a later generation, and they are not its to delete.
        self._written = {key for key in inherited if _generation(key) <= lineage.generation}
        #: How far the furthest whole save reaches.
        self.offset = offset
        self._expired = 0
        #: Whether the topic is known to hold our last save and nothing older.
        self._is_clean = False
        self._reusable: dict[str, _StoredPane] = {}

    def is_behind(self, progress: Progress) -> bool:
        """Whether a save would reach further than the last, or drop a pane that has expired."""
        if (progress.window or progress.latest) and not self._is_clean:
            return progress.offset >= self.offset
        return (progress.offset, progress.expired) > (self.offset, self._expired)

    def forget(self) -> None:
        """Assume that nothing is stored, so that the next save is written in full."""
        self.offset, self._reusable = NO_SAVE, {}

    def reusable_panes(self) -> dict[str, int]:
        """Each stored pane's revision. One that is still at that need not be sent again."""
        since = time.monotonic() - _REUSE_SECONDS
        return {
            name: each.revision for name, each in self._reusable.items() if each.sent_at > since
        }

    async def write(
        self,
        progress: Progress,
        summaries: Mapping[str, bytes | None],
        part_bytes: int | None = None,
    ) -> int:
        """Replace every earlier save, and give this one's size. `None` stands for a reusable pane.

        Each step waits until Kafka has acknowledged the one before:

        1. Write the parts.
        2. Write the manifest. This commits the save.
        3. Delete the earlier saves, their manifests first.

        So a whole save exists wherever this fails, and it may be called again.
        """
        name = f"{self._prefix}/{next(self._serials)}"
        panes: dict[str, Pane] = {}
        parts: dict[bytes, bytes] = {}
        for pane_name, content in summaries.items():
            if content is None:
                panes[pane_name] = self._reusable[pane_name].pane
            else:
                panes[pane_name], pieces = cut(
                    pane_name, f"{name}/{pane_name}", content, part_bytes
                )
                parts |= pieces
        manifest = Manifest(progress, self._fingerprint, time.time(), tuple(panes.values()))
        manifest_key = f"{name}/{_MANIFEST}".encode()

        obsolete = self._written.difference(*(pane.part_keys() for pane in panes.values()))
        # Noted before they are sent, since a send that fails may have landed.
        self._written |= {*parts, manifest_key}
        self._is_clean = False
        await self._send(parts)
        await self._send({manifest_key: manifest.to_bytes()})
        self.offset, self._expired = progress.offset, progress.expired
        self._reusable = {
            name: self._reusable[name]
            if summaries[name] is None
            else _StoredPane(panes[name], revision, time.monotonic())
            for name, revision in progress.pane_revisions().items()
        }
        # Manifests go first, so that none outlives its parts.
        in_order = sorted(obsolete, key=lambda key: not key.endswith(_MANIFEST.encode()))
        await self._send(dict.fromkeys(in_order))
        self._written -= obsolete
        self._is_clean = True
        return sum(pane.size for pane in panes.values())


def _prefix(lineage: Lineage, partition: int) -> str:
    return f"{partition}/{lineage.generation}/{lineage.topic_id}/"


def _generation(key: bytes) -> int:
    field = key.split(b"/")[1]
    return int(field) if field.isdigit() else 0


def cut(
    name: str, key: str, content: bytes, part_bytes: int | None = None
) -> tuple[Pane, dict[bytes, bytes]]:
    """`content` as records of at most `part_bytes`, and the pane that lists them."""
    size = part_bytes or RECORD_BYTES
    pieces = [content[at : at + size] for at in range(0, len(content), size)]
    pane = Pane(name, key, len(pieces), len(content), zlib.crc32(content))
    return pane, dict(zip(pane.part_keys(), pieces, strict=True))


def join(pane: Pane, records: Mapping[bytes, bytes]) -> bytes:
    """What `cut` was given."""
    return b"".join(_checked_parts(pane, records))


def _checked_parts(pane: Pane, records: Mapping[bytes, bytes]) -> list[bytes]:
    parts, checksum = [records[key] for key in pane.part_keys()], 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    if sum(map(len, parts)) != pane.size or checksum != pane.crc32:
        raise FormatError("Its summary is damaged.")
    return parts
