"""Compiling the kernels in a child process, while Kafka downloads and starts.

The child fills Numba's cache, first for the worker and then for the solver, and prints each role
as it is done. A service that starts after that loads its kernels, so none is compiled twice.
"""

from __future__ import annotations

import os
import subprocess
from functools import partial
from typing import IO, Self

from kcenter_service.runtime.supervision import ROLES, end_with_parent, start_child, stop_children

_COMPILING = "compiling"


class KernelCompiler:
    """The parent's side of the child. Leaving the `with` block ends it."""

    def __init__(self, log: IO[bytes]) -> None:
        self._child = start_child([__name__], stdout=subprocess.PIPE, stderr=log)
        assert self._child.stdout
        self._pipe = self._child.stdout
        os.set_blocking(self._pipe.fileno(), False)
        self._printed = b""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        stop_children([self._child])

    @property
    def is_compiling(self) -> bool:
        """Whether it has found kernels missing from the cache, and is not done with them."""
        return _COMPILING in self._lines() and self.ready_roles() != ROLES

    def ready_roles(self) -> tuple[str, ...]:
        """The services that may start. If the child has failed, they compile for themselves."""
        has_ended, lines = self._child.poll() is not None, self._lines()
        return tuple(role for role in ROLES if has_ended or role in lines)

    def _lines(self) -> list[str]:
        self._printed += self._pipe.read() or b""
        return self._printed.decode(errors="replace").splitlines()


def _compile() -> None:
    end_with_parent()
    from kcenter_service.runtime.kernels import load_kernels

    say = partial(print, flush=True)
    for role in ROLES:
        load_kernels(solver=role == "solver", on_compile=partial(say, _COMPILING))
        say(role)


if __name__ == "__main__":
    _compile()
