"""Whether the group and the topics exist or can be made, with the settings and ACLs we need."""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import replace

from kcenter_service.check.findings import Finding
from kcenter_service.config import Settings, StreamSettings
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.compacted import COMPACTED
from kcenter_service.kafka.failures import StoppedError, TopicRefusedError
from kcenter_service.kafka.group import why_refused
from kcenter_service.kafka.metadata import Operation, TopicInfo
from kcenter_service.kafka.roles import Role, needs
from kcenter_service.kafka.topic_admin import Config, why_expiring
from kcenter_service.kafka.topics import Topics, claims_topic, replays_topic


async def group(settings: Settings, cluster: Cluster) -> AsyncIterator[Finding]:
    if stop := await why_refused(settings, cluster.admin):
        yield Finding("failure", stop.message)
    else:
        yield Finding("ok", f"Workers can join the group {settings.worker.group}.")


async def replays(settings: Settings, cluster: Cluster) -> AsyncIterator[Finding]:
    finding = await _topic(cluster, replays_topic(settings), ["Read", "Write"], 1, COMPACTED)
    yield _optional(finding, "Until then there are no replays.")


async def stream_topics(
    settings: Settings, cluster: Cluster, stream: StreamSettings, roles: Sequence[Role]
) -> AsyncIterator[Finding]:
    topics = Topics.of(settings, stream)
    needed: dict[str, list[Operation]] = {}
    for role in roles:
        for name, operations in needs(role, topics).items():
            needed.setdefault(name, []).extend(operations)
    source = None
    try:
        if (source := await cluster.topics.describe(topics.source)) is None:
            await cluster.require_creatable(stream)
        yield await _topic(cluster, topics.source, needed[topics.source], stream.partitions, {})
    except StoppedError as error:
        yield Finding("failure", str(error))
    if source and "solver" in roles:
        for finding in _solver_extras(source, checks_read="worker" not in roles):
            yield finding
    partitions = source.partitions if source else stream.partitions
    for name in filter(needed.__contains__, topics.saves):
        yield await _topic(cluster, name, needed[name], partitions, COMPACTED)
    yield await _topic(cluster, topics.resets, needed[topics.resets], 1, {})
    if stream.question.has_limits and "solver" in roles:
        for name in (topics.centers, claims_topic(settings)):
            finding = await _topic(cluster, name, ["Read", "Write"], 1, COMPACTED)
            yield _optional(finding, "Until then each solver has a standing answer of its own.")
    elif stream.question.has_limits and stream.latest:
        finding = await _topic(cluster, topics.centers, ["Read"], 1, COMPACTED)
        yield _optional(finding, "Until then the standing centers move more often.")
    if topics.rejected and "worker" in roles:
        yield _optional(
            await _topic(cluster, topics.rejected, ["Write"], 1, {}),
            f"Or set streams.{stream.name}.rejected_topic, since the first bad point would stop "
            "the stream.",
        )


def _solver_extras(source: TopicInfo, *, checks_read: bool) -> Iterable[Finding]:
    extras: dict[Operation, str] = {"Read": "replay it"} if checks_read else {}
    extras["Write"] = "publish to it"
    for operation, use in extras.items():
        if not source.allows(operation):
            yield Finding("ok", f"Without {operation} on {source.name}, the solver cannot {use}.")


async def _topic(
    cluster: Cluster, name: str, operations: Sequence[Operation], partitions: int, config: Config
) -> Finding:
    try:
        if (topic := await cluster.topics.describe(name)) is None:
            await cluster.topics.allowed_config(name, partitions, config)
            return Finding("ok", f"The topic {name} will be created; check its ACLs again then.")
        topic.require(*dict.fromkeys(operations))
        topic.require_leaders()
        if config:
            if topic.partitions < partitions:
                await cluster.topics.grow(name, partitions, validate_only=True)
            if (stored := await cluster.topics.config(name)) is None:
                return Finding(
                    "warning", f"Without DescribeConfigs, we cannot see if {name} is compacted."
                )
            if expiring := why_expiring(name, stored):
                return Finding("warning", expiring)
    except (StoppedError, TopicRefusedError) as error:
        return Finding("failure", str(error))
    return Finding("ok", f"The topic {name} can be used.")


def _optional(finding: Finding, consequence: str) -> Finding:
    """The finding for a topic without which the services still start."""
    if finding.level != "failure":
        return finding
    return replace(finding, level="warning", message=f"{finding.message} {consequence}")
