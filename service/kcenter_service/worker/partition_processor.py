"""A partition while this worker holds it: counting its records, and saving the count."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, TypeVar

from kcenter_service.config import Settings
from kcenter_service.kafka import clients
from kcenter_service.kafka.manifest import Lineage
from kcenter_service.kafka.saves import CHECKPOINT_RATE, NOTHING, SNAPSHOT_RATE, Writer
from kcenter_service.records.allowance import Allowance
from kcenter_service.records.decode import Decoder
from kcenter_service.records.portion import Decoded
from kcenter_service.worker import metrics
from kcenter_service.worker.partition_state import Capture, Held, PartitionState
from kcenter_service.worker.stream_writer import StreamWriter
from kcenter_service.worker.transport import Fetch

T = TypeVar("T")

log = logging.getLogger(__name__)

_RATES = {"checkpoint": CHECKPOINT_RATE, "snapshot": SNAPSHOT_RATE}


@dataclass
class PartitionProcessor:
    """It lasts from one rebalance to the next."""

    settings: Settings
    stream: str
    partition: int
    lineage: Lineage
    tally: PartitionState
    decoder: Decoder
    outlet: StreamWriter
    checkpoints: Writer
    #: The one thread that touches `tally`. It keeps the event loop free.
    thread: Executor
    #: The size of the latest checkpoint, and when it was written.
    checkpointed: tuple[int, float] | None
    _snapshots: Writer | None = field(default=None, init=False)
    #: For each kind of save, when its rate allows the next.
    _allowed_at: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(_RATES, 0.0), init=False
    )
    _saves_lost: bool = field(default=False, init=False)
    _released: bool = field(default=False, init=False)

    def lag(self, ends: tuple[int, ...]) -> int:
        """How many offsets are unread, given where the topic's partitions end."""
        end = ends[self.partition] if self.partition < len(ends) else 0
        return max(0, end - self.tally.progress.offset)

    async def consume(self, fetch: Fetch) -> None:
        """Count the records of `fetch` from our offset on. It must not start after that offset."""
        offset = self.tally.progress.offset
        if fetch.end <= offset:
            return
        records = fetch.records
        if fetch.start < offset:
            records = [record for record in records if record[0] >= offset]
        allowance, timing = Allowance(self.tally.weight), self.tally.timing(fetch.stamps)
        portions = self.decoder.portions(self.partition, records, allowance, timing)
        while offset < fetch.end:
            decoded, offset = await self._on_thread(next, portions, (Decoded(), fetch.end))
            if not records or offset > records[-1][0]:
                offset = fetch.end
            if not await self._count(decoded, offset):
                return
        metrics.RECORDS.labels(self.stream).inc(len(records))

    async def _count(self, decoded: Decoded, end: int) -> bool:
        """False if the partition was released first."""
        # Rejects are stored before they are counted, so no save counts one that was lost.
        while decoded.rejects and not await self._attempt(self.outlet.reject(decoded.rejects)):
            await asyncio.sleep(1)
            if self._released:
                return False
        before = self.tally.progress.points
        await self._on_thread(self.tally.add, decoded, end)
        metrics.POINTS.labels(self.stream).inc(self.tally.progress.points - before)
        for reject in decoded.rejects:
            metrics.REJECTS.labels(self.stream, reject.cause).inc(reject.count)
        return True

    async def keep_saving(self) -> None:
        """Write checkpoints and snapshots while there is news, until cancelled."""
        pace = self.settings.worker
        checkpoint_due = time.monotonic() + pace.checkpoint_interval

        async def checkpoint() -> None:
            nonlocal checkpoint_due
            if await self._checkpoint():
                checkpoint_due = time.monotonic() + pace.checkpoint_interval

        while True:
            self._forget_lost_saves()
            if self.tally.progress.window:
                await self._on_thread(self.tally.expire)
            is_due = time.monotonic() >= max(checkpoint_due, self._allowed_at["checkpoint"])
            # The first is due at once: it notes where the summary began, so that `missed` can tell.
            if self.checkpoints.offset == NOTHING or is_due:
                await self._attempt(checkpoint())
            await self._attempt(self._snapshot())
            pause = self._allowed_at["snapshot"] - time.monotonic()
            await asyncio.sleep(max(pace.snapshot_interval, pause))

    def save_again(self) -> None:
        """Write both saves anew, after any that is under way."""
        self._saves_lost = True

    async def release(self, patience: float) -> None:
        """Save one last time. If that fails, the next owner reads more records again."""
        self._released = True
        self._forget_lost_saves()

        async def save() -> None:
            async with asyncio.timeout(patience):
                await self._checkpoint()
                await self._snapshot()

        await self._attempt(save())

    def _forget_lost_saves(self) -> None:
        if self._saves_lost:
            self._saves_lost, self._snapshots = False, None
            self.checkpoints.forget()

    async def _checkpoint(self) -> bool:
        """Whether one was written."""
        size = await self._save("checkpoint", self.checkpoints, self.tally.checkpoint)
        if size is not None:
            self.checkpointed = size, time.time()
        return size is not None

    async def _snapshot(self) -> None:
        if self._snapshots is None:
            self._snapshots = await self.outlet.snapshots(self.lineage, self.partition)
        await self._save("snapshot", self._snapshots, self.tally.snapshot)

    async def _save(
        self, kind: str, writer: Writer, capture: Callable[[Held], Capture | None]
    ) -> int | None:
        """Write a save if there is news, and give its whole size."""
        if not writer.is_behind(self.tally.progress):
            return None
        with metrics.SAVE_SECONDS.labels(self.stream, kind).time():
            if (captured := await self._on_thread(capture, writer.held())) is None:
                return None
            sent = sum(len(content or b"") for content in captured[1].values())
            # Noted first, since a write that fails is traffic too.
            self._allowed_at[kind] = time.monotonic() + sent / _RATES[kind]
            size = await writer.write(*captured)
        metrics.SAVED_BYTES.labels(self.stream, kind).inc(sent)
        return size

    async def _attempt(self, write: Awaitable[None]) -> bool:
        try:
            await write
        except clients.OUTAGES as error:
            cause = clients.explain(self.settings.kafka, error)
            log.warning(
                "A write for %s, partition %d, failed. %s", self.stream, self.partition, cause
            )
            metrics.FAILED_WRITES.labels(self.stream).inc()
            return False
        return True

    async def _on_thread(self, work: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self.thread, work, *arguments)
