"""The client that programs use."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from pydantic import ValidationError

from kcenter.answer import Answer
from kcenter.batch import Batch
from kcenter.diverse import DiverseAnswer, DiverseQuestion
from kcenter.errors import InputError, KCenterError
from kcenter.question import Question
from kcenter_service.client.connection import HttpConnection
from kcenter_service.config import HttpSettings
from kcenter_service.records.layout import Layout

T = TypeVar("T")


@dataclass(frozen=True)
class Status:
    """A stream's counts. `lag` is how many offsets they lack, or `None` while Kafka is away."""

    points: int
    rejected: int
    cells: int
    offsets: dict[str, int]
    lag: int | None
    late: int = 0


class Client:
    """The solver at `url`. Its refusals are raised as kcenter's errors.

    An answer's `indices` are empty, as a stream's points are known by their ids.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8080",
        *,
        token: str | None = None,
        ca_file: str | Path | None = None,
    ) -> None:
        try:
            http = HttpSettings.model_validate({"token": token, "ca_file": ca_file})
        except ValidationError:
            raise InputError("token must be ASCII with no spaces, and ca_file a path.") from None
        self._solver = HttpConnection(http, url)

    def publish(
        self,
        stream: str,
        X: Any,
        *,
        ids: Any = None,
        groups: Any = None,
        tags: Any = None,
        costs: Any = None,
        weights: Any = None,
        eligible: Any = None,
        fields: Mapping[str, Any] | None = None,
        times: Any = None,
    ) -> int:
        """Send the rows of `X` as Arrow records, and return how many Kafka has acknowledged.

        The columns get the names that the stream reads; `fields` maps the names in its `keep` to
        columns, and `times` is for its `time`. If a row cannot be used, nothing is sent.
        """
        from kcenter_service.client.arrow import as_bodies, as_table

        layout = msgspec.convert(self._solver.describe(stream)["layout"], Layout)
        batch = Batch(X, ids, groups, tags, costs, weights, eligible)
        sent = 0
        for rows, body in as_bodies(as_table(batch, fields or {}, layout, times)):
            try:
                self._solver.publish(stream, body)
            except KCenterError as error:
                if sent:
                    raise type(error)(f"{error} The first {sent:,} rows were published.") from None
                raise
            sent += rows
        return sent

    def solve(
        self,
        stream: str,
        k: int | None = None,
        *,
        outliers: int | str | None = None,
        quotas: Mapping[Any, int] | None = None,
        at_least: Mapping[Any, int] | None = None,
        budget: float | None = None,
        fixed: Any = None,
        time_limit: float | None = None,
        effort: str | None = None,
        fresh: bool = False,
        last: str | None = None,
    ) -> Answer:
        """Centers for the stream. With `fresh`, it first waits for all that has been published."""
        question = Question(k, outliers, quotas, at_least, budget, fixed, time_limit, effort)
        return _typed(self._solver.ask(stream, question, fresh=fresh, last=last), Answer)

    def diversify(
        self,
        stream: str,
        k: int | None = None,
        *,
        objective: str = "sum",
        quotas: Mapping[Any, int] | None = None,
        time_limit: float | None = None,
        effort: str | None = None,
        fresh: bool = False,
        last: str | None = None,
    ) -> DiverseAnswer:
        """The most different points of a stream that has `diverse` set."""
        question = DiverseQuestion(k, quotas, objective, time_limit, effort)
        reply = self._solver.ask_diverse(stream, question, fresh=fresh, last=last)
        return _typed(reply, DiverseAnswer)

    def status(self, stream: str) -> Status:
        """How far the stream has been summarised."""
        return _typed(self._solver.describe(stream), Status)


def _typed(reply: dict[str, Any], kind: type[T]) -> T:
    return msgspec.convert({"indices": [], "from_": reply.get("from")} | reply, kind)
