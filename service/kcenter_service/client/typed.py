"""The client that programs use."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from pydantic import ValidationError

from kcenter.answer import Answer, CoverAnswer, DiverseAnswer
from kcenter.batch import Batch
from kcenter.errors import InputError, KCenterError
from kcenter.question import CoverQuestion, DiverseQuestion, Question
from kcenter_service.client.connection import HttpConnection
from kcenter_service.config import HttpSettings
from kcenter_service.records.layout import Layout

A = TypeVar("A", Answer, CoverAnswer, DiverseAnswer)


@dataclass(frozen=True)
class Status:
    """How far a stream has been summarised.

    Attributes:
        points: How many points were accepted, or with a window or `latest`, how many are live.
        rejected: How many points could not be used.
        cells: How many cells the stream's summaries have.
        offsets: For each partition, the first offset that is not included.
        lag: How many offsets are not included yet, or `None` while Kafka is away.
        late: How many points came too late for the window.
        state: "ok", or "stopped" if the stream cannot go on. It resumes by itself.
        cause: Why it is stopped, and what to do about that.

    Examples:
        >>> Client(url).status("places").rejected
        0
    """

    points: int
    rejected: int
    cells: int
    offsets: dict[str, int]
    lag: int | None
    late: int = 0
    state: str = "ok"
    cause: str | None = None


class Client:
    """A running solver, to which it publishes points and puts questions.

    The solver's refusals are raised as kcenter's errors. An answer's `indices` are empty, as a
    stream's points are known by their ids.

    Args:
        url: The solver's address.
        token: Its token, if it needs one.
        ca_file: The authority that signed its certificate, if the system does not trust that.

    Examples:
        >>> client = Client(url)
        >>> client.publish("places", [[0, 0], [1, 0], [2, 0]], ids=["a", "b", "c"])
        3
        >>> client.solve("places", k=1, fresh=True).centers[0].id
        'b'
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
        attributes: Any = None,
    ) -> int:
        """Send points to a stream, as Arrow records under the names that the stream reads.

        If a row cannot be used, nothing is sent. If the solver fails midway, the error says how
        many rows it had taken.

        Args:
            stream: The stream's name.
            X: The points, one a row.
            ids: Each point's name.
            groups: Each point's group.
            tags: Each point's list of labels.
            costs: Each point's price as a center.
            weights: How many points each row stands for.
            eligible: Whether each point may be a center.
            fields: A column for each name in the stream's `keep`.
            times: Each point's time, for a stream that has `time` set.
            attributes: A column for each name in the stream's `attributes`.

        Returns:
            How many rows Kafka has acknowledged.
        """
        from kcenter_service.client.arrow import as_bodies, as_table

        layout = msgspec.convert(self._solver.describe(stream)["layout"], Layout)
        batch = Batch(X, ids, groups, tags, costs, weights, eligible, attributes=attributes)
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
        outliers: float | str | None = None,
        quotas: Mapping[Any, int] | None = None,
        at_least: Mapping[Any, int] | None = None,
        budget: float | None = None,
        fixed: Any = None,
        time_limit: float | None = None,
        effort: str | None = None,
        fresh: bool = False,
        last: str | None = None,
    ) -> Answer:
        """Ask for a stream's centers. What is not given comes from its default question.

        Args:
            stream: The stream's name.
            k: The most centers.
            outliers: How many points may stay uncovered, or their share, such as `"1%"`.
            quotas: The most centers from each group or tag.
            at_least: The fewest centers from each group or tag.
            budget: The most that the centers may cost together.
            fixed: The coordinates of centers that exist already.
            time_limit: Seconds after which to give the best answer so far.
            effort: How long to search: `"quick"`, `"normal"` or `"thorough"`.
            fresh: First wait for all that has been published.
            last: With a window, only its most recent part, such as `"15m"`.

        Returns:
            The centers, an upper bound on their radius, and a lower bound on the best radius.
        """
        question = Question(k, outliers, quotas, at_least, budget, fixed, time_limit, effort)
        return _typed(self._solver.ask(stream, question, fresh=fresh, last=last), Answer)

    def centers(self, stream: str, *, fresh: bool = False) -> Answer:
        """Get the standing answer to a stream's default question, which the solver keeps current.

        Args:
            stream: The stream's name.
            fresh: First wait for all that has been published.

        Returns:
            The centers and their certificate, with a `version` and what it `added` and `removed`.
        """
        return _typed(self._solver.centers(stream, fresh=fresh), Answer)

    def cover(
        self,
        stream: str,
        radius: float,
        k: int | None = None,
        *,
        outliers: float | str | None = None,
        quotas: Mapping[Any, int] | None = None,
        at_least: Mapping[Any, int] | None = None,
        budget: float | None = None,
        fixed: Any = None,
        time_limit: float | None = None,
        effort: str | None = None,
        fresh: bool = False,
        last: str | None = None,
    ) -> CoverAnswer:
        """Ask for the fewest centers for a radius, or with `k` or `budget` for the most weight.

        The stream's default question gives `fixed`, `time_limit`, `effort` and, for the fewest
        centers, `outliers`. Its limits are not taken.

        Args:
            stream: The stream's name.
            radius: A point is covered if a center is this near, or nearer.
            k: The most centers.
            outliers: For the fewest centers: how many points may stay uncovered, or their share.
            quotas: The most centers from each group or tag.
            at_least: The fewest centers from each group or tag.
            budget: The most that the centers may cost together.
            fixed: The coordinates of centers that exist already.
            time_limit: Seconds after which to give the best answer so far.
            effort: How long to search: `"quick"`, `"normal"` or `"thorough"`.
            fresh: First wait for all that has been published.
            last: With a window, only its most recent part, such as `"15m"`.

        Returns:
            The centers, their number or the weight that they cover, and a bound on the optimum.
        """
        question = CoverQuestion(
            radius, k, outliers, quotas, at_least, budget, fixed, time_limit, effort
        )
        return _typed(self._solver.ask(stream, question, fresh=fresh, last=last), CoverAnswer)

    def diversify(
        self,
        stream: str,
        k: int | None = None,
        *,
        objective: str = "sum",
        quotas: Mapping[Any, int] | None = None,
        fixed: Any = None,
        time_limit: float | None = None,
        effort: str | None = None,
        fresh: bool = False,
        last: str | None = None,
    ) -> DiverseAnswer:
        """Ask for the most different points of a stream that has `diverse` set.

        Args:
            stream: The stream's name.
            k: How many points to choose.
            objective: What to make largest, as for `kcenter.diversify`.
            quotas: The most points from each group or tag.
            fixed: The coordinates of points that were chosen before, to keep away from.
            time_limit: Seconds after which to give the best answer so far.
            effort: How long to search: `"quick"`, `"normal"` or `"thorough"`.
            fresh: First wait for all that has been published.
            last: With a window, only its most recent part, such as `"15m"`.

        Returns:
            The points, their value, and an upper bound on the best value.
        """
        question = DiverseQuestion(k, quotas, objective, time_limit, effort, fixed)
        return _typed(self._solver.ask(stream, question, fresh=fresh, last=last), DiverseAnswer)

    def status(self, stream: str) -> Status:
        """Ask how far a stream has been summarised.

        Args:
            stream: The stream's name.

        Returns:
            Its counts.
        """
        return msgspec.convert(self._solver.describe(stream), Status)


def _typed(reply: dict[str, Any], kind: type[A]) -> A:
    answer = msgspec.convert({"indices": [], "from_": reply.get("from")} | reply, kind)
    # That made floats of counts and whole weights, which the library gives as integers.
    sizes = (each["size"] for each in reply["centers"])
    centers = [replace(each, size=size) for each, size in zip(answer.centers, sizes, strict=True)]
    amounts = reply.keys() & {"value", "upper_bound", "covered", "weight"}
    return replace(answer, centers=centers, **{name: reply[name] for name in amounts})
