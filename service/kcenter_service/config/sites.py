"""The candidate sites that a stream's settings name."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass

import numpy as np

from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.metrics.resolve import resolve
from kcenter.sites import CandidateSites
from kcenter_service.config.streams import StreamSettings
from kcenter_service.files.sites import read_sites

_CHECKSUM_DIGITS = 16


@dataclass(frozen=True)
class StreamSites:
    """The sites as one reading of the file gave them."""

    #: For a replay's process, to which it is pickled.
    batch: Batch
    checked: CandidateSites
    #: Equal for the same sites with the same columns, on any solver.
    checksum: str
    #: Sentences on how many there are, and on what was detected in the file.
    description: str


def load_sites(stream: StreamSettings) -> StreamSites:
    """Read the stream's file. A bad row is an error, as no bound would hold for a lost site."""
    assert stream.sites is not None
    notes: list[str] = []
    try:
        batch = read_sites(stream.sites, stream.center_layout, strict=True, on_note=notes.append)
        checked = CandidateSites.of(batch, resolve(stream.layout.metric))
    except (InputError, OSError) as error:
        raise InputError(f"streams.{stream.name}.sites cannot be used. {error}") from None
    assert checked is not None
    content = json.dumps(batch, default=_as_json).encode()
    checksum = hashlib.sha256(content).hexdigest()[:_CHECKSUM_DIGITS]
    read = f"The stream {stream.name} has {len(checked.points):,} sites from {stream.sites}."
    return StreamSites(batch, checked, checksum, " ".join([read, *notes]))


def _as_json(part: object) -> object:
    """For a batch, its labels and its arrays."""
    if isinstance(part, np.ndarray):
        return hashlib.sha256(part.tobytes()).hexdigest()
    return vars(part)
