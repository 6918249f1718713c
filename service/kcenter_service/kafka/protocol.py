"""The parts of Kafka's protocol that aiokafka predates, as Kafka's protocol guide has them."""

from __future__ import annotations

from collections.abc import Mapping
from io import BytesIO
from typing import Any

from aiokafka import errors
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import (
    Array,
    Boolean,
    CompactArray,
    CompactString,
    Int8,
    Int16,
    Int32,
    Int64,
    Schema,
    String,
    TaggedFields,
)

#: In requests about configuration, the kind of resource, and the operation that sets a value.
_TOPIC, _SET = 2, 0
#: The replica id of a client that is no broker, and the leader epoch that is not checked.
_CLIENT = _ANY_EPOCH = -1


class InvalidRecordError(errors.BrokerResponseError):  # type: ignore[misc]
    """A broker refused a record, as a compacted topic does one without a key."""

    errno = 87
    message = "INVALID_RECORD"


errors.kafka_errors[InvalidRecordError.errno] = InvalidRecordError


class _Uuid:
    SIZE = 16

    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(_Uuid.SIZE)


_TEXT = CompactString("utf-8")
_OLD_TEXT = String("utf-8")
_TAGS = ("tags", TaggedFields)


class _MetadataResponse(Response):  # type: ignore[misc]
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


class _MetadataStruct(RequestStruct):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 10
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _MetadataResponse
    SCHEMA = Schema(
        ("topics", CompactArray(("topic_id", _Uuid), ("name", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_operations", Boolean),
        ("include_topic_operations", Boolean),
        _TAGS,
    )


class DescribeTopics(Request[_MetadataStruct]):  # type: ignore[misc]
    """Metadata, in the first version that gives each topic's id."""

    API_KEY = 3

    def __init__(self, names: list[str]) -> None:
        self._names = names

    def build(self, version: Any) -> Any:
        return version(
            topics=[(bytes(_Uuid.SIZE), name, {}) for name in self._names],
            allow_auto_topic_creation=False,
            include_cluster_operations=False,
            include_topic_operations=True,
            tags={},
        )


class _EpochEndResponse(Response):  # type: ignore[misc]
    API_KEY = 23
    API_VERSION = 3
    _PARTITIONS = Array(
        ("error_code", Int16), ("partition", Int32), ("epoch", Int32), ("end_offset", Int64)
    )
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("topics", Array(("name", _OLD_TEXT), ("partitions", _PARTITIONS))),
    )


class _EpochEndStruct(RequestStruct):  # type: ignore[misc]
    API_KEY = 23
    API_VERSION = 3
    RESPONSE_TYPE = _EpochEndResponse
    _PARTITIONS = Array(("partition", Int32), ("current_epoch", Int32), ("epoch", Int32))
    SCHEMA = Schema(
        ("replica_id", Int32), ("topics", Array(("name", _OLD_TEXT), ("partitions", _PARTITIONS)))
    )


class EpochEnd(Request[_EpochEndStruct]):  # type: ignore[misc]
    """OffsetForLeaderEpoch: where the records that one leader wrote end in today's log."""

    API_KEY = 23

    def __init__(self, topic: str, partition: int, epoch: int) -> None:
        self._topics = [(topic, [(partition, _ANY_EPOCH, epoch)])]

    def build(self, version: Any) -> Any:
        return version(_CLIENT, self._topics)


class _SetConfigResponse(Response):  # type: ignore[misc]
    API_KEY = 44
    API_VERSION = 0
    _RESOURCES = Array(
        ("error_code", Int16), ("message", _OLD_TEXT), ("kind", Int8), ("name", _OLD_TEXT)
    )
    SCHEMA = Schema(("throttle_time_ms", Int32), ("resources", _RESOURCES))


class _SetConfigStruct(RequestStruct):  # type: ignore[misc]
    API_KEY = 44
    API_VERSION = 0
    RESPONSE_TYPE = _SetConfigResponse
    _CHANGES = Array(("key", _OLD_TEXT), ("operation", Int8), ("value", _OLD_TEXT))
    SCHEMA = Schema(
        ("resources", Array(("kind", Int8), ("name", _OLD_TEXT), ("changes", _CHANGES))),
        ("validate_only", Boolean),
    )


class SetConfig(Request[_SetConfigStruct]):  # type: ignore[misc]
    """IncrementalAlterConfigs, which leaves the settings that it does not name as they are."""

    API_KEY = 44

    def __init__(self, topic: str, config: Mapping[str, str]) -> None:
        self._resources = [(_TOPIC, topic, [(key, _SET, value) for key, value in config.items()])]

    def build(self, version: Any) -> Any:
        return version(self._resources, False)
