"""The main loop of a worker or a solver: signals, concurrent tasks and the web server."""

from __future__ import annotations

import asyncio
import ctypes
import logging
import platform
import signal
import socket
import ssl
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, TypeVar

import uvicorn
from starlette.types import ASGIApp

T = TypeVar("T")

log = logging.getLogger(__name__)

#: The options of `mallopt`, from <malloc.h>.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

#: For open requests at a shutdown. It is short, since a solve may take minutes.
_SHUTDOWN_SECONDS = 2


def set_heap_limits(*, buffer_bytes: int, idle_bytes: int) -> None:
    """Tell glibc when to return freed memory to the system. Other allocators are left alone.

    A buffer above `buffer_bytes` goes back at once, and so does unused heap above `idle_bytes`.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, buffer_bytes)
        mallopt(_M_TRIM_THRESHOLD, idle_bytes)


def run_until_signal(service: Coroutine[Any, Any, None]) -> None:
    """Run `service`, and cancel it at SIGINT or SIGTERM so that it can clean up."""
    # These log each retry and each rebalance. We report what matters, once.
    for library in ("aiokafka", "faust", "mode"):
        logging.getLogger(library).setLevel(logging.CRITICAL)

    async def main() -> None:
        task = asyncio.create_task(service)

        def stop() -> None:
            # A terminal and a parent process may both signal; the second must not cut cleanup.
            if not task.cancelling():
                task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop)
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(main())


async def run_together(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run `jobs` side by side. The first error ends them all, and is raised as it is."""
    try:
        async with asyncio.TaskGroup() as group:
            for job in jobs:
                group.create_task(job)
    except ExceptionGroup as errors:
        first = errors.exceptions[0]
        raise first from first.__cause__


async def in_daemon_thread(work: Callable[[], T]) -> T:
    """Like `asyncio.to_thread`, but a process that stops does not wait for the work."""
    outcome: Future[T] = Future()

    def run() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(outcome)


class _Server(uvicorn.Server):
    """A server that leaves the signals to `run_until_signal`."""

    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        return nullcontext()


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """False for the error that uvicorn logs when an idle TLS client ignores our shutdown."""
    return not record.getMessage().startswith("Cancel 0 running")


async def serve_http(
    app: ASGIApp, listener: socket.socket, role: str, tls: ssl.SSLContext | None
) -> None:
    """Serve until cancelled, and then give open requests a moment to finish."""
    host, port = listener.getsockname()[:2]
    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    log.info("The %s listens on %s://%s", role, "https" if tls else "http", address)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    logging.getLogger("uvicorn.error").addFilter(_is_worth_logging)
    config.load()
    config.ssl = tls
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    try:
        await asyncio.shield(serving)
    finally:
        server.should_exit = True
        await serving
