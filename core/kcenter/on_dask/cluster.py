"""Where tasks run: on a scheduler, on the caller's client, in local processes, or in place."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeVar

import dask
from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster, Security, comm, get_client
from distributed.utils import LoopRunner

from kcenter.algorithms.steps.parts import FAN_IN
from kcenter.errors import InputError, KCenterError

T = TypeVar("T")
#: A `dask.delayed` value.
Task = Any

_CONNECT_SECONDS = 5
_LOOPBACK = "127.0.0.1"


def task(name: str, function: Callable[..., Any], *inputs: Task) -> Task:
    """A call for later. Bind other arguments to `function`, or Dask would search them for tasks."""
    return dask.delayed(function, name=f"kcenter-{name}", pure=False)(*inputs)


@dataclass(frozen=True)
class DaskCluster:
    """A place to run tasks: a client's cluster, or without a client this thread."""

    client: Client | None = None

    def compute(self, tasks: Sequence[Task]) -> list[Any]:
        """The tasks' results. Dask runs a task again if it loses the worker."""
        try:
            return list(dask.compute(*tasks, scheduler=self.client or "synchronous"))
        except KilledWorker:
            raise KCenterError(
                "Several Dask workers in turn died on one part; "
                "give them more memory, or make the parts smaller."
            ) from None
        except (CancelledError, comm.CommClosedError):
            raise KCenterError("The Dask scheduler went away, or cancelled the work.") from None

    def fold(self, tasks: Sequence[Task], combine: Callable[[Sequence[T]], T]) -> T:
        """Combine neighbours as a tree. Its shape is fixed, so timing cannot change the result."""
        while len(tasks) > 1:
            runs = (list(tasks[start : start + FAN_IN]) for start in range(0, len(tasks), FAN_IN))
            tasks = [task("combine", combine, run) if len(run) > 1 else run[0] for run in runs]
        result: T = self.compute(tasks)[0]
        return result


@contextmanager
def connect(scheduler: str | None, processes: Callable[[], int]) -> Iterator[DaskCluster]:
    """The scheduler if one is given, or else the caller's client, or else local processes.

    `processes` is asked only in the last case, and says how many the work could keep busy.
    """
    if scheduler is not None:
        with _client_at(scheduler) as client:
            yield DaskCluster(client)
    elif current := _current_client():
        yield DaskCluster(current)
    elif (wanted := min(processes(), CPU_COUNT)) > 1:
        with _start_local(wanted) as local, Client(local, set_as_default=False) as client:
            yield DaskCluster(client)
    else:
        yield DaskCluster()


def _current_client() -> Client | None:
    try:
        return get_client()
    except ValueError:
        return None


def _client_at(address: str) -> Client:
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler is an address such as tcp://host:8786, not {address!r}.")
    try:
        _check_handshake(address)
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"{address!r} is not the address of a Dask scheduler: {error}.") from None
    except OSError:
        raise KCenterError(
            f"No Dask scheduler answered at {address} within {_CONNECT_SECONDS} seconds."
        ) from None


def _check_handshake(address: str) -> None:
    """A client's own timeout leaves out the handshake, so a silent port would hang it."""

    async def shake_hands() -> None:
        options = Security().get_connection_args("client")
        await (await comm.connect(address, _CONNECT_SECONDS, **options)).close()

    runner = LoopRunner()
    runner.start()
    try:
        runner.run_sync(shake_hands, callback_timeout=_CONNECT_SECONDS)
    finally:
        runner.stop()


def _start_local(processes: int) -> LocalCluster:
    # A new process would run the caller's script again, and it needs nothing from there.
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        return LocalCluster(
            n_workers=processes,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",  # Its health routes are served in any case.
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
    finally:
        sys.modules["__main__"] = main
