"""A stream at one moment: a snapshot of each partition, and the answers that they give."""

from __future__ import annotations

import threading
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import kcenter
from kcenter.answer import Answer
from kcenter.diverse import DiverseAnswer, DiverseQuestion
from kcenter.errors import FormatError
from kcenter.intake import LARGEST_WEIGHT
from kcenter.question import Question
from kcenter.summary.summary import coreset_of
from kcenter_service.config import StreamSettings
from kcenter_service.kafka.clients import UnavailableError
from kcenter_service.kafka.fingerprint import refusal
from kcenter_service.kafka.manifest import Progress
from kcenter_service.kafka.saves import Save
from kcenter_service.solver.outline import outline

AnyQuestion = Question | DiverseQuestion
AnyAnswer = Answer | DiverseAnswer


class View:
    """It never changes, so an answer's centers, counts and offsets always belong together."""

    def __init__(self, stream: StreamSettings, partitions: int, snapshots: Mapping[int, Save]):
        self.stream = stream
        self._snapshots = dict(sorted(snapshots.items()))
        self._progress = [
            snapshots[number].manifest.progress if number in snapshots else Progress()
            for number in range(partitions)
        ]
        #: Equal for views that give equal answers.
        self.identity = (stream.name, partitions, *(save.key for save in self._snapshots.values()))
        self.points = sum(each.points for each in self._progress)
        self.rejected = sum(each.rejected for each in self._progress)
        self.missed = sum(each.missed for each in self._progress)
        self.cells = sum(each.cells for each in self._progress)
        self.offsets = {str(number): each.offset for number, each in enumerate(self._progress)}
        self.starts = {str(number): each.start for number, each in enumerate(self._progress)}
        self.written_at = max((s.manifest.written_at for s in snapshots.values()), default=None)
        self._union: kcenter.Summary | None = None
        self._merging = threading.Lock()

    @property
    def age(self) -> float | None:
        """Seconds since the newest snapshot."""
        return None if self.written_at is None else max(0.0, time.time() - self.written_at)

    def lag(self, ends: tuple[int, ...]) -> int:
        """How many offsets before `ends` are not included."""
        return sum(
            max(0, end - self.offsets.get(str(number), 0)) for number, end in enumerate(ends)
        )

    def solve(self, question: AnyQuestion) -> AnyAnswer:
        """This takes seconds, so call it off the event loop."""
        summary = self._summary()
        answer: AnyAnswer
        if isinstance(question, DiverseQuestion):
            answer = summary.diversify(question)
        else:
            answer = summary.solve(question)
        warnings = list(answer.warnings)
        if self.missed:
            warnings.append(
                f"Retention removed {self.missed:,} records before a worker read them; "
                "the answer does not cover their points."
            )
        return replace(answer, rejected=self.rejected, offsets=self.offsets, warnings=warnings)

    def outline(self, most: int) -> dict[str, Any]:
        """The cells, for a picture. This too belongs off the event loop."""
        counts = {"points": self.points, "offsets": self.offsets}
        return counts | outline(coreset_of(self._summary()), most)

    def _summary(self) -> kcenter.Summary:
        with self._merging:
            if self._union is None:
                empty = self.stream.new_summary()
                summaries = [each for number in self._snapshots for each in self._open(number)]
                if sum(each.weight for each in summaries) > LARGEST_WEIGHT:
                    raise UnavailableError(
                        f"The weights of {self.stream.name} add up to more than 2^62 over its "
                        "partitions, which no answer can hold; publish smaller weights to a new "
                        "topic."
                    )
                self._union = kcenter.Summary.union(summaries) if summaries else empty
                self._union.question = empty.question
            return self._union

    def _open(self, partition: int) -> list[kcenter.Summary]:
        try:
            return list(map(kcenter.Summary.from_bytes, self._snapshots[partition].panes.values()))
        except FormatError as error:
            cause = refusal("snapshot", self.stream.name, partition, error)
            raise UnavailableError(cause) from error
