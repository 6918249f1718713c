"""Asking Kafka about topics: which exist, who leads their partitions, and what we may do."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient

from kcenter.errors import KCenterError
from kcenter_service.kafka.failures import StoppedError, forbidden
from kcenter_service.kafka.protocol import DescribeTopics

Operation = Literal["Read", "Write", "Describe"]
#: Each operation's bit in a topic's authorized operations.
_BITS: dict[Operation, int] = {"Read": 3, "Write": 4, "Describe": 8}
_NO_LEADER = -1


@dataclass(frozen=True)
class TopicInfo:
    """A topic at one moment."""

    name: str
    #: Only this tells a topic from an earlier one of the same name.
    id: str
    #: For each partition, the broker that leads it, and a number that rises with each election.
    leaders: tuple[int, ...]
    epochs: tuple[int, ...]
    #: A bit for each operation that we are allowed. It is not positive if the broker does not say.
    operations: int

    @property
    def partitions(self) -> int:
        return len(self.leaders)

    def allows(self, operation: Operation) -> bool:
        return self.operations <= 0 or bool(self.operations >> _BITS[operation] & 1)

    def require(self, *operations: Operation) -> None:
        """Raise a `StoppedError` if an ACL is missing."""
        if lacking := [each for each in operations if not self.allows(each)]:
            raise forbidden(" and ".join(lacking), self.name)

    def require_leaders(self) -> None:
        if _NO_LEADER in self.leaders:
            raise StoppedError(
                "unavailable",
                f"Partition {self.leaders.index(_NO_LEADER)} of {self.name} has no leader; "
                "bring back a broker that holds it.",
            )


@dataclass(frozen=True)
class Described:
    """What Kafka said of some topics."""

    existing: dict[str, TopicInfo]
    #: Those that we may not describe. Kafka does not say whether they exist.
    hidden: frozenset[str]

    def get(self, name: str) -> TopicInfo | None:
        """The topic if it exists, or a `StoppedError` if it is hidden."""
        if name in self.hidden:
            raise forbidden("Describe", name)
        return self.existing.get(name)


async def describe(admin: AIOKafkaAdminClient, names: Iterable[str]) -> Described:
    """Ask about `names`. That creates none of them, whatever the broker's settings."""
    try:
        response = await ask_any_broker(admin, DescribeTopics(sorted(set(names))))
    except NotImplementedError:
        raise KCenterError("kcenter needs Kafka 2.8 or later, which gives topics an id.") from None
    existing, hidden = {}, set()
    for code, name, topic_id, _, partitions, operations, _ in response.topics:
        if code == 0:
            in_order = sorted(partition[1:4] for partition in partitions)
            leaders, epochs = (tuple(each[field] for each in in_order) for field in (1, 2))
            existing[name] = TopicInfo(name, topic_id.hex(), leaders, epochs, operations)
        elif code == errors.TopicAuthorizationFailedError.errno:
            hidden.add(name)
        elif code != errors.UnknownTopicOrPartitionError.errno:
            raise errors.for_code(code)(name)
    return Described(existing, frozenset(hidden))


async def ask_any_broker(admin: AIOKafkaAdminClient, request: Any) -> Any:
    """Try each broker in turn. aiokafka would try one at random, from an outdated list."""
    client = admin._client
    nodes = sorted(broker.nodeId for broker in client.cluster.brokers())
    # The same one while it answers, since two may differ about a topic that has just changed.
    for node in nodes:
        try:
            return await admin._send_request(request, node)
        except (errors.KafkaError, OSError, asyncio.CancelledError) as error:
            client.force_metadata_update()
            if node == nodes[-1] or isinstance(error, asyncio.CancelledError):
                raise
    raise errors.KafkaConnectionError
