"""How long a new process takes, with an empty cache of kernels and with a full one."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_PLACES = Path(__file__).parents[2] / "examples" / "places.csv"
_SOLVE = (
    "import kcenter, numpy as np; X = np.random.default_rng(0).random((1000, 2)); "
    "kcenter.solve(X, quotas={'*': 2}, groups=np.arange(1000) % 3, effort='quick')"
)
_COMMANDS = {
    "kcenter solve places.csv --k 10": ("-m", "kcenter_service", "solve", _PLACES, "--k", "10"),
    "1,000 points with quotas": ("-c", _SOLVE),
    "a service's kernels": ("-c", "from kcenter.warmup import warm_up; warm_up(solver=True)"),
}


def run(data, report):
    report.note("kcenter --help", _seconds(("-m", "kcenter_service", "--help")))
    for name, arguments in _COMMANDS.items():
        with tempfile.TemporaryDirectory() as cache:
            for when in ("first run", "second run"):
                report.note(f"{name}, {when}", _seconds(arguments, NUMBA_CACHE_DIR=cache))


def _seconds(arguments, **environment):
    def cpu():
        return os.times().children_user + os.times().children_system

    started, used, command = time.monotonic(), cpu(), [sys.executable, *arguments]
    subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    return f"{time.monotonic() - started:.2f} s ({cpu() - used:.2f} s of CPU)"
