"""Loading the core's compiled kernels before they are needed.

Numba compiles them on a first run, which takes about a minute, and afterwards loads them from its
cache. Only a compilation is worth a word to the user.
"""

import logging
from collections.abc import Callable
from functools import cache

from numba.core import event

from kcenter.warmup import warm_up

log = logging.getLogger(__name__)


class _CompileListener(event.Listener):  # type: ignore[misc]
    def __init__(self, on_compile: Callable[[], None]) -> None:
        self._call_once = cache(on_compile)

    def on_start(self, _: object) -> None:
        self._call_once()

    def on_end(self, _: object) -> None:
        pass


def _log_compiling() -> None:
    log.info("Compiling the kernels. Later starts load them from a cache, and are quicker.")


def load_kernels(*, solver: bool, on_compile: Callable[[], None] = _log_compiling) -> None:
    """Load a worker's kernels, and with `solver` a solver's too.

    `on_compile` is called once, as soon as a kernel turns out to be missing from the cache.
    """
    with event.install_listener("numba:compile", _CompileListener(on_compile)):
        warm_up(solver)
