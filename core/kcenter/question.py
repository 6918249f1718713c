"""The question: one definition for Python, the command line and HTTP."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from kcenter.decimals import widened_budget
from kcenter.errors import InputError

#: Weights are added as floats in places, which is exact up to here.
LARGEST_COUNT = 2**53
#: The quota of every group that is not listed.
OTHERS = "*"

#: How long to search, from the least.
EFFORTS = ("quick", "normal", "thorough")

_LIMITS = ("k", "quotas", "at_least", "budget")
_SHARE = re.compile(r"\s*(\d{1,3}(?:\.\d{0,30})?|\.\d{1,30})\s*%\s*", re.ASCII)


@dataclass(frozen=True)
class Question:
    """Which centers are allowed, and how many points may stay uncovered.

    A name that is `None` was not given, so that `inherit` can tell it from a zero.
    """

    k: int | None = None
    #: A weight, or a share of the total weight such as "1%".
    outliers: int | str | None = None
    quotas: Mapping[str, int] | None = None
    at_least: Mapping[str, int] | None = None
    budget: float | None = None
    fixed: Sequence[Sequence[float]] | None = None
    time_limit: float | None = None
    effort: str | None = None

    def __post_init__(self) -> None:
        readers: dict[str, Callable[[str, Any], Any]] = {
            "k": whole_number,
            "outliers": weight_or_share,
            "quotas": _counts,
            "at_least": _counts,
            "budget": _budget,
            "fixed": _places,
            "time_limit": amount,
            "effort": _effort,
        }
        for name, read in readers.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, read(name, value))
        if self.time_limit == 0:
            raise InputError("time_limit must be more than 0 seconds.")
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

    def resolved(self, total_weight: int) -> Question:
        """The same question, with a share of outliers as a whole weight, rounded down."""
        if not isinstance(self.outliers, str):
            return self
        weight = Fraction(self.outliers[:-1]) * int(total_weight) // 100
        if weight > LARGEST_COUNT:
            raise InputError(
                f"outliers may weigh at most 2^53, and {self.outliers} of these points is more."
            )
        return replace(self, outliers=weight)

    @property
    def outlier_weight(self) -> int:
        """The weight that may stay uncovered, for a question that is `resolved`."""
        assert not isinstance(self.outliers, str)
        return self.outliers or 0

    def require_limits(self) -> None:
        """Refuse a question that could open every point, or none."""
        if not self.has_limits:
            raise InputError("The question needs a limit on its centers: k, quotas or budget.")
        if self.k == 0 and not self.fixed:
            raise InputError("k must be at least 1, unless there are fixed centers.")

    def inherit(self, defaults: Question) -> Question:
        """Fill in from `defaults`. Naming any limit replaces all four of theirs."""
        own = {name: getattr(self, name) for name in self.to_dict()}
        if own.keys() & set(_LIMITS):
            own = dict.fromkeys(_LIMITS) | own
        return replace(defaults, **own)

    def to_dict(self) -> dict[str, Any]:
        """The names that were given, ready for JSON and for `Question(**names)`."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def __hash__(self) -> int:
        return hash(json.dumps(self.to_dict(), sort_keys=True))


def require_known_outliers(question: Question, epsilon: float | None) -> None:
    """Refuse a share of outliers for a summary whose size must follow from their weight."""
    if epsilon is not None and question.has_share:
        raise InputError(
            "epsilon sizes a summary by the weight of its outliers, and a share of a stream has "
            "no fixed weight: give outliers as a number, or cells in place of epsilon."
        )


def whole_number(name: str, value: Any, least: int = 0) -> int:
    """`value` as an int, or an error that names the setting."""
    if not _is_number(value) or not least <= value <= LARGEST_COUNT or value != int(value):
        raise InputError(f"{name} must be a whole number from {least} to 2^53, not {value!r}.")
    return int(value)


def weight_or_share(name: str, value: Any) -> int | str:
    """`value` as a whole number, or as a share in its shortest spelling. "0%" is 0."""
    if not isinstance(value, str):
        return whole_number(name, value)
    if not (match := _SHARE.fullmatch(value)) or Fraction(match[1]) > 100:
        raise InputError(
            f"{name} must be a whole number, or a share from 0% to 100% such as '1%', "
            f"not {value!r:.60}."
        )
    whole, _, decimals = match[1].partition(".")
    digits = f"{int(whole or 0)}.{decimals}".rstrip("0").rstrip(".")
    return 0 if digits == "0" else f"{digits}%"


def _effort(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in EFFORTS:
        raise InputError(f"{name} must be one of {', '.join(EFFORTS)}, not {value!r:.60}.")
    return str(value)


def amount(name: str, value: Any) -> float:
    """`value` as a finite float that is not negative."""
    if not _is_number(value) or not 0 <= value <= 1e300:
        raise InputError(f"{name} must be a number from 0 to 1e300, not {value!r}.")
    return float(value)


def _budget(name: str, value: Any) -> float:
    return amount(name, widened_budget(value) if isinstance(value, np.floating) else value)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _counts(name: str, value: Any) -> dict[str, int]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must map each group to a number, such as {{'EU': 4}}.")
    return {
        group_key(group): whole_number(f"{name}[{group_key(group)!r}]", count)
        for group, count in value.items()
    }


def group_key(group: Any) -> str:
    """The text by which a question names a group: `EU`, or `EU/FR` for a nested one."""
    if isinstance(group, tuple):
        return "/".join(map(group_key, group))
    # A column of codes often arrives as floats, and 2.0 is the group 2.
    if _is_number(group) and math.isfinite(group) and group == int(group):
        return str(int(group))
    return str(group)


def _places(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    try:
        rows = [[row] if _is_number(row) else list(row) for row in value]
        if all(_is_number(x) and math.isfinite(x) for row in rows for x in row):
            return tuple(tuple(map(float, row)) for row in rows)
    except (TypeError, OverflowError):
        pass
    raise InputError(f"{name} must be a list of finite coordinates, such as [[48.85, 2.35]].")
