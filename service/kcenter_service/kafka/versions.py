"""The record of one version of a standing answer. docs/formats.md describes it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import msgspec

from kcenter.answer import Center
from kcenter_service.kafka.manifest import Lineage

FORMAT = 1


class Basis(msgspec.Struct, frozen=True):
    """What a solver needs besides the answer, to go on from it."""

    lineage: Lineage
    question: dict[str, Any]
    #: With a window, the pane of each center.
    panes: list[int] = []
    format: int = FORMAT
    #: The checksum of the sites that the centers are from, if they are not the stream's points.
    sites: str | None = None


class _Stored(msgspec.Struct):
    version: int
    centers: list[Center]
    offsets: dict[str, int]
    basis: Basis


@dataclass(frozen=True)
class Version:
    """Centers under a number, with the certificate that they had at first."""

    number: int
    centers: list[Center]
    basis: Basis
    #: The answer's JSON.
    body: dict[str, Any]

    def to_bytes(self) -> bytes:
        return msgspec.json.encode(self.body | {"basis": self.basis})

    @staticmethod
    def from_bytes(raw: bytes | None) -> Version | None:
        """`None` for a record that is none, or is from a later release."""
        try:
            stored, body = (
                msgspec.json.decode(raw or b"", type=_Stored),
                msgspec.json.decode(raw or b""),
            )
        except msgspec.DecodeError:
            return None
        del body["basis"]
        is_known = stored.basis.format <= FORMAT
        return Version(stored.version, stored.centers, stored.basis, body) if is_known else None
