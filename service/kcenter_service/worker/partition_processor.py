"""Counting one partition's records into its state, and saving that state.

The offset in a checkpoint is the only one that counts; the consumer group's is never read. So a
record is committed in this order, and a crash at any step only makes the next owner read it again:

1. Its rejected points are written to the topic of rejects, and acknowledged.
2. Its other points join the summaries and the offset moves past it, in one step.
3. A checkpoint stores the summaries and the offset as one save.

A snapshot is a smaller copy for the solvers. It is written more often, and never restored from.
"""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from kcenter_service.config import Settings
from kcenter_service.kafka.cluster import TopicState
from kcenter_service.kafka.failures import Stop, StoppedError
from kcenter_service.kafka.manifest import Lineage
from kcenter_service.kafka.saves import CHECKPOINT_RATE, NO_SAVE, SNAPSHOT_RATE, Writer
from kcenter_service.kafka.stops import Trouble
from kcenter_service.kafka.truncation import TruncationCheck
from kcenter_service.records.decode import Decoder
from kcenter_service.records.decoded import Decoded
from kcenter_service.records.points import WeightAllowance
from kcenter_service.runtime.monitoring import age
from kcenter_service.worker import metrics
from kcenter_service.worker.latest_state import LatestState
from kcenter_service.worker.partition_state import PartitionState, Revisions, SaveContent
from kcenter_service.worker.stream_writer import SaveKind, StreamWriter
from kcenter_service.worker.transport import Fetch

T = TypeVar("T")

log = logging.getLogger(__name__)

_RATES: dict[SaveKind, int] = {"checkpoint": CHECKPOINT_RATE, "snapshot": SNAPSHOT_RATE}


@dataclass
class PartitionProcessor:
    """The consumer and the saver of one partition, from one rebalance to the next."""

    settings: Settings
    stream: str
    partition: int
    lineage: Lineage
    state: PartitionState
    decoder: Decoder
    stream_writer: StreamWriter
    checkpoints: Writer
    #: The one thread that touches `state`. It keeps the event loop free.
    thread: Executor
    #: The size of the latest checkpoint, and when it was written.
    last_checkpoint: tuple[int, float] | None
    truncation: TruncationCheck
    #: If we began at the partition's start, where it ended then.
    first_reading_end: int
    #: Decoded records, their end and their epoch, while their rejects are not yet stored.
    uncounted: tuple[Decoded, int, int | None] | None = field(default=None, init=False)
    _save_troubles: dict[SaveKind, Trouble] = field(
        default_factory=lambda: {kind: Trouble() for kind in _RATES}, init=False
    )
    _snapshots: Writer | None = field(default=None, init=False)
    #: For each kind of save, when its rate allows the next.
    _allowed_at: dict[SaveKind, float] = field(
        default_factory=lambda: dict.fromkeys(_RATES, 0.0), init=False
    )
    _saves_lost: bool = field(default=False, init=False)
    _released: bool = field(default=False, init=False)

    @property
    def why_not_saving(self) -> Stop | None:
        return next(filter(None, (each.lasting for each in self._save_troubles.values())), None)

    def lag(self, ends: tuple[int, ...]) -> int:
        """How many offsets are unread, given where the topic's partitions end."""
        end = ends[self.partition] if self.partition < len(ends) else 0
        return max(0, end - self.state.progress.offset)

    async def consume(self, fetch: Fetch) -> None:
        """Count the records of `fetch` from our offset on. It must not start after that offset.

        After a `StoppedError` it must be given no other fetch.
        """
        offset = self.state.progress.offset
        if fetch.end <= offset:
            return
        if fetch.epoch not in (None, self.state.progress.epoch):
            # Now or never, since counting these records replaces the epoch that we know.
            await self.require_whole_log()
        records = fetch.records
        if fetch.start < offset:
            records = [record for record in records if record[0] >= offset]
        allowance = WeightAllowance(self.state.weight)
        timing = self.state.timing(fetch.timestamps_by_offset)
        keys = fetch.keys_by_offset() if self.state.progress.latest else None
        portions = self.decoder.portions(self.partition, records, allowance, timing, keys)
        while offset < fetch.end and not self._released:
            decoded, offset = await self._on_thread(next, portions, (Decoded(), fetch.end))
            if not records or offset > records[-1][0]:
                offset = fetch.end
            self.uncounted = decoded, offset, fetch.epoch
            await self.count()
        metrics.RECORDS.labels(self.stream).inc(len(records))

    async def count(self) -> bool:
        """Store the rejects of `uncounted`, and then add its points. It may be called again."""
        if self.uncounted:
            decoded, end, epoch = self.uncounted
            # In this order, no save counts a reject that was lost.
            await self._counted_as_write(self.stream_writer.write_rejects(decoded.rejects))
            self.uncounted = None
            added = await self._on_thread(self.state.add, decoded, end, epoch)
            metrics.POINTS.labels(self.stream).inc(added)
            for reject in decoded.rejects:
                metrics.REJECTS.labels(self.stream, reject.cause).inc(reject.count)
        return True

    def may_miss_deletes(self, fetch: Fetch, topic_state: TopicState) -> bool:
        """Whether compaction has overtaken us, and has had time to remove tombstones too.

        Their keys would stay live for ever. A first reading is trusted, or it might never end.
        """
        progress = self.state.progress
        if not (fetch.has_gap and progress.latest and progress.points):
            return False
        is_late = age(progress.latest.synced_at) > topic_state.tombstone_seconds
        return is_late and fetch.end > progress.offset >= self.first_reading_end

    async def note_caught_up(self, partitions: int) -> None:
        if isinstance(self.state, LatestState):
            await self._on_thread(self.state.note_caught_up, partitions)

    async def require_whole_log(self) -> None:
        """Raise a `StoppedError` if the topic has lost records that are counted."""
        if stop := await self.truncation.run(self.state.progress):
            raise StoppedError(stop.kind, stop.message)

    async def keep_saving(self) -> None:
        """Write checkpoints and snapshots whenever the state has changed, until cancelled."""
        intervals = self.settings.worker
        checkpoint_due = time.monotonic() + intervals.checkpoint_interval

        async def checkpoint() -> None:
            nonlocal checkpoint_due
            if await self._checkpoint():
                checkpoint_due = time.monotonic() + intervals.checkpoint_interval

        while True:
            self._forget_lost_saves()
            if self.state.progress.window:
                await self._on_thread(self.state.expire)
            is_due = time.monotonic() >= max(checkpoint_due, self._allowed_at["checkpoint"])
            # The first is due at once: it notes where the summary began, so that `missed` can tell.
            if self.checkpoints.offset == NO_SAVE or is_due:
                await self._try_save("checkpoint", checkpoint())
            await self._try_save("snapshot", self._snapshot())
            pause = self._allowed_at["snapshot"] - time.monotonic()
            await asyncio.sleep(max(intervals.snapshot_interval, pause, self.state.rest_seconds))

    def save_again(self) -> None:
        """Write both saves anew, after any that is under way."""
        self._saves_lost = True

    async def release(self, timeout: float) -> None:
        """Save one last time. If that fails, the next owner reads more records again."""
        self._released = True
        self._forget_lost_saves()

        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._try_save("checkpoint", self._checkpoint())
                await self._try_save("snapshot", self._snapshot())

    def _forget_lost_saves(self) -> None:
        if self._saves_lost:
            self._saves_lost, self._snapshots = False, None
            self.checkpoints.forget()

    async def _checkpoint(self) -> bool:
        """Write a checkpoint if the state has changed, and say whether it had."""
        size = await self._save("checkpoint", self.checkpoints, self.state.checkpoint)
        if size is not None:
            self.last_checkpoint = size, time.time()
        return size is not None

    async def _snapshot(self) -> None:
        if self._snapshots is None:
            self._snapshots = await self.stream_writer.snapshot_writer(self.lineage, self.partition)
        await self._save("snapshot", self._snapshots, self.state.snapshot)

    async def _save(
        self, kind: SaveKind, writer: Writer, serialize: Callable[[Revisions], SaveContent | None]
    ) -> int | None:
        """Write a save if the state has changed, and give its whole size."""
        if not writer.is_behind(self.state.progress):
            return None
        with metrics.SAVE_SECONDS.labels(self.stream, kind).time():
            if (content := await self._on_thread(serialize, writer.reusable_panes())) is None:
                return None
            sent = sum(len(pane or b"") for pane in content[1].values())
            # Noted first, since a write that fails is traffic too.
            self._allowed_at[kind] = time.monotonic() + sent / _RATES[kind]
            size = await writer.write(*content, await self.stream_writer.part_bytes(kind))
        metrics.SAVED_BYTES.labels(self.stream, kind).inc(sent)
        return size

    async def _try_save(self, kind: SaveKind, save: Awaitable[object]) -> None:
        """A failure is only noted, since the next save makes up for it."""
        trouble = self._save_troubles[kind]
        try:
            await self._counted_as_write(save)
        except StoppedError as error:
            if trouble.latest is None:
                name = f"{kind} of {self.stream}, partition {self.partition}"
                log.warning("A %s, was not saved. %s", name, error)
            trouble.note(error.stop)
        else:
            trouble.note(None)

    async def _counted_as_write(self, write: Awaitable[object]) -> None:
        try:
            await write
        except StoppedError:
            metrics.FAILED_WRITES.labels(self.stream).inc()
            raise

    async def _on_thread(self, work: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self.thread, work, *arguments)
