"""A stream at one moment: a snapshot of each partition, and the answers that they give."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, TypeVar

import kcenter
from kcenter.errors import FormatError
from kcenter.points.intake import LARGEST_WEIGHT
from kcenter.sites import CandidateSites
from kcenter.summary.summary import coreset_of
from kcenter.window import SECOND, Period
from kcenter_service.config import StreamSettings
from kcenter_service.config.sites import StreamSites
from kcenter_service.kafka.failures import UnavailableError
from kcenter_service.kafka.manifest import Pane, Progress, explain_unusable
from kcenter_service.kafka.saves import SNAPSHOT_RATE, Save
from kcenter_service.questions import KINDS, AnyAnswer, AnyQuestion
from kcenter_service.records.reject_causes import combined, reject_warnings
from kcenter_service.runtime.monitoring import age
from kcenter_service.server.outline import outline
from kcenter_service.server.unions import UnionCache, UnionKey

A = TypeVar("A", bound=AnyAnswer)

#: One for the process, since all streams share its memory.
_UNIONS = UnionCache()


class View:
    """A snapshot of each of a stream's partitions, with their total counts.

    It never changes, so an answer's centers, counts and offsets always belong together.
    """

    def __init__(self, stream: StreamSettings, partitions: int, snapshots: Mapping[int, Save]):
        self.stream = stream
        self._snapshots = dict(sorted(snapshots.items()))
        self._progress = [
            snapshots[number].manifest.progress if number in snapshots else Progress()
            for number in range(partitions)
        ]
        keys = (save.key for save in self._snapshots.values())
        #: Equal for views that give equal answers.
        self.identity: tuple[Hashable, ...] = (stream.name, partitions, *keys)
        #: The bytes of each snapshot, by its key.
        self.sizes = {save.key: save.size for save in snapshots.values()}
        self.points = sum(each.points for each in self._progress)
        self.rejected = sum(each.rejected for each in self._progress)
        self.missed = sum(each.missed for each in self._progress)
        self.cells = sum(each.cells for each in self._progress)
        self.offsets = {str(number): each.offset for number, each in enumerate(self._progress)}
        self.starts = {str(number): each.start for number, each in enumerate(self._progress)}
        self.written_at = max((s.manifest.written_at for s in snapshots.values()), default=None)
        self._windows = [each.window for each in self._progress if each.window]
        self.late = sum(each.late for each in self._windows)
        self._latest = [each.latest for each in self._progress if each.latest]
        self.updates = sum(each.updates for each in self._latest)
        self.deletes = sum(each.deletes for each in self._latest)
        #: Set by `within`: the span, its panes that have points, and the points on either side.
        self.span: Period | None = None
        self.panes: tuple[int, ...] | None = None
        self.last_pane: int | None = None
        self.expired = self.early = 0
        #: Set by `with_sites`.
        self.sites: CandidateSites | None = None
        self.sites_checksum: str | None = None
        #: Stands for this view, and for those that `within` and `with_sites` make of it.
        self._moment = object()

    def within(self, last: int | None, now: float) -> View:
        """The view of the window's `last` microseconds. A stream with no window has only itself."""
        if (window := self.stream.time_window) is None:
            return self
        counts = [pair for each in self._windows for pair in each.panes.items()]
        newest = dict(sorted((pane, each.newest) for pane, each in counts))
        horizons = (each.horizon for each in self._windows if each.horizon is not None)
        horizon = max(horizons, default=None)
        part = copy.copy(self)
        part.span = window.span(round(now * SECOND), newest, horizon, last)
        inside = window.panes_of(part.span)
        part.panes = tuple(pane for pane in newest if pane in inside)
        part.last_pane = inside.stop - 1 if part.span else None
        part.identity = (*self.identity, part.panes)
        part.points = sum(each.points for pane, each in counts if pane in inside)
        part.cells = sum(each.cells for pane, each in counts if pane in inside)
        part.early = sum(each.points for pane, each in counts if pane >= inside.stop)
        part.expired = self.points - part.points - part.early
        return part

    def with_sites(self, sites: StreamSites) -> View:
        """The view in which only these can be centers."""
        view = copy.copy(self)
        view.sites, view.sites_checksum = sites.checked, sites.checksum
        view.identity = (*self.identity, sites.checksum)
        return view

    def with_span(self, answer: A) -> A:
        """An answer with its span. That moves with the clock, so it is not cached."""
        if self.panes is None:
            return answer
        start, end = self.span.texts() if self.span else (None, None)
        return replace(answer, from_=start, to=end, late=self.late)

    @property
    def span_fields(self) -> dict[str, str]:
        """`from` and `to`, if there is a span."""
        return dict(zip(("from", "to"), self.span.texts(), strict=True)) if self.span else {}

    @property
    def age(self) -> float | None:
        """Seconds since the newest snapshot."""
        return None if self.written_at is None else age(self.written_at)

    @property
    def longest_pause(self) -> float:
        """The seconds that a worker may wait after the largest of these snapshots."""
        return max(self.sizes.values(), default=0) / SNAPSHOT_RATE

    def lag(self, ends: tuple[int, ...]) -> int:
        """How many offsets before `ends` are not included."""
        return sum(
            max(0, end - self.offsets.get(str(number), 0)) for number, end in enumerate(ends)
        )

    def solve(self, question: AnyQuestion) -> AnyAnswer:
        """Answer a question. This takes seconds, so call it off the event loop."""
        with self.union(solving=True) as summary:
            return self.completed(KINDS[type(question)].ask(summary, question, self.sites))

    def completed(self, answer: A) -> A:
        """An answer from `union`, with what the snapshots know besides."""
        warnings = list(answer.warnings)
        accepted = sum(each.accepted for each in self._progress)
        causes = combined(each.causes or {} for each in self._progress)
        warnings += reject_warnings(accepted, self.rejected, causes)
        if any(0 < each.partitions < len(self._progress) for each in self._latest):
            warnings.append(
                f"{self.stream.topic} has gained partitions, so keys have moved, and one may "
                "still have its earlier point too."
            )
        if self.missed:
            warnings.append(
                f"Retention removed {self.missed:,} records before a worker read them; "
                "the answer does not cover their points."
            )
        return replace(answer, rejected=self.rejected, offsets=self.offsets, warnings=warnings)

    def outline(self, most: int) -> dict[str, Any]:
        """The cells, for a picture. This too belongs off the event loop."""
        counts = {"points": self.points, "offsets": self.offsets, **self.span_fields}
        counts |= {} if self.panes is None else {"late": self.late}
        with self.union(solving=False) as summary:
            return counts | outline(coreset_of(summary), most, self.sites)

    def pane_of(self, index: int) -> int:
        """With a window, the pane of the union's point with this index."""
        for partition, pane in self._stored_panes():
            window = self._progress[partition].window
            if window and (index := index - window.panes[int(pane.name)].points) < 0:
                return int(pane.name)
        raise IndexError(index)

    def union(self, *, solving: bool) -> AbstractContextManager[kcenter.Summary]:
        """All its summaries as one. This waits until there is memory for it."""
        size = sum(pane.size for _, pane in self._stored_panes())
        key = UnionKey(self.stream.name, self._moment, self.panes, size)
        return _UNIONS.using(key, self._build_union, solving=solving)

    def _stored_panes(self) -> list[tuple[int, Pane]]:
        """The view's summaries, each with its partition."""
        names = None if self.panes is None else set(map(str, self.panes))
        return [
            (partition, pane)
            for partition, snapshot in self._snapshots.items()
            for pane in snapshot.manifest.panes
            if names is None or pane.name in names
        ]

    def _build_union(self) -> kcenter.Summary:
        empty = self.stream.new_summary()
        union = kcenter.Summary.union(self._summaries()) if self._stored_panes() else empty
        union.question = empty.question
        return union

    def _summaries(self) -> Iterator[kcenter.Summary]:
        """The summaries, one at a time, as all together may not fit in memory."""
        weight: float = 0
        for partition, pane in self._stored_panes():
            try:
                summary = kcenter.Summary.from_bytes(self._snapshots[partition].panes[pane.name])
            except FormatError as error:
                cause = explain_unusable("snapshot", self.stream.name, partition, error)
                raise UnavailableError(cause) from error
            if (weight := weight + summary.weight) > LARGEST_WEIGHT:
                raise UnavailableError(
                    f"The weights of {self.stream.name} add up to more than 2^62 over its "
                    "partitions, which no answer can hold; publish smaller weights to a new topic."
                )
            yield summary
