"""What any solver does for the jobs of all: failing abandoned ones, and deleting old ones."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Container, Iterator

from kcenter_service.kafka.clients import UnavailableError
from kcenter_service.replay import entries
from kcenter_service.replay.job import failure
from kcenter_service.replay.store import Store

#: A solver writes a job's progress every second. After this long without any, it is taken for dead.
SILENCE_SECONDS = 15
KEPT_BYTES = 256 * 2**20


async def keep_up(store: Store, kept: int, ours: Container[str]) -> None:
    """Tend the store until cancelled. `ours` has the jobs that this solver runs."""
    listening_since = time.monotonic()
    while True:
        await asyncio.sleep(1)
        try:
            for job_id in list(_surplus(store, kept)):
                await store.delete(job_id)
            if not _unfinished(store, ours):
                continue
            # Silence counts only while we ourselves can hear.
            now = time.monotonic()
            await store.catch_up()
            for job_id in _unfinished(store, ours):
                heard = max(listening_since, store.changed_at.get(job_id, now))
                if now - heard > SILENCE_SECONDS:
                    await _give_up(store, job_id)
        except UnavailableError:
            listening_since = time.monotonic()


def _unfinished(store: Store, ours: Container[str]) -> list[str]:
    ended = {job_id for job_id, job in store.jobs.items() if job.outcome}
    others = store.records.keys() - ended - store.refusals.keys()
    return [job_id for job_id in others if job_id not in ours]


async def _give_up(store: Store, job_id: str) -> None:
    if job_id not in store.jobs:  # Records with no order, which a crash left behind.
        await store.delete(job_id)
        return
    error = f"The solver that ran this replay has been silent for {SILENCE_SECONDS} seconds."
    await store.write(entries.of_outcome(job_id, failure("solver_stopped", error)))


def _surplus(store: Store, kept: int) -> Iterator[str]:
    """The jobs that ended first. A long job is not the oldest just because it began early."""
    ends = {job_id: job.outcome.ended_at for job_id, job in store.jobs.items() if job.outcome}
    size = 0
    for rank, job_id in enumerate(sorted(ends, key=ends.__getitem__, reverse=True)):
        size += sum(map(len, store.records[job_id].values()))
        if rank >= kept or size > KEPT_BYTES:
            yield job_id
