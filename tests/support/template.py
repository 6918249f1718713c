"""What a forked command finds loaded already: the services' modules and the kernels."""

import gc
import inspect
import os
import runpy
import sys
from importlib import import_module

import highspy

from kcenter import warmup

_MODULES = (
    "kcenter_service.cli",
    "kcenter_service.server",
    "kcenter_service.worker",
    # These libraries import them only as a service starts.
    "faust.app",
    "faust.fixups",
    "faust.stores.memory",
    "faust.tables.manager",
    "faust.tables.table",
    "faust.topics",
    "faust.web.drivers.aiohttp",
    "uvicorn.protocols.http.auto",
)

for name in _MODULES:
    import_module(name)
warmup.warm_up(solver=True)
# Its work is done, for every fork.
warmup.warm_up = lambda *_, **__: None
# A fork copies no threads, so HiGHS must not count on the ones that it has started.
highspy.Highs.resetGlobalScheduler(True)
# Declaring a Faust agent inspects the stack, which at first lists every module's file.
inspect.stack()
# Or the collector of each fork would walk through all of this, and so copy its pages.
gc.freeze()


def run(module, arguments, environment, log):
    """Run `module` as the main one, in the fork."""
    os.environ.clear()
    os.environ.update(environment)
    with open(log, "ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    sys.argv = ["kcenter", *arguments]
    runpy.run_module(module, run_name="__main__")
