"""The process of one job. `process.py` is the other end of its pipes."""

import logging
import os
import pickle
import sys
import threading

from kcenter_service.runtime import logs

#: A replay may run for hours, and the solver's questions come first.
_NICENESS = 10


def main() -> None:
    """Take an order from standard input, and report on standard output."""
    # Before the imports, so that the threads which they start inherit it.
    os.nice(_NICENESS)
    reports = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not pass for a report.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    settings, order, sites = pickle.load(sys.stdin.buffer)
    if settings.log.format == "json":
        logs.start(logs.JsonFormatter("replay"))
    threading.Thread(target=_end_with_the_solver, daemon=True).start()

    from kcenter_service.replay.job import JobOutcome, JobProgress
    from kcenter_service.replay.process import encode_report
    from kcenter_service.replay.work import run_job

    def report(message: JobProgress | JobOutcome) -> None:
        reports.write(encode_report(message))
        reports.flush()

    report(run_job(settings, order, sites, report))


def _end_with_the_solver() -> None:
    """The solver keeps our input open for as long as it lives."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    main()
