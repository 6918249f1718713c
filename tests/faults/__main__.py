"""The long run of the fault driver: `make soak`."""

import argparse
import shutil
import tempfile
from functools import partial
from pathlib import Path

from tests.faults.driver import drive
from tests.support.deployment import Deployment
from tests.support.forked import ForkedCommand

parser = argparse.ArgumentParser("make soak", description=__doc__)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--faults", type=int, default=100)
parser.add_argument("--points", type=int, default=10_000_000)
Deployment.command_class = ForkedCommand
directory = Path(tempfile.mkdtemp(prefix="kcenter-soak-"))
print(f"Logs and data are in {directory}, and stay there if the run fails.", flush=True)
drive(directory, **vars(parser.parse_args()), report=partial(print, flush=True))
shutil.rmtree(directory)
