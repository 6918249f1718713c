"""Reading a source more than once."""

from __future__ import annotations

import zlib
from collections.abc import Iterator

import numpy as np

from kcenter.algorithms.names import INELIGIBLE
from kcenter.algorithms.steps.job import Job
from kcenter.errors import InputError
from kcenter.points.intake import Intake
from kcenter.points.points import Points, Schema


class Passes:
    """Bounds from different passes combine only if each saw the same points, so that is checked."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._first: tuple[object, ...] | None = None
        #: Known after the first pass; the schema stays `None` if there are no points.
        self.schema: Schema | None = None
        self.points = 0

    def read(self, intake: Intake | None = None) -> Iterator[Points]:
        """One whole pass, in pieces."""
        intake, checksums = intake or Intake(self._job.metric), [0] * 5
        for batch in self._job.read():
            for points in intake.read(batch):
                if not points.eligible.all():
                    self._job.require_able(INELIGIBLE)
                labels = points.labels.hashes()
                columns = points.vectors, labels, points.costs, points.weights, points.eligible
                for place, column in enumerate(columns):
                    checksums[place] = zlib.crc32(
                        np.ascontiguousarray(column).data, checksums[place]
                    )
                yield points
        seen = (intake.schema, intake.count, *checksums)
        if self._first is None:
            self._first, self.schema, self.points = seen, intake.schema, intake.count
        if seen != self._first:
            raise InputError(
                f"The points changed between two passes over them: first there were "
                f"{self.points:,}, then {intake.count:,} that were not the same."
            )
