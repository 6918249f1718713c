"""The question for the most different points, and its answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from kcenter.answer import Center
from kcenter.display import describe
from kcenter.errors import InputError
from kcenter.question import OTHERS, Question

OBJECTIVES = ("sum", "star", "tree", "cycle", "bipartition", "min")
#: The ways to make a coreset, for `algorithm`.
CORESETS = ("sequential", "one-pass", "mapreduce")


@dataclass(frozen=True)
class DiverseQuestion:
    """Exactly `k` points within `quotas`; without `k`, as many as the quotas allow."""

    k: int | None = None
    quotas: Mapping[str, int] | None = None
    objective: str = "sum"
    time_limit: float | None = None
    effort: str | None = None

    def __post_init__(self) -> None:
        limits = self.limits
        for name in ("k", "quotas", "time_limit", "effort"):
            object.__setattr__(self, name, getattr(limits, name))
        if self.objective not in OBJECTIVES:
            raise InputError(
                f"There is no objective {self.objective!r}; choose from {', '.join(OBJECTIVES)}."
            )
        if self.k == 0:
            raise InputError("k must be at least 1.")

    @property
    def limits(self) -> Question:
        """The names that it shares with a question for covering."""
        return Question(self.k, quotas=self.quotas, time_limit=self.time_limit, effort=self.effort)

    def size(self) -> int:
        """How many points are asked for, or an error if that is left open."""
        quotas = self.quotas or {}
        if self.k is not None:
            return self.k
        if quotas.get(OTHERS) or not sum(quotas.values()):
            raise InputError("Diversity needs k, or quotas that name each group that it may use.")
        inner = (key for key in quotas if "/" in key and key.partition("/")[0] in quotas)
        return sum(quotas.values()) - sum(quotas[key] for key in inner)

    def inherit(self, defaults: Question, diverse: int) -> DiverseQuestion:
        """Without `k` and `quotas`, take a summary's own, with `k` at most `diverse`."""
        k, quotas = self.k, self.quotas
        if k is None and quotas is None:
            k, quotas = defaults.k, defaults.quotas
            if k or not quotas or quotas.get(OTHERS):
                k = min(k or diverse, diverse)
        time_limit, effort = self.time_limit or defaults.time_limit, self.effort or defaults.effort
        whole = DiverseQuestion(k, quotas, self.objective, time_limit, effort)
        if whole.size() > diverse:
            raise InputError(
                f"The question asks for {whole.size()} points, but diverse is {diverse}, "
                "which is the most that were kept for."
            )
        return whole

    def __hash__(self) -> int:
        return hash((self.limits, self.objective))


@dataclass(frozen=True)
class DiverseAnswer:
    """Points with two bounds: `value` ≤ their true value ≤ optimum ≤ `upper_bound`."""

    centers: list[Center]
    objective: str
    value: float
    #: Whether `value` is the true value. If not, it is an estimate from below.
    exact: bool
    upper_bound: float
    #: What chose the points: "exhaustive", "amt", "amt+tabu" or "local"; `None` if there are none.
    search: str | None
    #: The share of the optimum that this search is proved to reach on this coreset, if any.
    guarantee: float | None
    points: int
    cells: int
    #: Each center's place in the input, from 0.
    indices: list[int]
    rejected: int = 0
    #: For a stream, each partition's next offset that the answer does not include.
    offsets: dict[str, int] | None = None
    warnings: list[str] = field(default_factory=list)
    #: For a stream with a window: the span that it covers, and the points that came too late.
    from_: str | None = None
    to: str | None = None
    late: int | None = None

    @property
    def ratio(self) -> float | None:
        """How much better the optimum can be at most; `None` if nothing is proved."""
        if self.value > 0:
            return self.upper_bound / self.value
        return 1.0 if self.upper_bound == 0 else None

    def __repr__(self) -> str:
        return describe(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        """The answer as JSON has it."""
        optional = {"offsets": self.offsets, "from": self.from_, "to": self.to, "late": self.late}
        return {
            "centers": [center.to_dict() for center in self.centers],
            "objective": self.objective,
            "value": self.value,
            "exact": self.exact,
            "upper_bound": self.upper_bound,
            "ratio": self.ratio,
            "search": self.search,
            "guarantee": self.guarantee,
            "points": self.points,
            "rejected": self.rejected,
            "cells": self.cells,
            **{key: value for key, value in optional.items() if value is not None},
            "warnings": list(self.warnings),
        }
