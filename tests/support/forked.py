"""Services that start in a moment, so that tests spend their time on them and not on imports."""

import multiprocessing
import os

from tests.support.processes import Command

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.template"])


class ForkedCommand(Command):
    """The command's own `main`, in a process forked from a template."""

    def __init__(self, log, *arguments):
        self.log = log
        log.touch()
        given = log, [*map(str, arguments)], dict(os.environ)
        self.process = _Process(target=_run, args=given)
        self.process.start()


class _Process(_CONTEXT.Process):
    """With the methods of `subprocess.Popen` that a `Command` uses."""

    def poll(self):
        return self.exitcode

    def wait(self, timeout):
        self.join(timeout)
        return self.exitcode

    def send_signal(self, how):
        if self.is_alive():
            os.kill(self.pid, how)


def _run(*given):
    from tests.support import template

    template.run(*given)
