"""The real commands, run as processes."""

import re
import signal
import subprocess
import sys
import time
from functools import cached_property
from pathlib import Path

import httpx
import psutil

KCENTER = str(Path(sys.executable).with_name("kcenter"))
#: The seconds after which a wait fails. A passing test never waits this long, even on a busy
#: machine where a service must first compile its kernels.
PATIENCE = 150
#: A wait looks again after this share of the time that it has taken, within these bounds. So a
#: short wait ends promptly, and a long one costs little.
_PAUSE_SHARE = 0.2
_SHORTEST_PAUSE = 0.03
_LONGEST_PAUSE = 0.4
#: Shared, as making a client loads every certificate, which costs more than a request.
HTTP = httpx.Client(
    timeout=PATIENCE, trust_env=False, limits=httpx.Limits(max_keepalive_connections=0)
)


def eventually(condition, what):
    """The first true value of `condition()`."""
    began = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - began
        assert waited < PATIENCE, f"Gave up waiting for {what}."
        time.sleep(min(max(_PAUSE_SHARE * waited, _SHORTEST_PAUSE), _LONGEST_PAUSE))
    return value


class Command:
    """`kcenter ARGUMENTS`, with its output in a file."""

    def __init__(self, log, *arguments, program=(KCENTER,), cwd=None):
        self.log = log
        with log.open("wb") as output:
            command = [*program, *map(str, arguments)]
            self.process = subprocess.Popen(command, stdout=output, stderr=output, cwd=cwd)

    @property
    def output(self):
        return self.log.read_text()

    def until(self, condition, what):
        """Like `eventually`, but fails at once if the process has ended."""

        def check():
            assert self.process.poll() is None, self.output
            return condition()

        return eventually(check, what)

    @cached_property
    def url(self):
        return self.until(lambda: re.search(r"listens on (\S+)\n", self.output), "a URL")[1]

    def get(self, path, **params):
        return HTTP.get(self.url + path, params=params or None)

    def post(self, path, **body):
        return HTTP.post(self.url + path, **body)

    def ready(self):
        self.until(lambda: self.get("/readyz").is_success, "readiness")
        return self

    def await_unready(self, cause):
        """The sentence from /readyz, once it has `cause` in it."""

        def detail():
            said = self.get("/readyz").json().get("detail", "")
            return cause in said and said

        return self.until(detail, f"/readyz to say {cause!r}")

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
        process = psutil.Process(self.process.pid)
        self.until(lambda: process.status() == psutil.STATUS_STOPPED, "SIGSTOP")

    def wait(self):
        return self.process.wait(PATIENCE)

    def stop(self, how=signal.SIGTERM):
        """Send a signal, and give the exit status."""
        self.process.send_signal(how)
        return self.wait()
