"""An input in parts, which MapReduce works on one by one, in this process or elsewhere."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from kcenter.batch import Batch, Source
from kcenter.metrics.base import Metric
from kcenter.points.intake import Intake
from kcenter.points.points import Points, Schema

T = TypeVar("T")

#: In this process, a source is cut into parts of about this many coordinates.
PART_COORDINATES = 1 << 20
#: The results of this many neighbours are combined at once, level by level.
FAN_IN = 8


def part_rows(dimensions: int) -> int:
    """How many rows make a part. Beyond 32 dimensions, fewer would be too few to cluster."""
    return max(1, PART_COORDINATES // min(max(dimensions, 1), 32))


@dataclass(frozen=True)
class Part:
    """Some consecutive points, numbered from 0. Both fields are `None` if there are none."""

    schema: Schema | None
    points: Points | None
    #: Its first row in the whole input. Only a matroid needs it, and only `InPlace` knows it.
    first: int = 0

    @staticmethod
    def read(batches: Iterable[Batch], metric: Metric) -> Part:
        """Check and hold all of `batches`."""
        intake = Intake(metric)
        held = [points.copy() for batch in batches for points in intake.read(batch)]
        return Part(intake.schema, Points.concatenate(held) if held else None)


class Parts(ABC):
    """A source that can run work beside each of its parts."""

    @abstractmethod
    def __call__(self) -> Iterable[Batch]:
        """One pass over all parts in order, as any source gives."""

    @abstractmethod
    def reduce(
        self, metric: Metric, each: Callable[[Part], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        """One round: `each` of every part, and `combine` of `FAN_IN` neighbours until one is left.

        Both functions and their results can be pickled, and may be run more than once. With no
        parts, it is `each` of an empty one.
        """


class InPlace(Parts):
    """Any source, one part at a time."""

    def __init__(self, read: Source) -> None:
        self._read = read

    def __call__(self) -> Iterable[Batch]:
        return self._read()

    def reduce(
        self, metric: Metric, each: Callable[[Part], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        # Results that wait for neighbours, with their levels, which never rise along the list.
        waiting: list[tuple[int, T]] = []
        for part in self._parts(metric):
            waiting.append((0, each(part)))
            while len(waiting) >= FAN_IN and waiting[-FAN_IN][0] == waiting[-1][0]:
                combined = combine([result for _, result in waiting[-FAN_IN:]])
                waiting[-FAN_IN:] = [(waiting[-1][0] + 1, combined)]
        results = [result for _, result in waiting] or [each(Part(None, None))]
        return results[0] if len(results) == 1 else combine(results)

    def _parts(self, metric: Metric) -> Iterator[Part]:
        intake = Intake(metric)
        held: list[Points] = []

        def part() -> Part:
            points = Points.concatenate(held)
            held.clear()
            return Part(intake.schema, points.shifted(-points.rows[0]), int(points.rows[0]))

        for points in (points for batch in self._read() for points in intake.read(batch)):
            size, start = part_rows(points.coords.shape[1]), 0
            while start < len(points):
                held.append(points.copy(start, start + size - sum(map(len, held))))
                start += len(held[-1])
                if sum(map(len, held)) == size:
                    yield part()
        if held:
            yield part()


def as_parts(read: Source) -> Parts:
    """The source's own parts, if it has any."""
    return read if isinstance(read, Parts) else InPlace(read)
