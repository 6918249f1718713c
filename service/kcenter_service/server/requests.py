"""What routes take from a request: the service, a stream, a question and further parameters."""

import json
from collections.abc import Collection, Iterable
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Request
from pydantic import BaseModel, Field

from kcenter.errors import InputError
from kcenter.parameters import Parameter, Parameters, parameters_of
from kcenter_service.config import StreamSettings
from kcenter_service.records import limits
from kcenter_service.records.json_outline import is_too_deep
from kcenter_service.server import examples
from kcenter_service.server.bodies import QUESTION_BYTES, read_body
from kcenter_service.server.replies import Format
from kcenter_service.server.service import Service
from kcenter_service.wording import shorten, suggest

P = TypeVar("P", bound=Parameters)

#: The most entries that a request may give for a parameter, and what they are called.
_MOST_ENTRIES = {
    "quotas": (10_000, "quotas"),
    "at_least": (10_000, "groups in at_least"),
    "fixed": (100_000, "fixed centers"),
}


class Recent(BaseModel):
    """Which part of a window is meant."""

    last: str | None = Field(None, description="With a window, its most recent part, as `15m`.")


class Fresh(BaseModel):
    """Whether the answer must include the latest points."""

    fresh: bool = Field(False, description="First wait for all that has been published.")


class Download(BaseModel):
    """The query for a reply that may be a file."""

    format: Format = Field("json", description="`geojson` and `csv` list the centers.")


class PointsQuery(Recent, Fresh):
    """Which of a stream's points an answer is for."""


class AssignQuery(PointsQuery):
    """The parameters of an assignment, besides its question."""

    standing: bool = Field(False, description="To the standing answer, which takes no question.")


class AnswerQuery(PointsQuery, Download):
    """The same, and the form of the answer."""


class CellsQuery(Recent):
    """The query for cells."""

    most: int = Field(5000, ge=1, le=100_000, description="Beyond this many, a sample.")


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


async def _stream(name: str, service: TheService) -> StreamSettings:
    try:
        return service.settings.stream(name)
    except InputError as error:
        raise HTTPException(404, str(error)) from None


TheStream = Annotated[StreamSettings, Depends(_stream)]


def takes(
    query: type[BaseModel] | None = None,
    *,
    in_url: Iterable[type[Parameters]] = (),
    in_body: Iterable[type[Parameters]] = (),
    extra: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """The arguments that make a route document its parameters, and refuse any others."""
    listed = [each for definition in in_url for each in parameters_of(definition)]
    repeats = dict.fromkeys(query.model_fields if query else (), False)
    repeats |= {each.text_name: each.type.repeats for each in listed}

    async def check(request: Request) -> None:
        given = request.query_params
        _refuse_unknown("parameter", given, repeats)
        for name in given:
            if len(given.getlist(name)) > 1 and not repeats[name]:
                raise InputError(f"{name} is given more than once.")

    documented = (extra or {}) | ({"parameters": [*map(_url_schema, listed)]} if listed else {})
    if in_body:
        documented["requestBody"] = {"content": {"application/json": _body_schema(in_body)}}
    return {"dependencies": [Depends(check)], "openapi_extra": documented}


def _url_schema(each: Parameter) -> dict[str, Any]:
    schema, description = each.type.schema, each.description
    if each.type.repeats:
        schema = {"type": "array", "items": {"type": "string"}}
        description += f" Each is written as {each.type.metavar}."
    place = {"name": each.text_name, "in": "query", "required": each.name == "radius"}
    return place | {"schema": schema, "description": description}


def _body_schema(definitions: Iterable[type[Parameters]]) -> dict[str, Any]:
    properties: dict[str, Any] = {"last": {"type": ["string", "number", "null"]}}
    for each in (each for definition in definitions for each in parameters_of(definition)):
        schema = dict(each.type.schema)
        if each.name in _MOST_ENTRIES:
            most, _ = _MOST_ENTRIES[each.name]
            schema["maxItems" if schema["type"] == "array" else "maxProperties"] = most
        nullable = {"anyOf": [schema, {"type": "null"}]}
        properties[each.name] = nullable | {"description": each.description}
    question = examples.COVER_QUESTION if "radius" in properties else examples.QUESTION
    example = {name: value for name, value in question.items() if name in properties}
    properties["fresh"] = {"type": "boolean"}
    closed = {"type": "object", "additionalProperties": False}
    return {"schema": closed | {"properties": properties, "examples": [example]}}


def read_parameters(definition: type[P], request: Request, body: dict[str, Any] | None = None) -> P:
    """A question or options, from the URL and from a body that `read_json` has read."""
    # Neither part is a question by itself, as it may lack what the other has.
    values, body = {}, body or {}
    for each in parameters_of(definition):
        if texts := request.query_params.getlist(each.text_name):
            if each.name in body:
                raise InputError(f"{each.name} is given both in the URL and in the body.")
            given = texts if each.type.repeats else texts[-1]
            values[each.name] = each.type.parse(each.text_name, given)
        elif body.get(each.name) is not None:
            values[each.name] = body[each.name]
    read = definition(**values)
    for name, (most, what) in _MOST_ENTRIES.items():
        if (count := len(getattr(read, name, None) or ())) > most:
            raise InputError(f"The question has {count:,} {what}; the limit is {most:,}.")
    return read


async def read_json(request: Request, *definitions: type[Parameters]) -> dict[str, Any]:
    """A JSON object with these parameters, `last` and `fresh`. A null counts as not given."""
    body = await read_body(request, QUESTION_BYTES)
    if is_too_deep(body):
        raise InputError(f"The body is nested deeper than the limit of {limits.NESTING} levels.")
    try:
        names = json.loads(body.decode("utf-8-sig")) if body.strip() else {}
        json.dumps(names, ensure_ascii=False).encode()  # Fails on half of a surrogate pair.
    except ValueError:
        names = None
    if not isinstance(names, dict):
        raise InputError('The body must be a JSON object, such as {"k": 20}.')
    known = [each.name for definition in definitions for each in parameters_of(definition)]
    _refuse_unknown("name", names, dict.fromkeys([*known, "last", "fresh"]))
    if not isinstance(names.get("fresh", False), bool):
        raise InputError("fresh must be true or false.")
    return names


def with_body(query: AnswerQuery, body: dict[str, Any]) -> AnswerQuery:
    """`query`, with the `fresh` and `last` of a body."""
    last = body.get("last")
    if last is not None and query.last is not None:
        raise InputError("last is given both in the URL and in the body.")
    fresh = query.fresh or body.get("fresh", False)
    return query.model_copy(update={"fresh": fresh} | ({} if last is None else {"last": str(last)}))


def _refuse_unknown(kind: str, given: Iterable[str], known: Collection[str]) -> None:
    """A misspelt name would otherwise get the answer to another question."""
    for name in given:
        if name not in known:
            raise InputError(f"Unknown {kind} {shorten(name)!r}; {suggest(name, known)}")
