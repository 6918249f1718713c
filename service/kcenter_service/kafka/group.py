"""Why the workers' consumer group may refuse a member."""

from __future__ import annotations

import asyncio

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.client import CoordinationType
from aiokafka.protocol.group import JoinGroupRequest

from kcenter_service.config import Settings
from kcenter_service.kafka import clients
from kcenter_service.kafka.failures import Stop

#: A new cluster makes its coordinator when it is first asked for one.
_POLL_SECONDS = 0.2
#: The name of the workers' assignor. While they run, the group refuses any other.
_PROTOCOL = "faust"


def explain_group_error(settings: Settings, error: BaseException) -> Stop:
    """Why the group will not have us, and what to change."""
    group = settings.worker.group
    if isinstance(error, errors.GroupAuthorizationFailedError):
        return Stop("group", f"Kafka does not allow us Read on the group {group}; grant it.")
    if isinstance(error, errors.InvalidSessionTimeoutError):
        return Stop(
            "group",
            f"Kafka refuses a session timeout of {settings.kafka.session_timeout:g} seconds; set "
            "kafka.session_timeout between the brokers' group.min.session.timeout.ms and "
            "group.max.session.timeout.ms.",
        )
    if isinstance(error, errors.InconsistentGroupProtocolError):
        return Stop("group", f"Another program uses the group {group}; change worker.group.")
    return Stop("unavailable", f"Kafka does not let us join the group {group}: {error}.")


async def why_refused(settings: Settings, admin: AIOKafkaAdminClient) -> Stop | None:
    """Ask to join as a member that the group has never heard of, which disturbs no other.

    Kafka checks the ACL and the session timeout before it finds the member unknown.
    """
    group, session_ms = settings.worker.group, round(settings.kafka.session_timeout * 1000)
    protocols = [(_PROTOCOL, b"")]
    join = JoinGroupRequest(group, session_ms, session_ms, "check", None, "consumer", protocols)
    async with asyncio.timeout(clients.REQUEST_SECONDS):
        while True:
            try:
                node = await admin._client.coordinator_lookup(CoordinationType.GROUP, group)
                raise errors.for_code((await admin._send_request(join, node)).error_code)
            except errors.UnknownMemberIdError:
                return None
            except errors.KafkaError as error:
                if not error.retriable:
                    return explain_group_error(settings, error)
            await asyncio.sleep(_POLL_SECONDS)
