"""Running a job in a child process.

The core cannot be interrupted, and at times holds the GIL. A process can be killed, leaves the
solver free to answer, and gives its memory back when it ends.
"""

from __future__ import annotations

import asyncio
import pickle
import struct
import sys
from collections.abc import Callable
from contextlib import suppress

import msgspec

from kcenter.batch import Batch
from kcenter_service.config import Settings
from kcenter_service.replay.job import JobOutcome, JobProgress, Order, failure

#: Whether the JSON that follows is the outcome, and its length.
_HEADER = struct.Struct("<?I")


def encode_report(report: JobProgress | JobOutcome) -> bytes:
    """A report as the child writes it."""
    body = msgspec.json.encode(report)
    return _HEADER.pack(isinstance(report, JobOutcome), len(body)) + body


async def run_in_process(
    settings: Settings, order: Order, sites: Batch | None, report: Callable[[JobProgress], None]
) -> JobOutcome:
    """The job's outcome. Cancelling this kills the process."""
    try:
        # In a group of its own, so that Ctrl-C reaches only the solver, which then ends it.
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "kcenter_service.replay"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            process_group=0,
        )
    except OSError as error:
        return failure("internal", f"The replay's process could not start: {error.strerror}.")
    assert child.stdin and child.stdout
    try:
        child.stdin.write(pickle.dumps((settings, order, sites)))
        while True:
            is_outcome, size = _HEADER.unpack(await child.stdout.readexactly(_HEADER.size))
            body = await child.stdout.readexactly(size)
            if is_outcome:
                return msgspec.json.decode(body, type=JobOutcome)
            report(msgspec.json.decode(body, type=JobProgress))
    except asyncio.IncompleteReadError:
        status = await child.wait()
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        return failure("internal", f"The replay's process {how}.")
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        child.stdin.close()
        # Unread reports would keep the pipe open, and `wait` waits for the pipes too.
        await child.stdout.read()
        await child.wait()
