"""Child processes that never outlive their parent, and the two services as such children.

A parent that ends in order stops its children. In case it is killed, each child also watches its
standard input, a pipe that the parent never writes to and that closes with it.
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

from kcenter.errors import KCenterError

ROLES = ("worker", "solver")
#: Time for a worker to write its last checkpoints and leave its group.
_STOP_SECONDS = 30
#: How soon a parent notices that a child has ended.
POLL_SECONDS = 0.2


def interrupt_on_signals() -> None:
    """Let SIGTERM and a closed terminal unwind like Ctrl-C, so that every `finally` runs."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Under nohup the signal is ignored, and stays so.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))


def end_with_parent() -> None:
    """Stop when standard input closes, which it does however the parent ends."""

    def watch() -> None:
        while os.read(0, 1):
            pass
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_STOP_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, name="parent-watch", daemon=True).start()


class ServiceStopped(KCenterError):
    """A child ended without being asked to."""

    def __init__(self, role: str, status: int) -> None:
        how = f"by signal {-status}" if status < 0 else f"with status {status}"
        super().__init__(f"The {role} stopped {how}.")
        self.status = status


class Services:
    """A worker and a solver. Each has a process, so that solving never holds up ingest.

    Leaving the `with` block stops them.
    """

    def __init__(self, config: Path | None, log: IO[bytes] | None = None) -> None:
        self._flags = ["--supervised", *([f"--config={config}"] if config else [])]
        self._log = log
        self._children: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        stop_children(self._children.values())

    def start(self, roles: Iterable[str] = ROLES) -> None:
        """Start those of `roles` that have not been started yet."""
        for role in roles:
            if role not in self._children:
                arguments = ["kcenter_service", role, *self._flags]
                self._children[role] = start_child(arguments, stdout=self._log, stderr=self._log)

    def check(self) -> None:
        """Raise `ServiceStopped` if one has ended."""
        for role, child in self._children.items():
            if (status := child.poll()) is not None:
                raise ServiceStopped(role, status)


def start_child(
    arguments: list[str], *, stdout: IO[bytes] | int | None, stderr: IO[bytes] | None
) -> subprocess.Popen[bytes]:
    """Run `python -m` with `arguments`. The module must call `end_with_parent`."""
    return subprocess.Popen(
        # -P keeps a file in the working directory from standing in for a module.
        [sys.executable, "-P", "-m", *arguments],
        stdin=subprocess.PIPE,
        stdout=stdout,
        stderr=stderr,
        # Ctrl-C reaches only the parent, so each child is told to stop exactly once.
        start_new_session=True,
    )


def stop_children(children: Collection[subprocess.Popen[bytes]]) -> None:
    """Send SIGTERM, and then SIGKILL when time is up or at a second Ctrl-C."""
    try:
        for child in children:
            child.terminate()
        deadline = time.monotonic() + _STOP_SECONDS
        with suppress(subprocess.TimeoutExpired):
            for child in children:
                child.wait(max(0, deadline - time.monotonic()))
    finally:
        for child in children:
            child.kill()
            child.communicate()
