"""The consumer's dealings with its group, which Faust leaves undone. They run on its thread."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from faust.types import TP

from kcenter_service.config import Settings
from kcenter_service.kafka.group import explain_group_error
from kcenter_service.kafka.stops import Trouble

log = logging.getLogger(__name__)

_POLL_SECONDS = 1
_COMMIT_SECONDS = 1
#: A group that still refuses us says so again well within this time.
_QUIET_SECONDS = 2.5


class GroupWatch:
    """Reads the group's errors, and commits offsets. Any thread may use its attributes."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.trouble = Trouble()
        #: Set if one of aiokafka's own tasks has ended, after which the consumer is of no use.
        self.failure: BaseException | None = None
        #: How far each partition's checkpoints reach. Only Kafka's own tools read the commit.
        self.checkpointed: Mapping[TP, int] = {}
        self._committed: object = None

    async def run(self, consumer: AIOKafkaConsumer) -> None:
        """Watch until cancelled, or until there is a `failure`."""
        coordinator, refused_at = consumer._coordinator, 0.0
        while self.failure is None:
            await asyncio.sleep(_POLL_SECONDS)
            for task in (coordinator._coordination_task, consumer._fetcher._fetch_task):
                if task.done() and not consumer._closed:
                    self.failure = errors.KafkaError("the consumer has ended")
                    return
            try:
                # aiokafka does not try to join again until somebody has read its error.
                coordinator.check_errors()
            except errors.KafkaError as error:
                refused_at = time.monotonic()
                self.trouble.note(explain_group_error(self._settings, error))
                coordinator.request_rejoin()
            if time.monotonic() - refused_at > _QUIET_SECONDS:
                self.trouble.note(None)
            if self.trouble.latest or not consumer.assignment():
                # Nor does it join for a consumer that has not fetched for five minutes.
                with consumer._subscription.fetch_context():
                    pass
            await self.commit(consumer)

    async def commit(self, consumer: AIOKafkaConsumer) -> None:
        """Commit `checkpointed` if it has changed. Nothing depends on that, so it may fail."""
        coordinator: Any = consumer._coordinator
        ours = consumer.assignment()
        offsets = {TopicPartition(*at): end for at, end in self.checkpointed.items() if at in ours}
        commit = coordinator.generation, offsets
        if not offsets or commit == self._committed or coordinator._performed_join_prepare:
            return
        try:
            async with asyncio.timeout(_COMMIT_SECONDS):
                await consumer.commit(offsets)
            self._committed = commit
        except (errors.KafkaError, OSError) as error:
            log.debug("Cannot commit offsets: %r", error)
