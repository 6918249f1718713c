"""An answer's way out: to the files that were asked for, and to standard output."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from kcenter.question import Question
from kcenter_service.cli.center_names import warn_of_repeated_ids
from kcenter_service.cli.destinations import Backdrop, Destinations
from kcenter_service.cli.fixed import FixedPlaces
from kcenter_service.cli.output import show_answer
from kcenter_service.exports import Json
from kcenter_service.files.axes import Axes
from kcenter_service.records.layout import Layout

if TYPE_CHECKING:
    from kcenter_service.cli.reading import Input
    from kcenter_service.client.connection import HttpConnection


def deliver(answer: Json, opened: Input, destinations: Destinations, *, as_json: bool) -> None:
    """An answer for files. It is printed even if a file cannot be written."""
    from kcenter_service.cli.assign import NearestCenters, write_assignments

    warn_of_repeated_ids(answer)
    fixed = opened.limits.fixed
    backdrop = Backdrop(opened.survey.sample, opened.sites.coords if opened.sites else None)
    try:
        destinations.write(answer, opened.axes, fixed, backdrop)
        if destinations.assign:
            serving = NearestCenters(answer, opened.metric, fixed or ())
            write_assignments(destinations.assign, opened.reader, answer, serving)
    finally:
        show_answer(answer, as_json=as_json, metric=opened.metric)


class StreamDelivery:
    """The same for a stream. Make it before asking, as it may refuse the files."""

    def __init__(
        self,
        solver: HttpConnection,
        stream: str,
        question: Question,
        fixed: FixedPlaces,
        destinations: Destinations,
    ) -> None:
        destinations.require_apart(fixed.paths)
        status = solver.describe(stream)
        names = status["layout"]
        layout = Layout(names["coords"], names["dimensions"], names["metric"])
        #: The question to ask, now that the stream's coordinates can be found in files.
        self.question = replace(question, fixed=fixed.read(layout))
        self._destinations = destinations
        self._axes = Axes.of(layout)
        self._fixed = self.question.inherit(Question(**status["question"])).fixed
        destinations.require_places(self._axes)

    def __call__(self, answer: Json, *, as_json: bool) -> None:
        try:
            self._destinations.write(answer, self._axes, self._fixed)
        finally:
            show_answer(answer, as_json=as_json, metric=self._axes.metric)
