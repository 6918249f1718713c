"""The kinds of value that settings take, and the table that holds them."""

from __future__ import annotations

import json
import re
from functools import partial
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    SecretStr,
    create_model,
    model_validator,
)
from pydantic_settings import NoDecode

from kcenter.parameters import Parameter, Parameters, parameters_of
from kcenter_service.wording import shorten, suggest

# Kafka allows 249 characters, and the topics derived from a name need room for their endings.
_TOPIC_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9._-]{0,199}")


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number, not true or false")
    return value


def as_list(value: Any) -> Any:
    """A list may be written `a,b`, or as JSON in the environment."""
    if isinstance(value, str) and value.startswith("["):
        return json.loads(value)
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


def topic_name(name: str) -> str:
    """`name`, or a `ValueError` if a topic cannot be called that."""
    if not _TOPIC_NAME.fullmatch(name):
        raise ValueError(f"{shorten(name)!r} must be up to 200 letters, digits, '.', '_' or '-'")
    return name


def _token(token: SecretStr) -> SecretStr:
    # An empty one is refused, so that a variable that was left unset opens nothing.
    if not re.fullmatch(r"[!-~]+", token.get_secret_value()):
        raise ValueError("it must be one or more ASCII characters, with no space or line break")
    return token


def _host_name(name: str) -> str:
    if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
        raise ValueError("it must be a name such as kcenter.example.org, with no scheme or port")
    return name


def _url(url: str) -> str:
    # With no password in it, since messages quote it.
    if not re.fullmatch(r"https?://[^\s/@]+(/\S*)?", url):
        raise ValueError("it must look like https://example.org/path, with no login in it")
    return url


def upper(value: Any) -> Any:
    return value.upper() if isinstance(value, str) else value


Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Number = Annotated[float, BeforeValidator(_not_a_flag), Field(allow_inf_nan=False)]
Count = Annotated[Whole, Field(ge=1)]
Positive = Annotated[Number, Field(gt=0)]
Duration = str | Number
Port = Annotated[Whole, Field(ge=0, le=65535)]
Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(as_list)]
TopicName = Annotated[str, AfterValidator(topic_name)]
Token = Annotated[SecretStr, AfterValidator(_token)]
Url = Annotated[str, AfterValidator(_url)]
HostName = Annotated[str, AfterValidator(_host_name)]


class Section(BaseModel):
    """A table of the file. It refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggest(key, cls.model_fields)}")
        return given


def section_of(definition: type[Parameters]) -> type[Section]:
    """A table with a key for each of a question's parameters."""
    keys: dict[str, Any] = {
        each.name: (Annotated[Any, PlainValidator(partial(_parameter, each))], each.default)
        for each in parameters_of(definition)
    }
    return create_model(f"{definition.__name__}Section", __base__=Section, **keys)


def _parameter(parameter: Parameter, value: Any) -> Any:
    """The environment gives text: JSON for a table or a list, or what a flag would take."""
    name, kind = parameter.name, parameter.type
    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        value = json.loads(value)
    elif isinstance(value, str):
        value = kind.parse(name, [value] if kind.repeats else value)
    if isinstance(value, dict | list):
        value = _with_numbers(value)
    return None if value is None else kind.check(name, value)


def _with_numbers(value: Any) -> Any:
    """A table or a list, in which a number may have been written as text."""
    if isinstance(value, dict):
        return {key: _with_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_numbers, value))
    return float(value) if isinstance(value, str) else value
