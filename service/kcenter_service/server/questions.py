"""A question from a URL or a JSON body. `kcenter.Question` is the judge of its values."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable
from dataclasses import fields
from typing import Annotated, Any

from pydantic import BaseModel, Field

from kcenter.diverse import OBJECTIVES, DiverseQuestion
from kcenter.errors import InputError
from kcenter.question import EFFORTS, LARGEST_COUNT, Question
from kcenter_service.config import StreamSettings
from kcenter_service.config.values import WeightOrShare
from kcenter_service.records import limits
from kcenter_service.records.json_outline import is_too_deep
from kcenter_service.server import examples
from kcenter_service.server.replies import Format
from kcenter_service.wording import shorten, suggest

_NAMES = [field.name for field in fields(Question)]
_MOST_GROUPS = 10_000
_MOST_FIXED = 100_000

_COUNT = {"type": "integer", "minimum": 0, "maximum": LARGEST_COUNT}
_SHARE = {"type": "string", "pattern": r"^[0-9]*\.?[0-9]+%$"}
_COUNTS = {"type": "object", "additionalProperties": _COUNT, "maxProperties": _MOST_GROUPS}
_PLACE = {"type": "array", "items": {"type": "number"}}
_PLACES = {"type": "array", "items": _PLACE, "maxItems": _MOST_FIXED}

_PROPERTIES = {
    "k": _COUNT,
    "outliers": {"anyOf": [_COUNT, _SHARE]},
    "quotas": _COUNTS,
    "at_least": _COUNTS,
    "budget": {"type": "number", "minimum": 0},
    "fixed": _PLACES,
    "time_limit": {"type": "number", "exclusiveMinimum": 0},
    "effort": {"type": "string", "enum": [*EFFORTS]},
    "last": {"type": ["string", "number"]},
}

Fresh = Annotated[bool, Field(description="First wait for all that has been published.")]
Quotas = Annotated[list[str], Field(description="Most centers in a group, as `EU=4`.")]
TimeLimit = Annotated[float | None, Field(description="Seconds to search.")]
Effort = Annotated[
    str | None, Field(description="How long to search.", json_schema_extra={"enum": [*EFFORTS]})
]


class Recent(BaseModel):
    """Which part of a window is meant."""

    last: str | None = Field(None, description="With a window, its most recent part, as `15m`.")


class Freshness(Recent):
    """The query of a POST, whose question is in its body."""

    fresh: Fresh = False


class Download(BaseModel):
    """The query for a reply that may be a file."""

    format: Format = Field("json", description="`geojson` and `csv` list the centers.")


class Formatted(Download, Freshness):
    """The query of a POST for an answer, which may be a file."""


class QuestionQuery(Freshness):
    """A question for centers, in a URL."""

    k: int | None = Field(None, description="Most centers.", examples=[20])
    outliers: WeightOrShare | None = Field(
        None, description="How many points may stay uncovered, or their share, as `1%`."
    )
    quota: Quotas = []
    at_least: list[str] = Field([], description="Fewest centers in a group, as `EU=1`.")
    budget: float | None = Field(None, description="Most total cost.")
    fixed: list[str] = Field([], description="A center that exists already, as `48.85,2.35`.")
    time_limit: TimeLimit = None
    effort: Effort = None

    def question(self) -> Question:
        return Question(
            k=self.k,
            outliers=self.outliers,
            quotas=_counts("quota", self.quota),
            at_least=_counts("at_least", self.at_least),
            budget=self.budget,
            fixed=list(map(_place, self.fixed)) or None,
            time_limit=self.time_limit,
            effort=self.effort,
        )


class SolutionQuery(QuestionQuery, Formatted):
    """A question for centers, and the form of its answer."""


class CellsQuery(Recent):
    """The query of a GET for cells."""

    most: int = Field(5000, ge=1, le=100_000, description="Beyond this many, a sample.")


class DiverseQuery(Formatted):
    """The query of a GET for the most different points."""

    k: int | None = Field(None, description="How many points, up to the stream's `diverse`.")
    objective: str = Field(
        "sum", description="What to make largest.", json_schema_extra={"enum": [*OBJECTIVES]}
    )
    quota: Quotas = []
    time_limit: TimeLimit = None
    effort: Effort = None

    def question(self) -> DiverseQuestion:
        quotas = _counts("quota", self.quota)
        return DiverseQuestion(self.k, quotas, self.objective, self.time_limit, self.effort)


def body_schema(**others: object) -> dict[str, Any]:
    """The body of a POST, for OpenAPI. A name that is null counts as not given."""
    kinds = _PROPERTIES | others
    names = {name: {"anyOf": [kind, {"type": "null"}]} for name, kind in kinds.items()}
    return {
        "type": "object",
        "additionalProperties": False,
        "properties": names | {"fresh": {"type": "boolean"}},
        "examples": [examples.QUESTION],
    }


def complete(asked: Question, stream: StreamSettings) -> Question:
    """`asked` with what it inherits from the stream, if the stream's points can answer it."""
    question = asked.inherit(stream.question)
    question.require_limits()
    _check_sizes(asked)
    stream.layout.check(question)
    return question


def complete_diverse(asked: DiverseQuestion, stream: StreamSettings) -> DiverseQuestion:
    """`complete`, for a question about diversity."""
    if stream.diverse is None:
        raise InputError(
            f"{stream.name} keeps nothing for diversity; set streams.{stream.name}.diverse to the "
            f"largest k that will be asked, and run `kcenter reset {stream.name}`."
        )
    question = asked.inherit(stream.question, stream.diverse)
    _check_sizes(asked.limits)
    stream.layout.check(question.limits)
    return question


def _check_sizes(asked: Question) -> None:
    for given, most, what in (
        (asked.quotas, _MOST_GROUPS, "quotas"),
        (asked.at_least, _MOST_GROUPS, "groups in at_least"),
        (asked.fixed, _MOST_FIXED, "fixed centers"),
    ):
        if given and len(given) > most:
            raise InputError(f"The question has {len(given):,} {what}; the limit is {most:,}.")


def from_body(body: bytes, query: Freshness) -> Question:
    """The question in a JSON object. Its `fresh` and `last` go into `query`."""
    names, fresh = names_in(body, ["last"])
    query.fresh |= fresh
    if (last := names.pop("last", None)) is not None:
        if query.last is not None:
            raise InputError("last is given both in the URL and in the body.")
        query.last = str(last)
    return Question(**names)


def names_in(body: bytes, others: Iterable[str] = ()) -> tuple[dict[str, Any], bool]:
    """A JSON object with the names of a question and `others`, and apart from those `fresh`."""
    if is_too_deep(body):
        raise InputError(f"The body is nested deeper than the limit of {limits.NESTING} levels.")
    try:
        names = json.loads(body.decode("utf-8-sig")) if body.strip() else {}
        json.dumps(names, ensure_ascii=False).encode()  # Fails on half of a surrogate pair.
    except ValueError:
        names = None
    if not isinstance(names, dict):
        raise InputError('The body must be a JSON object, such as {"k": 20}.')
    refuse_unknown("name", names, [*_NAMES, *others, "fresh"])
    fresh = names.pop("fresh", False)
    if not isinstance(fresh, bool):
        raise InputError("fresh must be true or false.")
    return names, fresh


def refuse_unknown(kind: str, given: Iterable[str], known: Collection[str]) -> None:
    """A misspelt name would otherwise get the answer to another question."""
    for name in given:
        if name not in known:
            raise InputError(f"Unknown {kind} {shorten(name)!r}; {suggest(name, known)}")


def _counts(name: str, pairs: list[str]) -> dict[str, Any] | None:
    counts = {}
    for pair in pairs:
        group, equals, number = pair.rpartition("=")
        if not (equals and number.isascii() and number.isdigit() and len(number) < 20):
            raise InputError(f"{name} must be a group and a count, as EU=4, not {shorten(pair)!r}.")
        if group in counts:
            raise InputError(f"{name} names the group {shorten(group)!r} more than once.")
        counts[group] = int(number)
    return counts or None


def _place(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise InputError(
            f"fixed must be coordinates with commas, as 48.85,2.35, not {shorten(text)!r}."
        ) from None
