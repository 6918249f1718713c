"""Asynchronous Kafka clients, for code that the core calls synchronously."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from typing import Any, Self, TypeVar

T = TypeVar("T")


class Connection:
    """An event loop that runs only during a call, and the clients that live on it."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._clients = AsyncExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.run(self._clients.aclose())
        finally:
            self._loop.close()

    def run(self, call: Coroutine[Any, Any, T]) -> T:
        return self._loop.run_until_complete(call)

    def enter(self, make: Callable[[], AbstractAsyncContextManager[T]]) -> T:
        """Open a client until the end. It is made on the loop, as aiokafka requires."""

        async def enter() -> T:
            return await self._clients.enter_async_context(make())

        return self.run(enter())
