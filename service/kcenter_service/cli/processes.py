"""Signals, and services run as child processes that never outlive their parent."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from kcenter.errors import KCenterError

ROLES = ("worker", "solver")
_STOP_SECONDS = 30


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
    """A worker and a solver. Each has a process, so that solving never holds up ingest."""

    def __init__(self, children: Mapping[str, subprocess.Popen[bytes]]) -> None:
        self._children = children

    def check(self) -> None:
        """Raise if either has ended."""
        for role, child in self._children.items():
            if (status := child.poll()) is not None:
                raise ServiceStopped(role, status)

    def watch(self) -> None:
        """Wait for Ctrl-C, or raise when either ends."""
        with suppress(KeyboardInterrupt):
            while True:
                self.check()
                time.sleep(0.2)


@contextmanager
def running_services(config: Path | None, log: IO[bytes] | None = None) -> Iterator[Services]:
    """Start both services, and stop them on the way out."""
    children: dict[str, subprocess.Popen[bytes]] = {}
    try:
        for role in ROLES:
            # -P keeps a file in the working directory from standing in for a module.
            command = [sys.executable, "-P", "-m", "kcenter_service", role, "--supervised"]
            children[role] = subprocess.Popen(
                command + ([f"--config={config}"] if config else []),
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                # Ctrl-C reaches only the parent, so each child is told to stop exactly once.
                start_new_session=True,
            )
        yield Services(children)
    finally:
        _stop(list(children.values()))


def _stop(children: list[subprocess.Popen[bytes]]) -> None:
    """Ask, and then insist: when time is up, or at a second Ctrl-C."""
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
