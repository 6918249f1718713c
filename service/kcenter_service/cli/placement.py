"""Where MapReduce on files runs: in this process, in local ones, or on a scheduler."""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING

from kcenter import on_dask
from kcenter.errors import InputError
from kcenter_service.cli import terminal
from kcenter_service.files.reader import Reader
from kcenter_service.files.shares import shares_of

if TYPE_CHECKING:
    from kcenter_service.cli.mapreduce import FileParts

#: Up to this size of the files, starting processes would take longer than the work.
SMALL_BYTES = 2**26


def parts_of(
    reader: Reader, scheduler: str | None, stack: ExitStack, *, standardize: bool
) -> FileParts | None:
    """The files on a cluster that lasts as long as `stack`; `None` if they are better run here."""
    if scheduler is None and (reader.size or 0) <= SMALL_BYTES:
        return None
    if reader.size is None:
        raise InputError("A scheduler's workers cannot read a pipe; name files.")
    if standardize:
        terminal.warn("With --standardize, this runs in one process.")
        return None
    files = [shares_of(path, reader.layout, reader.hints) for path in reader.paths]
    shares = sum(map(len, files))
    if scheduler is None and shares == 1:
        return None
    if scheduler is None and not on_dask.is_installed():
        terminal.warn(f"This runs in one process; for more, {on_dask.INSTALL}.")
        return None
    on_dask.require_installed()

    from kcenter.on_dask.cluster import connect
    from kcenter_service.cli.mapreduce import FileParts

    cluster = stack.enter_context(connect(scheduler, lambda: shares))
    if cluster.client:
        workers = len(cluster.client.nthreads())
        terminal.note(f"Parts: {shares:,}. Dask workers: {workers or 'none yet, so waiting'}.")
    return FileParts(reader, files, cluster)
