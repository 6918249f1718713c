"""All that is written for people. Users' text passes through `inert`, and never as markup."""

import io
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

from kcenter.display import inert
from kcenter_service.runtime import logs

if TYPE_CHECKING:
    from rich.console import Console

#: Work that ends sooner leaves no line of progress in a log.
QUIET_SECONDS = 10.0
#: Takes a few words on how far the work has come.
Report = Callable[[str], None]


@cache
def stderr() -> "Console":
    """Standard error. Rich is slow to import, so this waits until something is written."""
    from rich.console import Console

    return Console(stderr=True, markup=False, emoji=False, highlight=False)


def prepare() -> None:
    """Print a name that the terminal's encoding lacks as an escape, rather than fail."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)


def note(message: str) -> None:
    """Say on standard error what is going on."""
    _say(logging.INFO, ("", ""), message)


def warn(message: str) -> None:
    """Warn on standard error."""
    _say(logging.WARNING, ("Warning: ", "yellow"), message)


def error(message: str) -> None:
    """Say on standard error why the command failed."""
    _say(logging.ERROR, ("Error: ", "bold red"), message)


def _say(level: int, styled_heading: tuple[str, str], message: str) -> None:
    from rich.text import Text

    if logs.is_json():
        logging.getLogger(__name__).log(level, "%s", message)
    else:
        stderr().print(Text.assemble(styled_heading, inert(message)), soft_wrap=True)


@contextmanager
def working(message: str) -> Iterator[Report]:
    """Show a spinner meanwhile or, if no one is watching, write a line now and then."""
    from rich.text import Text

    if stderr().is_terminal:
        with stderr().status(Text(inert(message))) as status:
            yield lambda detail: status.update(Text(inert(f"{message}: {detail}")))
        return
    latest, done = message, threading.Event()

    def report(detail: str) -> None:
        nonlocal latest
        latest = f"{message}: {detail}"

    def repeat() -> None:
        seconds = wait = QUIET_SECONDS
        while not done.wait(wait):
            note(f"{latest} ({seconds:,.0f} s).")
            wait = min(seconds, 6 * QUIET_SECONDS)
            seconds += wait

    writer = threading.Thread(target=repeat, daemon=True)
    writer.start()
    try:
        yield report
    finally:
        done.set()
        writer.join()


class _InertFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return inert(super().formatMessage(record))

    def format(self, record: logging.LogRecord) -> str:
        # Only a traceback keeps its line breaks.
        return "\n".join(map(inert, super().format(record).split("\n")))


def start_logging(role: str, form: str = "plain") -> None:
    """Send a service's own log, and its libraries' warnings, to standard error."""
    plain = _InertFormatter(f"%(asctime)s {role} %(levelname)s %(message)s")
    logs.start(logs.JsonFormatter(role) if form == "json" else plain)


def silence_logging() -> None:
    """Keep libraries' retry messages out of a short command, whose error says it all."""
    logging.getLogger().addHandler(logging.NullHandler())
