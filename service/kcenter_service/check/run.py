"""All checks, in the order in which a user should mend what they find."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence

from kcenter.errors import InputError
from kcenter_service.check import contents, permissions
from kcenter_service.check.findings import Finding
from kcenter_service.config import RegistrySettings, Settings, StreamSettings
from kcenter_service.config.sites import load_sites
from kcenter_service.kafka import failures
from kcenter_service.kafka.cluster import Cluster
from kcenter_service.kafka.earlier_defaults import with_stored_metrics
from kcenter_service.kafka.roles import Role
from kcenter_service.registry.client import RegistryClient
from kcenter_service.registry.errors import RegistryError

#: Takes the heading under which a finding belongs.
Report = Callable[[str, Finding], None]

#: For one group of checks. Saves may be tens of megabytes.
_SECONDS = 120


async def check(settings: Settings, roles: Sequence[Role], report: Report) -> None:
    """Report on the connection, and on all that `roles` need."""

    async def collect(heading: str, findings: AsyncIterator[Finding]) -> None:
        try:
            async with asyncio.timeout(_SECONDS):
                async for finding in findings:
                    report(heading, finding)
        except failures.OUTAGES as error:
            report(heading, Finding("failure", failures.explain(settings.kafka, error)))
        except RegistryError as error:
            report(heading, Finding("failure", str(error)))

    if settings.schema_registry.url:
        await collect("Schema registry", _registry(settings.schema_registry))
    settings = await with_stored_metrics(settings)
    for stream in settings.streams.values():
        if stream.sites and "solver" in roles:
            report("Sites", _sites(stream))
    try:
        async with Cluster.open(settings) as cluster:
            report("Kafka", Finding("ok", f"Connected to {settings.kafka.bootstrap}."))
            if "worker" in roles:
                await collect("Kafka", permissions.group(settings, cluster))
            if "solver" in roles:
                await collect("Kafka", permissions.replays(settings, cluster))
            for stream in settings.streams.values():
                heading = f"Stream {stream.name}"
                await collect(heading, permissions.stream_topics(settings, cluster, stream, roles))
                await collect(heading, contents.saves_of(settings, cluster, stream))
                await collect(heading, contents.sample(settings, cluster, stream))
    except failures.OUTAGES as error:
        report("Kafka", Finding("failure", failures.explain(settings.kafka, error)))


def _sites(stream: StreamSettings) -> Finding:
    try:
        return Finding("ok", load_sites(stream).description)
    except InputError as error:
        return Finding("failure", str(error))


async def _registry(settings: RegistrySettings) -> AsyncIterator[Finding]:
    await asyncio.to_thread(RegistryClient(settings, patience=0).ping)
    yield Finding("ok", f"Connected to {settings.url}.")
