"""Creating and configuring single topics, within what the cluster's policy and ACLs allow."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.protocol.admin import DescribeConfigsRequest

from kcenter_service.config import KafkaSettings, StreamSettings
from kcenter_service.kafka import clients, metadata
from kcenter_service.kafka.compacted import COMPACTED
from kcenter_service.kafka.failures import TopicRefusedError
from kcenter_service.kafka.metadata import TopicInfo
from kcenter_service.kafka.protocol import SetConfig

log = logging.getLogger(__name__)

Config = Mapping[str, str]

POLICY = "cleanup.policy"
#: What to ask for where a policy refuses our value. Managed services may have such floors.
_SECOND_CHOICES = {"segment.bytes": str(50 * 2**20), "segment.ms": str(4 * 3600 * 1000)}
_BAD_SETTINGS = (errors.PolicyViolationError, errors.InvalidConfigurationError)
_NOT_ALLOWED = (errors.TopicAuthorizationFailedError, errors.ClusterAuthorizationFailedError)
#: A new topic is known to every broker within a few of these.
_CREATION_POLL_SECONDS = 0.05


class TopicAdmin:
    """Its calls raise `OUTAGES`, and `TopicRefusedError` for a change that Kafka will not make."""

    def __init__(self, kafka: KafkaSettings, admin: AIOKafkaAdminClient) -> None:
        self._kafka = kafka
        self._admin = admin

    async def describe(self, name: str) -> TopicInfo | None:
        """The topic, if it exists."""
        return (await metadata.describe(self._admin, [name])).get(name)

    async def create(self, name: str, partitions: int, config: Config) -> TopicInfo:
        """The topic, created if it is missing. `kafka.topic_config` goes over `config`."""
        if existing := await self.describe(name):
            return existing
        allowed = await self.allowed_config(name, partitions, config)
        if refusal := await self._ask_to_create(name, partitions, allowed, validate_only=False):
            raise _refused("create", name, refusal)
        wanted = {**config, **self._kafka.topic_config}
        if changed := sorted(key for key in wanted if allowed.get(key) != wanted[key]):
            log.warning(
                "Kafka refused our %s for the topic %s, so it may take more disk. "
                "kafka.topic_config can set what the cluster allows.",
                " and ".join(changed),
                name,
            )
        # The controller answers before every broker has heard of the topic.
        async with asyncio.timeout(clients.REQUEST_SECONDS):
            while not (found := await self.describe(name)):
                await asyncio.sleep(_CREATION_POLL_SECONDS)
        return found

    async def allowed_config(self, name: str, partitions: int, ours: Config) -> Config:
        """The settings with which Kafka would create the topic. This changes nothing.

        They are as many of `ours` as it accepts. The cleanup policy and the user's own settings
        are never dropped.
        """
        # Or aiokafka would turn to a controller that it heard of minutes ago.
        await self._admin._client.force_metadata_update()
        refusal_of = partial(self._ask_to_create, name, partitions, validate_only=True)
        given = self._kafka.topic_config
        if (refusal := await refusal_of({**ours, **given})) is None:
            return {**ours, **given}
        chosen = {key: value for key, value in ours.items() if key == POLICY} | given
        if not isinstance(refusal, _BAD_SETTINGS) or (refusal := await refusal_of(chosen)):
            raise _refused("create", name, refusal)
        for key in sorted(ours.keys() - chosen.keys()):
            for value in filter(None, (ours[key], _SECOND_CHOICES.get(key))):
                if await refusal_of(chosen | {key: value}) is None:
                    chosen[key] = value
                    break
        return chosen

    async def grow(self, name: str, partitions: int, *, validate_only: bool = False) -> None:
        wanted = {name: NewPartitions(partitions)}
        try:
            with suppress(errors.InvalidPartitionsError):  # Another process was first.
                await self._admin.create_partitions(wanted, validate_only=validate_only)
        except (*_NOT_ALLOWED, *_BAD_SETTINGS) as error:
            raise _refused(f"give {partitions} partitions to", name, error) from error

    async def config(self, name: str) -> Config | None:
        """The topic's settings, or `None` if we may not see them."""
        request = DescribeConfigsRequest([(ConfigResourceType.TOPIC, name, None)])
        ((code, message, _, _, entries),) = (
            await metadata.ask_any_broker(self._admin, request)
        ).resources
        if isinstance(refusal := _refusal(code, message), _NOT_ALLOWED):
            return None
        if refusal:
            raise refusal
        return {key: value for key, value, *_ in entries}

    async def ensure_compaction(self, name: str) -> None:
        """Turn compaction on if it is off, and warn if the topic may still let saves expire."""
        if (config := await self.config(name)) is None:
            log.warning("Kafka does not let us make sure that the topic %s is compacted.", name)
        elif "compact" not in config.get(POLICY, ""):
            log.warning("The topic %s is not compacted. Turning compaction on.", name)
            if refusal := await self._ask_to_set(name, {POLICY: COMPACTED[POLICY]}):
                log.warning("%s Its saves can expire.", _refused("compact", name, refusal))
        elif expiring := why_expiring(name, config):
            log.warning("%s", expiring)

    async def _ask_to_create(
        self, name: str, partitions: int, config: Config, *, validate_only: bool
    ) -> errors.KafkaError | None:
        topic = NewTopic(name, partitions, 1, topic_configs=dict(config))
        # -1 asks for the broker's default, which the constructor has no way to say.
        topic.replication_factor = self._kafka.replication_factor or -1
        response = await self._admin.create_topics([topic], validate_only=validate_only)
        ((_, code, message),) = response.topic_errors
        return None if code == errors.TopicAlreadyExistsError.errno else _refusal(code, message)

    async def _ask_to_set(self, name: str, config: Config) -> errors.KafkaError | None:
        response = await metadata.ask_any_broker(self._admin, SetConfig(name, config))
        ((code, message, *_),) = response.resources
        return _refusal(code, message)


def why_expiring(name: str, config: Config) -> str | None:
    """A sentence if retention can delete the records of a topic of saves."""
    has_limit = any(config.get(key, "-1") != "-1" for key in ("retention.ms", "retention.bytes"))
    if "delete" not in config.get(POLICY, "") or not has_limit:
        return None
    return (
        f"The topic {name} has {POLICY}={config[POLICY]}, so what kcenter saves there can "
        f"expire; set {POLICY}=compact."
    )


def compacted_without_latest(stream: StreamSettings) -> str:
    """The warning for a source whose compaction says that its records replace each other."""
    return (
        f"The topic {stream.topic} is compacted, but every record of it counts as a point; "
        f"set streams.{stream.name}.latest = true to keep only the newest of each key."
    )


def _refusal(code: int, message: str | None) -> errors.KafkaError | None:
    """The error of a reply's code, if any. One that a later try may not meet is raised."""
    if not code:
        return None
    kind = errors.for_code(code)
    if kind.retriable:
        raise kind(message)
    return kind(message or kind.message)


def _refused(change: str, name: str, error: errors.KafkaError) -> TopicRefusedError:
    if isinstance(error, _NOT_ALLOWED):
        cause = "we are not allowed to; grant it, or have an administrator do it"
    else:
        cause = str(error.args[0]).rstrip(".")
    return TopicRefusedError(f"Kafka refused to {change} the topic {name}: {cause}.")
