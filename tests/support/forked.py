"""Commands that start in a moment, so that tests spend their time on them and not on imports.

Each is forked from one process that has imported `template.py`. The start of a new interpreter is
tested by `serve`, the demo, the compose file and the wheel.
"""

import multiprocessing
import os

from tests.support.processes import Command

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([__name__, "tests.support.template"])


class ForkedCommand(Command):
    """`python -m MODULE ARGUMENTS`, in a process forked from the template."""

    def __init__(self, log, *arguments, module="kcenter_service"):
        self.log = log
        log.touch()
        given = module, [*map(str, arguments)], dict(os.environ), log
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
