"""How long a new process takes before it can work."""

import os
import subprocess
import sys
import tempfile
import time

_WARM_UP = "from kcenter.warmup import warm_up; warm_up(solver=True)"


def run(data, report):
    def wall(*arguments, **environment):
        start = time.monotonic()
        command = [sys.executable, *arguments]
        subprocess.run(command, env=os.environ | environment, check=True, stdout=subprocess.DEVNULL)
        return f"{time.monotonic() - start:.2f} s"

    report.note("kcenter --help", wall("-m", "kcenter_service", "--help"))
    with tempfile.TemporaryDirectory() as cache:
        for name in ("compiling every kernel", "loading them from the cache"):
            report.note(name, wall("-c", _WARM_UP, NUMBA_CACHE_DIR=cache))
