"""What a forked service finds loaded already."""

import os
import sys

import kcenter_service.server
import kcenter_service.worker  # noqa: F401
from kcenter.warmup import warm_up
from kcenter_service.cli import main

# Not the solver's kernels: that would start threads, which a fork does not copy.
warm_up(solver=False)


def run(log, arguments, environment):
    os.environ.clear()
    os.environ.update(environment)
    with open(log, "ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    sys.argv = ["kcenter", *arguments]
    main()
