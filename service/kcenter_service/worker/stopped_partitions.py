"""The partitions of one stream that a worker owns and cannot go on with.

Each comes with a test of whether its cause is gone. The way back is always a rebalance, which
restores every partition from its checkpoint.
"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass

from kcenter_service.kafka.failures import Stop, StoppedError
from kcenter_service.kafka.stops import Trouble
from kcenter_service.records.flaws import Flaw
from kcenter_service.registry.errors import RegistryError

#: Whether the cause is gone. It may raise a `StoppedError` with the cause as it is now.
IsOver = Callable[[], Awaitable[bool]]

#: Where only another try can tell. A rebalance pauses the other streams too, so tries are rare.
RETRY_SECONDS = 30
_UNAVAILABLE_RETRY_SECONDS = 3


@dataclass
class _Stopped:
    trouble: Trouble
    is_over: IsOver
    #: The offset that could not be got past, if reading had begun.
    offset: int | None


class StoppedPartitions:
    """From one rebalance to the next."""

    def __init__(self) -> None:
        self._stopped: dict[int, _Stopped] = {}
        #: Those that were stopped before the rebalance, and have yet to show that they can go on.
        self._retried: dict[int, _Stopped] = {}

    def __contains__(self, partition: int) -> bool:
        return partition in self._stopped

    def add(
        self, partition: int, stop: Stop, offset: int | None = None, is_over: IsOver | None = None
    ) -> None:
        """Stop a partition, by default until it is time for another try."""
        if partition not in self._stopped:
            earlier = self._retried.pop(partition, None)
            trouble = earlier.trouble if earlier else Trouble()
            trouble.note(stop)
            self._stopped[partition] = _Stopped(trouble, is_over or _after_a_pause(stop), offset)

    def follow_on(self, earlier: StoppedPartitions) -> None:
        """Go on reporting the stops of the same lineage, so that a try does not hide them."""
        self._retried = {
            partition: each
            for partition, each in (earlier._retried | earlier._stopped).items()
            if each.offset is not None and partition not in self._stopped
        }

    def confirm(self, is_past: Callable[[int, int], bool]) -> None:
        """Forget the retried partitions of which `is_past(partition, offset)` holds."""
        for partition, each in list(self._retried.items()):
            if each.offset is None or is_past(partition, each.offset):
                del self._retried[partition]

    def stops(self) -> dict[int, Stop]:
        """The causes that have lasted."""
        lasting = {at: each.trouble.lasting for at, each in (self._retried | self._stopped).items()}
        return {partition: stop for partition, stop in lasting.items() if stop}

    async def any_is_over(self) -> bool:
        return any(await asyncio.gather(*map(_is_over, self._stopped.values())))


async def at_once() -> bool:
    return True


async def never() -> bool:
    return False


async def has_schema(retry: Callable[[], object]) -> bool:
    try:
        with suppress(Flaw):
            await asyncio.to_thread(retry)
    except RegistryError as error:
        raise StoppedError("registry", str(error)) from error
    return True


async def _is_over(stopped: _Stopped) -> bool:
    try:
        return await stopped.is_over()
    except StoppedError as error:
        stopped.trouble.note(error.stop)
        return False


def _after_a_pause(stop: Stop) -> IsOver:
    pause = _UNAVAILABLE_RETRY_SECONDS if stop.kind == "unavailable" else RETRY_SECONDS
    due = time.monotonic() + pause

    async def is_due() -> bool:
        # Lost records do not come back. A reset begins a new lineage, which is noticed elsewhere.
        return stop.kind != "log_truncated" and time.monotonic() >= due

    return is_due
