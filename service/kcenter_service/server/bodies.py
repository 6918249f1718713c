"""Request bodies, bounded one by one and all together."""

from __future__ import annotations

import asyncio

from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from kcenter.errors import InputError
from kcenter_service.kafka.splitting import TooLargeError
from kcenter_service.server.answers import BusyError

QUESTION_BYTES = 4 * 2**20
POINTS_BYTES = 64 * 2**20
#: For the bodies of all requests under way.
HELD_BYTES = 256 * 2**20
#: A sender that has gone quiet must give up its share of those.
SILENCE_SECONDS = 30


async def read_body(request: Request, limit: int) -> bytes:
    """The whole body, unless it is longer than `limit` bytes."""
    encodings = ",".join(request.headers.getlist("content-encoding"))
    if encodings.strip().lower() not in ("", "identity"):
        raise HTTPException(415, "The body must not be compressed.")
    too_large = TooLargeError(f"The body is larger than the limit of {limit // 2**20} MiB.")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(SILENCE_SECONDS) as silence:
            async for chunk in request.stream():
                body += chunk
                if len(body) > limit:
                    raise too_large
                silence.reschedule(asyncio.get_running_loop().time() + SILENCE_SECONDS)
    except TimeoutError:
        raise HTTPException(408, f"No more of the body came for {SILENCE_SECONDS} s.") from None
    except ClientDisconnect:
        raise InputError("The body was cut short.") from None
    return bytes(body)


class LimitHeldBodies:
    """Middleware that counts a body's bytes from when they come until the reply has gone."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._held = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        own = 0

        async def counted() -> Message:
            nonlocal own
            message = await receive()
            size = len(message.get("body", b""))
            if self._held + size > HELD_BYTES:
                raise BusyError(
                    f"The requests under way hold {HELD_BYTES // 2**20} MiB; send this again soon."
                )
            own += size
            self._held += size
            return message

        try:
            await self._app(scope, counted, send)
        finally:
            self._held -= own
