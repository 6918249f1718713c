"""What a forked command finds loaded already: the services' modules and the kernels."""

import gc
import os
import runpy
import sys

import highspy

import kcenter_service.cli
import kcenter_service.server
import kcenter_service.worker  # noqa: F401
from kcenter import warmup

warmup.warm_up(solver=True)
# Its work is done, for every fork.
warmup.warm_up = lambda *_, **__: None
# A fork copies no threads, so HiGHS must not count on the ones that it has started.
highspy.Highs.resetGlobalScheduler(True)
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
