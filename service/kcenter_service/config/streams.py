"""The section for one stream."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

import kcenter
from kcenter.errors import InputError
from kcenter.question import DEFAULT_TOLERANCE, Question, require_known_outliers
from kcenter.window import SKEW, Window
from kcenter_service.config.values import (
    Count,
    Duration,
    Names,
    Number,
    Positive,
    TopicName,
    Whole,
    section_of,
    topic_name,
)
from kcenter_service.durations import microseconds
from kcenter_service.records.layout import Layout, expand_ranges
from kcenter_service.records.times import Timing

#: A manifest lists them all, and must fit in one record.
_MOST_PANES = 1000
#: The memory for a partition's live points by default, and what each takes besides coordinates.
_LIVE_BYTES = 2**30
_KEY_BYTES = 256
#: The parts of a layout that say something of a center only.
_CENTER_PARTS = ("group", "tags", "attributes", "cost", "eligible", "keep")


class StreamSettings(section_of(Question)):  # type: ignore[misc]
    """One topic: how its records become points, and the question asked by default."""

    name: TopicName
    topic: TopicName
    partitions: Count = 4
    #: `None` means `TOPIC.rejected`, and "" nowhere.
    rejected_topic: (
        Annotated[str, AfterValidator(lambda name: name and topic_name(name))] | None
    ) = None

    coords: Names
    dimensions: Count | None = None
    id: str | None = None
    metric: str | None = None
    group: Names = ()
    tags: str | None = None
    attributes: Names = ()
    cost: str | None = None
    weight: str | None = None
    eligible: str | None = None
    keep: Names = ()
    sites: Path | None = None
    records: str | None = None
    protobuf_descriptor: Path | None = None
    protobuf_message: str | None = None
    latest: bool = False
    max_keys: Count | None = None
    cells: Count | None = None
    max_k: Count | None = None
    epsilon: Positive | None = None
    diverse: Count | None = None
    window: Duration | None = None
    time: str | None = None
    panes: Annotated[Whole, Field(ge=1, le=_MOST_PANES)] = 12
    window_end: Literal["clock", "event"] = "clock"

    last: Duration | None = None
    tolerance: Annotated[Number, Field(ge=0)] = DEFAULT_TOLERANCE

    @cached_property
    def layout(self) -> Layout:
        """How a record becomes a point. With sites, it needs nothing that a center does."""
        if self.sites is None:
            return self.center_layout
        absent = {each.name: each.default for each in fields(Layout) if each.name in _CENTER_PARTS}
        return replace(self.center_layout, **absent)  # type: ignore[arg-type]

    @cached_property
    def center_layout(self) -> Layout:
        """Every field that is named, which is what a question may ask about."""
        coords = expand_ranges(self.coords)
        if len(coords) == 1 and self.dimensions is None:
            raise InputError(
                f"dimensions must give the length of {coords[0]!r} (1 for a plain number)."
            )
        names = {field.name: getattr(self, field.name) for field in fields(Layout)}
        names.update(coords=coords, keep=expand_ranges(self.keep), latest=self.latest or None)
        return Layout.of(**names)

    @cached_property
    def question(self) -> Question:
        """The default question."""
        return Question(**{field.name: getattr(self, field.name) for field in fields(Question)})

    @cached_property
    def time_window(self) -> Window | None:
        """The window, if the stream has one."""
        if self.window is None:
            return None
        return Window(microseconds("window", self.window), self.panes, self.window_end == "event")

    @property
    def key_limit(self) -> int:
        """With `latest`, the most live keys of one partition."""
        return self.max_keys or _LIVE_BYTES // (_KEY_BYTES + 8 * self.layout.dimensions)

    def timing(self, now: int, timestamps: Callable[[], Mapping[int, int]]) -> Timing | None:
        """How to judge the times of some records at the moment `now`, if times matter."""
        if self.time_window is None and self.time is None:
            return None
        latest = self.time_window.latest(now) if self.time_window else now + SKEW
        return Timing(latest, {} if self.time else timestamps())

    def recent(self, last: object = None) -> int | None:
        """How much of the window a question asks for, in microseconds, if it or the stream says."""
        if (last := self.last if last is None else last) is None:
            return None
        if self.time_window is None:
            raise InputError(f"last needs a stream with a window, and {self.name} has none.")
        if (length := microseconds("last", last)) > self.time_window.length:
            raise InputError(f"last is {last}, but {self.name} keeps a window of {self.window}.")
        return length

    def new_summary(self) -> kcenter.Summary:
        """An empty summary for one partition."""
        # These are about one search, so the solver takes them from `question`.
        names = replace(self.question, time_limit=None, effort=None).to_dict()
        return kcenter.Summary(
            self.layout.metric,
            self.cells,
            max_k=self.max_k,
            epsilon=self.epsilon,
            diverse=self.diverse,
            **names,
        )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        self.center_layout.check(self.question)
        if self.time_window is None:
            timed = {"panes", "window_end"} if self.latest else {"time", "panes", "window_end"}
            for name in timed & self.model_fields_set:
                raise InputError(f"{name} needs window, the length of time to keep.")
        if self.max_keys and not self.latest:
            raise InputError("max_keys needs latest = true.")
        if (self.protobuf_descriptor is None) != (self.protobuf_message is None):
            raise InputError("protobuf_descriptor and protobuf_message need each other.")
        if self.sites == Path():
            raise InputError("sites must name a file.")
        self.recent()
        if self.epsilon is not None and not self.question.has_limits:
            raise InputError("epsilon needs a default question with k, quotas or budget.")
        require_known_outliers(self.question, self.epsilon)
        return self
