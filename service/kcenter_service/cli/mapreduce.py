"""Files as the parts of MapReduce on Dask."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate, islice
from typing import TypeVar

from kcenter.algorithms.steps.parts import Part, Parts
from kcenter.batch import Batch
from kcenter.errors import InputError
from kcenter.metrics.base import Metric
from kcenter.on_dask.cluster import DaskCluster, task
from kcenter_service.files.reader import Reader
from kcenter_service.files.scan import Tally
from kcenter_service.files.shares import Share

T = TypeVar("T")


class FileParts(Parts):
    """Each task reads its own share.

    The shares are counted first, which numbers the rows across files and finds the bad ones. Only
    that count's results are reported, so neither later rounds nor retries can add to it.
    """

    def __init__(
        self, reader: Reader, files: Sequence[Sequence[Share]], cluster: DaskCluster
    ) -> None:
        self._reader = reader
        self._cluster = cluster
        shares = [share for file in files for share in file]
        tallies = cluster.compute([task("count", share.count) for share in shares])
        counted = iter(tallies)
        self.tally = Tally()
        for file in files:
            whole = Tally()
            for tally in islice(counted, len(file)):
                whole.add(tally)
            if reader.strict and whole.named:
                raise InputError(str(whole.named[0]))
            whole.require_mostly_good()
            self.tally.add(whole)
        rows = accumulate((tally.rows for tally in tallies), initial=0)
        rejected = accumulate((tally.rejected for tally in tallies), initial=0)
        self._readings = [
            partial(_read, share, (tally.points, tally.rejected), *before)
            for share, tally, *before in zip(shares, tallies, rows, rejected, strict=False)
        ]

    def __call__(self) -> Iterator[Batch]:
        for read in self._readings:
            yield from read()
        self._reader.require_unchanged()

    def reduce(
        self, metric: Metric, each: Callable[[Part], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        tasks = [task("part", partial(_work, read, metric, each)) for read in self._readings]
        result = self._cluster.fold(tasks, combine)
        self._reader.require_unchanged()
        return result


def _read(share: Share, counted: tuple[int, int], *before: int) -> Iterator[Batch]:
    tally = Tally()
    yield from share.batches(tally, *before)
    if (tally.points, tally.rejected) != counted:
        raise InputError(f"{share.name} changed while it was being read.")


def _work(read: Callable[[], Iterator[Batch]], metric: Metric, each: Callable[[Part], T]) -> T:
    return each(Part.read(read(), metric))
