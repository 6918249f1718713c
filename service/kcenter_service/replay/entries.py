"""Jobs as records of a compacted topic. docs/formats.md describes them.

An order and an outcome are each an entry: parts, and then a head that stands for the whole.
No entry's key is written twice, so solvers need no lock: a job's first outcome is its outcome.
"""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from typing import TypeVar

import msgspec

from kcenter.errors import FormatError
from kcenter_service.kafka import saves
from kcenter_service.kafka.manifest import Pane
from kcenter_service.replay.job import JobOutcome, JobProgress, Order, ReplayJob, failure

T = TypeVar("T")
Records = Mapping[bytes, bytes]

VERSION = 1


class _Format(msgspec.Struct):
    format: int


class _Head(_Format):
    content: Pane


class _Pulse(_Format):
    progress: JobProgress
    #: Makes each pulse differ from the last, so that a job that computes is seen to be alive.
    nonce: str


def order_key(job_id: str) -> bytes:
    return f"{job_id}/order".encode()


def job_of(key: bytes) -> str:
    return key.partition(b"/")[0].decode(errors="replace")


def of_order(order: Order) -> list[Records]:
    """The records to send, each step after the one before is acknowledged."""
    return _entry(order_key(order.id).decode(), "order", order)


def of_outcome(job_id: str, outcome: JobOutcome) -> list[Records]:
    return _entry(f"{job_id}/outcome/{secrets.token_hex(8)}", "outcome", outcome)


def of_progress(job_id: str, progress: JobProgress) -> list[Records]:
    pulse = _Pulse(VERSION, progress, secrets.token_hex(4))
    return [{f"{job_id}/progress".encode(): msgspec.json.encode(pulse)}]


def read_job(job_id: str, records: Records, known: ReplayJob | None = None) -> ReplayJob | None:
    """The job in its `records`, which are in the topic's order. `known` spares decoding again.

    Raises `FormatError` if its order cannot be read.
    """
    if order_key(job_id) not in records:
        return None
    order = known.order if known else _open(order_key(job_id), records, Order)
    progress, outcome = JobProgress(), known.outcome if known else None
    prefix = f"{job_id}/outcome/".encode()
    heads = (key for key in records if key.startswith(prefix) and key.count(b"/") == 2)
    try:
        if outcome is None and (first := next(heads, None)):
            outcome = _open(first, records, JobOutcome)
    except FormatError as error:
        outcome = failure("internal", f"The replay's outcome cannot be read. {error}")
    if pulse := records.get(f"{job_id}/progress".encode()):
        progress = _versioned(pulse, _Pulse).progress
    return ReplayJob(order, progress, outcome)


def _entry(key: str, name: str, content: msgspec.Struct) -> list[Records]:
    pane, parts = saves.cut(name, key, msgspec.json.encode(content))
    return [parts, {key.encode(): msgspec.json.encode(_Head(VERSION, pane))}]


def _open(key: bytes, records: Records, kind: type[T]) -> T:
    pane = _versioned(records[key], _Head).content
    try:
        content = saves.join(pane, records)
    except (KeyError, FormatError):
        raise FormatError("Its records are damaged.") from None
    return _decode(content, kind)


def _versioned(raw: bytes, kind: type[T]) -> T:
    if (version := _decode(raw, _Format).format) > VERSION:
        raise FormatError(f"It has format {version}, from a later release of kcenter.")
    return _decode(raw, kind)


def _decode(raw: bytes, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(raw, type=kind)
    except msgspec.DecodeError:
        raise FormatError("Its records are damaged.") from None
