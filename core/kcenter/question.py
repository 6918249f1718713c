"""The questions. Each is defined once here, for Python, the command line, HTTP and settings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from fractions import Fraction

from kcenter.errors import InputError
from kcenter.parameters import (
    COST,
    COUNT,
    COUNTS,
    DISTANCE,
    LARGEST_COUNT,
    PLACES,
    POSITIVE,
    WEIGHT_OR_SHARE,
    Parameters,
    choice,
    parameter,
)

#: The quota of every group that is not listed.
OTHERS = "*"
OBJECTIVES = ("sum", "star", "tree", "cycle", "bipartition", "min")
#: The share of the radius that may be given up to keep earlier centers.
DEFAULT_TOLERANCE = 0.03

_EFFORT = choice(("quick", "normal", "thorough"))
_SECONDS = replace(POSITIVE, metavar="SECONDS")
_LIMITS = ("k", "quotas", "at_least", "budget")


@dataclass(frozen=True)
class Question(Parameters):
    """Which centers are allowed, and how many points may stay uncovered.

    A question needs at least one of `k`, `quotas` and `budget`. Without a budget, its answer has
    as many centers as the limits allow.

    Attributes:
        k: The most centers.
        outliers: How many points may stay uncovered, or their share, such as 1%. Points count by
            their weight, and a share is of the total weight.
        quotas: The most centers from a group or tag, where * stands for each one not listed.
            Without `*`, a group that is not listed is limited by `k` alone, or gets no center if
            there is no `k`. The keys of an attribute are written as `kind:shop` and `kind:*`.
        at_least: The fewest centers from a group or tag.
        budget: The most that the centers may cost together.
        fixed: The coordinates of centers that exist already. They count toward no limit.
        time_limit: Seconds after which to give the best answer so far. A short limit cuts the
            search off, with a warning, and a long one buys more search.
        effort: How long to search: quick, normal (the default) or thorough. It counts steps and
            not seconds, so the same question always gets the same answer.

    Examples:
        >>> question = Question(k=10, outliers="1%", quotas={"EU": 2})
        >>> question.resolved(total_weight=500).to_dict()
        {'k': 10, 'outliers': 5, 'quotas': {'EU': 2}}
    """

    k: int | None = parameter(COUNT)
    outliers: float | str | None = parameter(WEIGHT_OR_SHARE)
    quotas: Mapping[str, int] | None = parameter(COUNTS, text_name="quota")
    at_least: Mapping[str, int] | None = parameter(COUNTS)
    budget: float | None = parameter(COST)
    fixed: Sequence[Sequence[float]] | None = parameter(PLACES)
    time_limit: float | None = parameter(_SECONDS)
    effort: str | None = parameter(_EFFORT)

    __hash__ = Parameters.__hash__

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.at_least and OTHERS in self.at_least:
            raise InputError("at_least needs each group by name; '*' is for quotas.")

    @property
    def has_limits(self) -> bool:
        """Whether anything bounds the number of centers."""
        return self.k is not None or bool(self.quotas) or self.budget is not None

    @property
    def has_share(self) -> bool:
        """Whether `outliers` is a share, which means nothing until the total weight is known."""
        return isinstance(self.outliers, str)

    @property
    def outlier_weight(self) -> float:
        """The weight that may stay uncovered, for a question that is `resolved`."""
        assert not isinstance(self.outliers, str)
        return self.outliers or 0

    def resolved(self, total_weight: float) -> Question:
        """Turn a share of outliers into a weight, which is rounded down if the total is an `int`.

        Args:
            total_weight: The weight of all the points.

        Returns:
            The same question, with a number for `outliers`.
        """
        if not isinstance(self.outliers, str):
            return self
        share = Fraction(self.outliers[:-1]) / 100
        is_whole = not isinstance(total_weight, float)
        weight = share * int(total_weight) // 1 if is_whole else float(share) * total_weight
        if weight > LARGEST_COUNT:
            raise InputError(
                f"outliers may weigh at most 2^53, and {self.outliers} of these points is more."
            )
        return replace(self, outliers=weight)

    def require_limits(self) -> None:
        """Raise `InputError` if the question could open every point, or none."""
        if not self.has_limits:
            raise InputError("The question needs a limit on its centers: k, quotas or budget.")
        if self.k == 0 and not self.fixed:
            raise InputError("k must be at least 1, unless there are fixed centers.")

    def inherit(self, defaults: Question) -> Question:
        """Fill in what this question leaves out.

        Args:
            defaults: The question to take it from. If this one names any of `k`, `quotas`,
                `at_least` and `budget`, it takes none of those four.

        Returns:
            The whole question.
        """
        own = self.to_dict()
        if own.keys() & set(_LIMITS):
            own = dict.fromkeys(_LIMITS) | own
        return replace(defaults, **own)


@dataclass(frozen=True)
class DiverseQuestion(Parameters):
    """How many of the most different points to choose, and how to measure their difference.

    Attributes:
        k: How many points to choose. Without it, as many are chosen as the quotas allow.
        quotas: The most points from a group or tag, where * stands for each one not listed.
        objective: What to make largest: sum (the default), star, tree, cycle, bipartition or min.
            `sum` adds the distances of all pairs, and `min` is the smallest of them.
        time_limit: Seconds after which to give the best answer so far.
        effort: How long to search: quick, normal (the default) or thorough.
        fixed: The coordinates of points that were chosen before, to keep away from.

    Examples:
        >>> DiverseQuestion(quotas={"EU": 2, "AF": 3}, objective="min").size()
        5
    """

    k: int | None = parameter(COUNT)
    quotas: Mapping[str, int] | None = parameter(COUNTS, text_name="quota")
    objective: str = parameter(choice(OBJECTIVES), "sum")
    time_limit: float | None = parameter(_SECONDS)
    effort: str | None = parameter(_EFFORT)
    fixed: Sequence[Sequence[float]] | None = parameter(PLACES)

    __hash__ = Parameters.__hash__

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.k == 0:
            raise InputError("k must be at least 1.")

    @property
    def limits(self) -> Question:
        """The parameters that it shares with a `Question`."""
        return _shared_with_question(self)

    def size(self) -> int:
        """Count the points that are asked for, or raise `InputError` if that is left open.

        Returns:
            `k`, or else the sum of one field's quotas: those of the groups if there are any, and
            otherwise those of the attribute with the largest sum.
        """
        if self.k is not None:
            return self.k
        by_field: dict[str, dict[str, int]] = {}
        for key, most in sorted((self.quotas or {}).items()):
            name, _, value = key.partition(":") if ":" in key else ("", "", key)
            by_field.setdefault(name, {})[value] = most
        largest = max(by_field.values(), key=lambda own: sum(own.values()), default={})
        quotas = by_field.get("", largest)
        if quotas.get(OTHERS) or not sum(quotas.values()):
            raise InputError("Diversity needs k, or quotas that name each group that it may use.")
        inner = (key for key in by_field.get("", ()) if "/" in key and key.split("/")[0] in quotas)
        return sum(quotas.values()) - sum(quotas[key] for key in inner)

    def inherit(self, defaults: Question, diverse: int) -> DiverseQuestion:
        """Fill in what this question leaves out.

        Args:
            defaults: A summary's default question. Its `k` and `quotas` are taken only if this
                question has neither.
            diverse: The most points that the summary can choose.

        Returns:
            The whole question.
        """
        k, quotas = self.k, self.quotas
        if k is None and quotas is None:
            k, quotas = defaults.k, defaults.quotas
            if k or not quotas or quotas.get(OTHERS):
                k = min(k or diverse, diverse)
        time_limit, effort = self.time_limit or defaults.time_limit, self.effort or defaults.effort
        whole = DiverseQuestion(k, quotas, self.objective, time_limit, effort, self.fixed)
        # Without k, only the points can tell the quotas of groups from those of tags.
        if whole.size() > diverse and k is not None:
            raise InputError(
                f"The question asks for {whole.size()} points, but diverse is {diverse}, "
                "which is the most that were kept for."
            )
        return whole


@dataclass(frozen=True)
class CoverQuestion(Parameters):
    """A service radius, and which centers are allowed.

    With `k` or `budget` it asks for the most weight that can be covered. With neither, it asks for
    the fewest centers that cover all but the outliers.

    Attributes:
        radius: A point is covered if a center is this near, or nearer.
        k: The most centers, which are to cover the most weight.
        outliers: For the fewest centers: how many points may stay uncovered, or their share.
        quotas: The most centers from a group or tag, where * stands for each one not listed.
            For the fewest centers, a group that is not listed has no limit.
        at_least: The fewest centers from a group or tag.
        budget: The most that the centers may cost together, which are to cover the most weight.
        fixed: The coordinates of centers that exist already. They count toward no limit.
        time_limit: Seconds after which to give the best answer so far.
        effort: How long to search: quick, normal (the default) or thorough.

    Examples:
        >>> CoverQuestion(radius=5).objective, CoverQuestion(radius=5, k=3).objective
        ('fewest', 'most')
    """

    radius: float | None = parameter(DISTANCE)
    k: int | None = parameter(COUNT)
    outliers: float | str | None = parameter(WEIGHT_OR_SHARE)
    quotas: Mapping[str, int] | None = parameter(COUNTS, text_name="quota")
    at_least: Mapping[str, int] | None = parameter(COUNTS)
    budget: float | None = parameter(COST)
    fixed: Sequence[Sequence[float]] | None = parameter(PLACES)
    time_limit: float | None = parameter(_SECONDS)
    effort: str | None = parameter(_EFFORT)

    __hash__ = Parameters.__hash__

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.radius is None:
            raise InputError("cover needs radius, the distance within which a center serves.")
        limits = self.limits
        if self.objective == "most":
            limits.require_limits()
            if self.outliers:
                raise InputError(
                    "With k or budget, cover leaves out as little as it can, so it takes no "
                    "outliers. With neither, it finds the fewest centers for all but the outliers."
                )

    @property
    def objective(self) -> str:
        """`fewest` or `most`."""
        return "fewest" if self.k is None and self.budget is None else "most"

    @property
    def limits(self) -> Question:
        """The parameters that it shares with a `Question`."""
        return _shared_with_question(self)

    def inherit(self, defaults: Question) -> CoverQuestion:
        """Fill in what this question leaves out.

        Args:
            defaults: A summary's default question. Its limits are never taken, as they would
                change the objective, and its `outliers` only for the fewest centers.

        Returns:
            The whole question.
        """
        names = {"fixed", "time_limit", "effort", *["outliers"] * (self.objective == "fewest")}
        taken = {name: value for name, value in defaults.to_dict().items() if name in names}
        return CoverQuestion(**(taken | self.to_dict()))


def _shared_with_question(other: Parameters) -> Question:
    names = {each.name for each in fields(Question)}
    return Question(**{name: value for name, value in other.to_dict().items() if name in names})


def require_known_outliers(question: Question, epsilon: float | None) -> None:
    """Refuse a share of outliers for a summary whose size must follow from their weight."""
    if epsilon is not None and question.has_share:
        raise InputError(
            "epsilon sizes a summary by the weight of its outliers, and a share of a stream has "
            "no fixed weight: give outliers as a number, or cells in place of epsilon."
        )
