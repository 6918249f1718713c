"""An input in parts, which MapReduce works on one by one, in this process or elsewhere."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from kcenter.batch import Batch, Source
from kcenter.metrics.base import Metric
from kcenter.points.intake import Intake
from kcenter.points.points import Points, Schema, in_blocks

T = TypeVar("T")

#: In this process, a source is cut into parts of about this many coordinates.
PART_COORDINATES = 1 << 20
#: The results of this many neighbours are combined at once, level by level.
FAN_IN = 8
#: A part does not shrink beyond this many dimensions, as it would have too few rows to cluster.
_WIDEST = 32


def part_rows(dimensions: int) -> int:
    """How many rows make a part."""
    return max(1, PART_COORDINATES // min(max(dimensions, 1), _WIDEST))


@dataclass(frozen=True)
class InputPart:
    """Some consecutive points, numbered from 0. It has no schema and no points if it is empty."""

    schema: Schema | None
    points: Points | None
    #: Its first row in the whole input. Only a matroid needs it, and only `LocalParts` knows it.
    first: int = 0

    @staticmethod
    def read(batches: Iterable[Batch], metric: Metric) -> InputPart:
        """Check and hold all of `batches`."""
        intake = Intake(metric)
        held = [points.copy() for points in intake.read_all(batches)]
        return InputPart(intake.schema, Points.concatenate(held) if held else None)


class PartedSource(ABC):
    """A source that can run work beside each of its parts."""

    @abstractmethod
    def __call__(self) -> Iterable[Batch]:
        """One pass over all parts in order, as any source gives."""

    @abstractmethod
    def reduce(
        self, metric: Metric, each: Callable[[InputPart], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        """One round: `each` of every part, and `combine` of `FAN_IN` neighbours until one is left.

        Both functions and their results can be pickled, and may be run more than once. With no
        parts, it is `each` of an empty one.
        """


class LocalParts(PartedSource):
    """The parts of any source, worked on one at a time in this process."""

    def __init__(self, read: Source) -> None:
        self._read = read

    def __call__(self) -> Iterable[Batch]:
        return self._read()

    def reduce(
        self, metric: Metric, each: Callable[[InputPart], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        # Results that wait for neighbours, with their levels, which never rise along the list.
        waiting: list[tuple[int, T]] = []
        for part in self._parts(metric):
            waiting.append((0, each(part)))
            while len(waiting) >= FAN_IN and waiting[-FAN_IN][0] == waiting[-1][0]:
                combined = combine([result for _, result in waiting[-FAN_IN:]])
                waiting[-FAN_IN:] = [(waiting[-1][0] + 1, combined)]
        results = [result for _, result in waiting] or [each(InputPart(None, None))]
        return results[0] if len(results) == 1 else combine(results)

    def _parts(self, metric: Metric) -> Iterator[InputPart]:
        intake = Intake(metric)
        for points in in_blocks(intake.read_all(self._read()), part_rows):
            first = int(points.rows[0])
            yield InputPart(intake.schema, points.shifted(-first), first)


def as_parts(read: Source) -> PartedSource:
    """The source's own parts, if it has any."""
    return read if isinstance(read, PartedSource) else LocalParts(read)
