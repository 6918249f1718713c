"""aiokafka's connection to a broker, changed for a cluster that others govern.

- A broker hangs up on a SASL session that has expired, and fails the request that finds it so.
  This connection retires itself before that, and the client opens another.
- It never asks a broker to create a topic in passing, which would bring a deleted source back.
- It notices when a broker refuses an OAuth token.
- It reads a large reply without pausing.
"""

from __future__ import annotations

import math
import time
from collections.abc import Awaitable
from typing import Any

from aiokafka import conn, errors
from aiokafka.protocol.admin import SaslAuthenticateRequest
from aiokafka.protocol.metadata import MetadataRequest

#: The share of a session's life for which it is used. Kafka's own clients take 85 to 95%.
_USED_SHARE = 0.8
#: A reply is held whole in any case. With less room than it needs, asyncio would stop watching
#: the socket after each read, and then start again.
_READER_BYTES = 2**25


class _Connection(conn.AIOKafkaConnection):  # type: ignore[misc]
    _retire_at = math.inf

    def send(self, request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, MetadataRequest):
            request._allow_auto_topic_creation = False
        reply = super().send(request, expect_response)
        return self._authenticated(reply) if isinstance(request, SaslAuthenticateRequest) else reply

    def connected(self) -> bool:
        """The client asks this before each request, and drops a connection that says no."""
        if time.monotonic() < self._retire_at:
            return bool(super().connected())
        waiting = [reply for _, _, reply in self._requests if not reply.done()]
        if waiting:
            waiting[-1].add_done_callback(lambda _: self.close())
        elif not self._loop.is_closed():
            self.close()
        return False

    async def _authenticated(self, reply: Awaitable[Any]) -> Any:
        began, response = time.monotonic(), await reply
        # A broker's refusal of a token has no error code. It is a challenge with the reason.
        if self._sasl_mechanism == "OAUTHBEARER" and response.sasl_auth_bytes:
            raise errors.SaslAuthenticationFailed(response.sasl_auth_bytes.decode(errors="replace"))
        if lifetime := getattr(response, "session_lifetime_ms", 0):
            self._retire_at = began + _USED_SHARE * lifetime / 1000
        return response


def install() -> None:
    """Make every aiokafka client of this process connect in this way."""
    conn.AIOKafkaConnection = _Connection
    conn.READER_LIMIT = _READER_BYTES
