"""The kinds of question that a stream answers, and the options of a replay.

The server makes its routes from `KINDS`, and the client finds them there.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from kcenter.algorithms.names import ALGORITHMS, EXTRACTIONS, STREAMING
from kcenter.answer import Answer, CoverAnswer, DiverseAnswer
from kcenter.errors import InputError
from kcenter.parameters import POSITIVE, TEXT, Parameters, choice, parameter
from kcenter.question import CoverQuestion, DiverseQuestion, Question
from kcenter_service.wording import shorten, suggest

if TYPE_CHECKING:
    from kcenter import Summary
    from kcenter.sites import CandidateSites
    from kcenter_service.config import StreamSettings

AnyQuestion = Question | CoverQuestion | DiverseQuestion
AnyAnswer = Answer | CoverAnswer | DiverseAnswer


@dataclass(frozen=True)
class QuestionKind:
    """How one kind of question is put to a stream."""

    question: type[AnyQuestion]
    answer: type[AnyAnswer]
    #: The last part of its path, after /v1/streams/NAME/.
    route: str
    #: For the API's page.
    description: str
    #: Adds what the question inherits from the stream, and refuses what that cannot answer.
    complete: Callable[[Any, StreamSettings], Any]
    ask: Callable[[Summary, Any, CandidateSites | None], AnyAnswer]


def complete(asked: Question, stream: StreamSettings) -> Question:
    question = asked.inherit(stream.question)
    question.require_limits()
    stream.center_layout.check(question)
    return question


def complete_cover(asked: CoverQuestion, stream: StreamSettings) -> CoverQuestion:
    question = asked.inherit(stream.question)
    stream.center_layout.check(question.limits)
    return question


def complete_diverse(asked: DiverseQuestion, stream: StreamSettings) -> DiverseQuestion:
    if stream.diverse is None:
        raise InputError(
            f"{stream.name} keeps nothing for diversity; set streams.{stream.name}.diverse to the "
            f"largest k that will be asked, and run `kcenter reset {stream.name}`."
        )
    if stream.sites and asked.quotas:
        raise InputError(
            f"Diversity chooses among the points of {stream.name} and not among its sites, so it "
            "takes no quotas: only the sites have groups."
        )
    defaults = replace(stream.question, quotas=None) if stream.sites else stream.question
    question = asked.inherit(defaults, stream.diverse)
    stream.layout.check(question.limits)
    return question


KINDS = {
    kind.question: kind
    for kind in (
        QuestionKind(
            Question,
            Answer,
            "solution",
            "Centers and their certificate. What is not given comes from the default question.",
            complete,
            lambda summary, question, sites: summary.solve(question, sites=sites),
        ),
        QuestionKind(
            CoverQuestion,
            CoverAnswer,
            "cover",
            "For a radius: the fewest centers, or with k or budget those that cover the most.",
            complete_cover,
            lambda summary, question, sites: summary.cover(question, sites=sites),
        ),
        QuestionKind(
            DiverseQuestion,
            DiverseAnswer,
            "diverse",
            "The k most different points, and a bound on the optimum. The stream needs `diverse`.",
            complete_diverse,
            lambda summary, question, _: summary.diversify(question),
        ),
    )
}


def _streaming_algorithm(name: str, value: Any) -> str:
    if value not in ALGORITHMS:
        given = str(value)
        raise InputError(f"There is no {name} {shorten(given)!r}; {suggest(given, STREAMING)}")
    if value not in STREAMING:
        raise InputError(f"{value} cannot run on a topic; these can: {', '.join(STREAMING)}.")
    return str(value)


@dataclass(frozen=True)
class ReplayOptions(Parameters):
    """What a replay takes besides the question. It is stored with its job.

    Attributes:
        algorithm: The algorithm: multi-pass (the default), one-pass, doubling, kale-one-pass,
            kale-two-pass or mk-outliers.
        epsilon: The E in the algorithm's factor, as in 3+E.
        eta: Grow the coresets of multi-pass by n to this power, for fewer passes.
        assignments: A topic that gets each point's center and distance.
        extraction: For kale-one-pass: efficient (the default) or brute-force.
        last: With a window, only its most recent part, such as 15m.
    """

    algorithm: str = parameter(replace(choice(STREAMING), check=_streaming_algorithm), "multi-pass")
    epsilon: float | None = parameter(POSITIVE)
    eta: float | None = parameter(
        replace(POSITIVE, schema={**POSITIVE.schema, "exclusiveMaximum": 1})
    )
    assignments: str | None = parameter(replace(TEXT, metavar="TOPIC"))
    extraction: str | None = parameter(choice(EXTRACTIONS))
    # A number is seconds. The stream judges the length, as it knows its window.
    last: str | None = parameter(
        replace(
            TEXT,
            check=lambda _, value: str(value),
            schema={"type": ["string", "number"]},
            metavar="TIME",
        )
    )
