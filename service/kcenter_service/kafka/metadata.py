"""A Metadata request that returns topic ids, which aiokafka's own versions predate.

Only the id tells a topic from an earlier one of the same name.
"""

from __future__ import annotations

import asyncio
from dataclasses import dataclass
from io import BytesIO
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaConnectionError, KafkaError, UnknownTopicOrPartitionError, for_code
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Schema,
    TaggedFields,
)

from kcenter.errors import KCenterError


@dataclass(frozen=True)
class TopicInfo:
    """The id and the number of partitions of a topic."""

    id: str
    partitions: int


async def describe(admin: AIOKafkaAdminClient, names: list[str]) -> dict[str, TopicInfo]:
    """Those of `names` that exist. Asking creates none, whatever the broker's settings."""
    try:
        response = await _ask_any_broker(admin, _Metadata(names))
    except NotImplementedError:
        raise KCenterError("kcenter needs Kafka 2.8 or later, which gives topics an id.") from None
    topics = {}
    for code, name, topic_id, _, partitions, *_ in response.topics:
        if code == 0:
            topics[name] = TopicInfo(topic_id.hex(), len(partitions))
        elif code != UnknownTopicOrPartitionError.errno:
            raise for_code(code)(name)
    return topics


async def _ask_any_broker(admin: AIOKafkaAdminClient, request: _Metadata) -> Any:
    """Try each broker in turn. aiokafka would try one at random, from an outdated list."""
    client = admin._client
    nodes = sorted(broker.nodeId for broker in client.cluster.brokers())
    # The same one while it answers, since two may differ about a topic that has just changed.
    for node in nodes:
        try:
            return await admin._send_request(request, node)
        except (KafkaError, OSError, asyncio.CancelledError) as error:
            client.force_metadata_update()
            if node == nodes[-1] or isinstance(error, asyncio.CancelledError):
                raise
    raise KafkaConnectionError


class _Uuid:
    SIZE = 16

    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(_Uuid.SIZE)


_TEXT = CompactString("utf-8")
_TAGS = ("tags", TaggedFields)


class _ResponseV10(Response):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 10
    _BROKERS = CompactArray(
        ("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS
    )
    _PARTITIONS = CompactArray(
        ("error_code", Int16),
        ("partition", Int32),
        ("leader", Int32),
        ("leader_epoch", Int32),
        ("replicas", CompactArray(Int32)),
        ("in_sync", CompactArray(Int32)),
        ("offline", CompactArray(Int32)),
        _TAGS,
    )
    _TOPICS = CompactArray(
        ("error_code", Int16),
        ("name", _TEXT),
        ("topic_id", _Uuid),
        ("is_internal", Boolean),
        ("partitions", _PARTITIONS),
        ("operations", Int32),
        _TAGS,
    )
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", _BROKERS),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", _TOPICS),
        ("operations", Int32),
        _TAGS,
    )


class _RequestV10(RequestStruct):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 10
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _ResponseV10
    SCHEMA = Schema(
        ("topics", CompactArray(("topic_id", _Uuid), ("name", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_operations", Boolean),
        ("include_topic_operations", Boolean),
        _TAGS,
    )


class _Metadata(Request[_RequestV10]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, names: list[str]) -> None:
        self._names = names

    def build(self, version: Any) -> Any:
        return version(
            topics=[(bytes(_Uuid.SIZE), name, {}) for name in self._names],
            allow_auto_topic_creation=False,
            include_cluster_operations=False,
            include_topic_operations=False,
            tags={},
        )
