"""Flags that several commands share, declared once as the fields of a dataclass."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as typer needs it: each parameter that is a dataclass becomes its fields."""
    own = _parameters(command)
    groups: dict[str, Any] = {
        each.name: each.annotation for each in own if is_dataclass(each.annotation)
    }
    members = {name: _parameters(group) for name, group in groups.items()}

    @wraps(command)
    def gather(**given: Any) -> None:
        gathered = {
            name: group(**{flag.name: given.pop(flag.name) for flag in members[name]})
            for name, group in groups.items()
        }
        command(**given, **gathered)

    flags = [flag for each in own for flag in members.get(each.name, [each])]
    gather.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    gather.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return gather


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """By keyword, so that those with and without a default may come in any order."""
    parameters = inspect.signature(function, eval_str=True).parameters.values()
    return [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
