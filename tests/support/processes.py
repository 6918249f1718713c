"""The real commands, run as processes."""

import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import httpx

KCENTER = str(Path(sys.executable).with_name("kcenter"))
# Generous, as a first start compiles the kernels. A passing test never waits this long.
PATIENCE = 300
# Shared, as making a client loads every certificate, which costs more than a request.
_HTTP = httpx.Client(
    timeout=PATIENCE, trust_env=False, limits=httpx.Limits(max_keepalive_connections=0)
)


def eventually(condition, what):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(0.1)
    return value


class Command:
    """`kcenter ARGUMENTS`, with its output in a file."""

    def __init__(self, log, *arguments, program=(KCENTER,)):
        self.log = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [*program, *map(str, arguments)], stdout=output, stderr=subprocess.STDOUT
            )

    @property
    def output(self):
        return self.log.read_text()

    def until(self, condition, what):
        """Like `eventually`, but fails at once if the process has ended."""

        def check():
            assert self.process.poll() is None, self.output
            return condition()

        return eventually(check, what)

    @property
    def url(self):
        return self.until(lambda: re.search(r"listens on (\S+)\n", self.output), "a URL")[1]

    def get(self, path, **params):
        return _HTTP.get(self.url + path, params=params or None)

    def post(self, path, **body):
        return _HTTP.post(self.url + path, **body)

    def ready(self):
        self.until(lambda: self.get("/readyz").is_success, "readiness")
        return self

    def metric(self, name, **labels):
        """The sum of a metric's samples that have these labels."""
        return sum(
            float(line.split()[-1])
            for line in self.get("/metrics").text.splitlines()
            if re.match(name + r"[{ ]", line)
            and all(f'{label}="{value}"' in line for label, value in labels.items())
        )

    @property
    def partitions(self):
        """How many a worker holds."""
        return self.metric("kcenter_worker_partitions")

    def await_frozen(self):
        status = Path(f"/proc/{self.process.pid}/status")
        self.until(lambda: "State:\tT" in status.read_text(), "SIGSTOP")

    def wait(self):
        return self.process.wait(PATIENCE)

    def stop(self, how=signal.SIGTERM):
        """Send a signal, and give the exit status."""
        self.process.send_signal(how)
        return self.wait()
