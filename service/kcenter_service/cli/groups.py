"""Groups of flags, each of which a command takes as one parameter.

A group is a dataclass whose fields are flags, or a question, whose definition gives its flags.
`--fixed` is no flag of a question's group, since it may name files or ids, which only the command
can read. Until then, the question has a placeholder that says that there are fixed centers.
"""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Annotated, Any

from kcenter.parameters import Parameter, Parameters, from_text, parameters_of
from kcenter_service.cli.options import question_flag


def expand_groups(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as typer needs it: each parameter that is a group becomes its flags."""
    own = _parameters(command)
    groups: dict[str, Any] = {
        each.name: each.annotation for each in own if is_dataclass(each.annotation)
    }
    members = {
        name: [flag for flag in _flags(group) if flag.name != "fixed"]
        for name, group in groups.items()
    }

    @wraps(command)
    def gather(**given: Any) -> None:
        gathered = {
            name: _gathered(
                group,
                {flag.name: given.pop(flag.name) for flag in members[name]},
                has_fixed=bool(given.get("fixed")),
            )
            for name, group in groups.items()
        }
        command(**given, **gathered)

    flags = [flag for each in own for flag in members.get(each.name, [each])]
    gather.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    gather.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return gather


def _flags(group: Any) -> list[inspect.Parameter]:
    if issubclass(group, Parameters):
        return list(map(_flag, parameters_of(group)))
    return _parameters(group)


def _flag(parameter: Parameter) -> inspect.Parameter:
    """Its value stays text, for the parser that URLs use too."""
    kind = parameter.type
    text = parameter.description + " May repeat." * kind.repeats
    value = list[str] | None if kind.repeats else str | None
    annotation = Annotated[value, question_flag(parameter.flag, kind.metavar, text)]  # type: ignore[valid-type]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(parameter.text_name, keyword, default=None, annotation=annotation)


def _gathered(group: Any, values: dict[str, Any], *, has_fixed: bool) -> Any:
    if not issubclass(group, Parameters):
        return group(**values)
    texts = {name: [text] if isinstance(text, str) else text for name, text in values.items()}
    return from_text(group, texts | {"fixed": ["0"] * has_fixed}, as_flags=True)


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """By keyword, so that those with and without a default may come in any order."""
    parameters = inspect.signature(function, eval_str=True).parameters.values()
    return [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
