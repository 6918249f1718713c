"""How a question declares its parameters, so that every interface can derive its own form.

A question is a frozen dataclass whose fields are made by `parameter`, and whose docstring
describes them. A field's `ValueType` checks a Python value, parses text and gives a JSON schema.
Flags, URL parameters, settings and the API's schema are all made from `parameters_of`.
"""

from __future__ import annotations

import inspect
import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from fractions import Fraction
from functools import cache
from numbers import Real
from typing import Any, TypeVar

from kcenter.errors import InputError

#: Weights are added as floats in places, which is exact up to here.
LARGEST_COUNT = 2**53
#: Up to so many booleans, or 0s and 1s in a text, are more likely a mistake than a row of bits.
_LONGEST_UNCLEAR_BITS = 2
#: No float has more digits, so a longer text of 0s and 1s is a row of bits.
_MOST_DIGITS = 17
_SHARE = re.compile(r"\s*(\d{1,3}(?:\.\d{0,30})?|\.\d{1,30})\s*%\s*", re.ASCII)


class TextError(InputError):
    """A text does not spell a value of the parameter's type."""


@dataclass(frozen=True)
class ValueType:
    """What a parameter holds. Both functions first take the name to use in an error."""

    #: From a Python value to its standard form.
    check: Callable[[str, Any], Any]
    #: From a text, or from a list of them if the parameter repeats, to a Python value.
    parse: Callable[[str, Any], Any]
    schema: Mapping[str, Any]
    #: What stands for the value in `--help`.
    metavar: str
    repeats: bool = False


@dataclass(frozen=True)
class Parameter:
    """One field of a question. `text_name` is its name in a URL, as `quota` is for `quotas`."""

    name: str
    text_name: str
    type: ValueType
    default: Any
    description: str

    @property
    def flag(self) -> str:
        return "--" + self.text_name.replace("_", "-")


def parameter(value_type: ValueType, default: Any = None, *, text_name: str | None = None) -> Any:
    """A field of a `Parameters` dataclass."""
    return field(default=default, metadata={"type": value_type, "text_name": text_name})


def parameters_of(definition: Any) -> tuple[Parameter, ...]:
    """The fields of a `Parameters` dataclass, in order."""
    described = descriptions_of(definition)
    return tuple(
        Parameter(
            each.name,
            each.metadata["text_name"] or each.name,
            each.metadata["type"],
            each.default,
            described.get(each.name, ""),
        )
        for each in fields(definition)
    )


@cache
def descriptions_of(documented: type) -> dict[str, str]:
    """The first sentence on each name under "Attributes:" in a class's docstring."""
    section = (inspect.getdoc(documented) or "").partition("Attributes:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^    (\w+): (.*(?:\n     .*)*)", section, re.MULTILINE)
    return {name: re.split(r"(?<=\.) ", " ".join(text.split()))[0] for name, text in entries}


@dataclass(frozen=True)
class Parameters:
    """The base of a question. A field that is `None` was not given."""

    def __post_init__(self) -> None:
        for each in parameters_of(type(self)):
            value = getattr(self, each.name)
            if value is not None or each.default is not None:
                object.__setattr__(self, each.name, each.type.check(each.name, value))

    def to_dict(self) -> dict[str, Any]:
        """List the parameters that were given.

        Returns:
            Their values by name, ready for JSON and for the constructor.
        """
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def __hash__(self) -> int:
        return hash(json.dumps(self.to_dict(), sort_keys=True))


P = TypeVar("P", bound=Parameters)


def from_text(
    definition: type[P], texts: Mapping[str, Sequence[str]], *, as_flags: bool = False
) -> P:
    """Parse the texts that a command line or a URL has under each `text_name`."""
    values = {}
    for each in parameters_of(definition):
        if given := texts.get(each.text_name):
            name = each.flag if as_flags else each.text_name
            values[each.name] = each.type.parse(name, given if each.type.repeats else given[-1])
    return definition(**values)


def whole_number(name: str, value: Any, least: int = 0) -> int:
    """`value` as an int, or an error that names the setting."""
    if not _is_number(value) or not least <= value <= LARGEST_COUNT or value != int(value):
        raise InputError(f"{name} must be a whole number from {least} to 2^53, not {value!r}.")
    return int(value)


def amount(name: str, value: Any) -> float:
    """`value` as a finite float that is not negative."""
    if not _is_number(value) or not 0 <= value <= 1e300:
        raise InputError(f"{name} must be a number from 0 to 1e300, not {value!r}.")
    return float(value)


def group_key(group: Any) -> str:
    """The text by which a question names a group: `EU`, or `EU/FR` for a nested one."""
    if isinstance(group, tuple):
        return "/".join(map(group_key, group))
    # A column of codes often arrives as floats, and 2.0 is the group 2.
    if _is_number(group) and math.isfinite(group) and group == int(group):
        return str(int(group))
    return str(group)


def _is_number(value: Any) -> bool:
    # The test for `Real` is slow, and fixed places may have a million coordinates.
    return isinstance(value, float) or (isinstance(value, Real) and not isinstance(value, bool))


def _positive(name: str, value: Any) -> float:
    if amount(name, value) == 0:
        raise InputError(f"{name} must be more than 0.")
    return float(value)


def _budget(name: str, value: Any) -> float:
    if _is_number(value) and hasattr(value, "dtype"):
        from kcenter.decimals import widened_budget  # Only NumPy's own numbers need NumPy.

        value = widened_budget(value)
    return amount(name, value)


def _weight_or_share(name: str, value: Any) -> float | str:
    """A share gets its shortest spelling, so that equal questions are equal. "0%" is 0."""
    if _is_number(value) and 0 <= value <= LARGEST_COUNT:
        return int(value) if value == int(value) else float(value)
    if isinstance(value, str) and (match := _SHARE.fullmatch(value)) and Fraction(match[1]) <= 100:
        whole, _, decimals = match[1].partition(".")
        digits = f"{int(whole or 0)}.{decimals}".rstrip("0").rstrip(".")
        return 0 if digits == "0" else f"{digits}%"
    raise InputError(
        f"{name} must be a number from 0 to 2^53, or a share from 0% to 100% such as '1%', "
        f"not {value!r:.60}."
    )


def _counts(name: str, value: Any) -> dict[str, int]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must map each group to a number, such as {{'EU': 4}}.")
    return {
        group_key(group): whole_number(f"{name}[{group_key(group)!r}]", count)
        for group, count in value.items()
    }


def _place(row: Any) -> list[Any]:
    """Bits may also be booleans, or a text that is too long to be mistaken for a number."""
    if isinstance(row, str) and len(row) > _LONGEST_UNCLEAR_BITS and not row.strip("01"):
        return list(map(float, row))
    if getattr(row, "dtype", None) == "bool" and row.ndim == 1:
        return list(map(float, row))
    if _is_number(row):
        return [row]
    items = list(row)
    are_bits = len(items) > _LONGEST_UNCLEAR_BITS and all(type(each) is bool for each in items)
    return list(map(float, items)) if are_bits else items


def _places(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    with suppress(TypeError, OverflowError):
        rows = list(map(_place, value.toarray() if hasattr(value, "toarray") else value))
        if all(_is_number(x) and math.isfinite(x) for row in rows for x in row):
            return tuple(tuple(map(float, row)) for row in rows)
    raise InputError(f"{name} must be a list of finite coordinates, such as [[48.85, 2.35]].")


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be a name, not {value!r:.60}.")
    return value


def _parse_whole(name: str, text: str) -> int:
    with suppress(ValueError):
        return int(re.sub(r"(?<=\d)\.0*\s*$", "", text))
    raise TextError(f"{name} must be a whole number, not {text!r:.60}.")


def _parse_number(name: str, text: str, wanted: str = "a number") -> float:
    with suppress(ValueError):
        return float(text)
    raise TextError(f"{name} must be {wanted}, not {text!r:.60}.")


def _parse_weight_or_share(name: str, text: str) -> float | str:
    with suppress(TextError):
        return text if "%" in text else _parse_whole(name, text)
    return _parse_number(name, text, "a number or a share such as 1%")


def _parse_counts(name: str, texts: Sequence[str]) -> dict[str, int]:
    counts: dict[str, int] = {}
    for text in texts:
        for pair in _pairs(text):
            group, equals, count = pair.rpartition("=")
            # A URL gives a group's name exactly; around a flag's, people type spaces.
            is_flag = name.startswith("--")
            group = group.strip() if is_flag else group
            if not (group if is_flag else equals) or not re.fullmatch(r"\s*[0-9]{1,19}\s*", count):
                raise InputError(
                    f"{name} must be a group and a count, as in EU=4, not {pair!r:.60}."
                )
            if counts.setdefault(group, int(count)) != int(count):
                raise InputError(f"{name} gives {group!r:.60} two different numbers.")
    return counts


def _pairs(text: str) -> list[str]:
    """A group's name may hold a comma, so only one that follows a count starts another pair."""
    *parts, last = re.split(r"(=\s*[0-9]+\s*),\s*", text)
    return [*map(str.__add__, parts[::2], parts[1::2]), last]


def _parse_places(name: str, texts: Sequence[str]) -> list[list[float]]:
    places = []
    for text in texts:
        try:
            is_bits = len(text) > _MOST_DIGITS and not text.strip("01")
            places.append([float(number) for number in (text if is_bits else text.split(","))])
        except ValueError:
            raise InputError(
                f"{name} must be coordinates with commas, as in 48.85,2.35, not {text!r:.60}."
            ) from None
    return places


def choice(choices: Sequence[str]) -> ValueType:
    """One of some names."""

    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r:.60}.")
        return str(value)

    return ValueType(check, _text, {"type": "string", "enum": [*choices]}, "NAME")


_WHOLE = {"type": "integer", "minimum": 0, "maximum": LARGEST_COUNT}

COUNT = ValueType(whole_number, _parse_whole, _WHOLE, "N")
WEIGHT_OR_SHARE = ValueType(
    _weight_or_share,
    _parse_weight_or_share,
    {"anyOf": [_WHOLE | {"type": "number"}, {"type": "string", "pattern": r"^[0-9]*\.?[0-9]+%$"}]},
    "N",
)
COST = ValueType(_budget, _parse_number, {"type": "number", "minimum": 0}, "COST")
DISTANCE = ValueType(amount, _parse_number, {"type": "number", "minimum": 0}, "DISTANCE")
POSITIVE = ValueType(_positive, _parse_number, {"type": "number", "exclusiveMinimum": 0}, "NUMBER")
TEXT = ValueType(_text, _text, {"type": "string"}, "NAME")
COUNTS = ValueType(
    _counts, _parse_counts, {"type": "object", "additionalProperties": _WHOLE}, "GROUP=N", True
)
PLACES = ValueType(
    _places,
    _parse_places,
    {"type": "array", "items": {"type": "array", "items": {"type": "number"}}},
    "X,Y",
    True,
)
