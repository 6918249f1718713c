"""The kinds of value that settings take, and the table that holds them."""

from __future__ import annotations

import json
import re
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    SecretStr,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_settings import NoDecode

from kcenter_service.wording import shorten, suggest

# Kafka allows 249 characters, and the topics derived from a name need room for their endings.
_TOPIC_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9._-]{0,199}")


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number, not true or false")
    return value


def _weight_or_share(value: Any) -> int | str:
    if isinstance(value, str) and "%" in value:
        return value
    try:
        return TypeAdapter(int).validate_python(_not_a_flag(value))
    except ValidationError:
        raise ValueError("it must be a whole number, or a share such as 1%") from None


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


def upper(value: Any) -> Any:
    return value.upper() if isinstance(value, str) else value


Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Number = Annotated[float, BeforeValidator(_not_a_flag), Field(allow_inf_nan=False)]
#: `Question` judges a share. Anything else is read as a whole number is.
WeightOrShare = Annotated[
    int | str, PlainValidator(_weight_or_share, json_schema_input_type=int | str)
]
Count = Annotated[Whole, Field(ge=1)]
Positive = Annotated[Number, Field(gt=0)]
Duration = str | Number
Port = Annotated[Whole, Field(ge=0, le=65535)]
Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(as_list)]
TopicName = Annotated[str, AfterValidator(topic_name)]
Token = Annotated[SecretStr, AfterValidator(_token)]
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
