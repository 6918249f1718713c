"""The public surface as lines of text, one fact each, so that two releases can be compared.

`python -m tests.support.surface` prints them.
"""

import dataclasses
import importlib
import inspect
import pkgutil
import typing
from collections import ChainMap

import typer
from prometheus_client import REGISTRY
from pydantic import BaseModel

import kcenter_service
from kcenter_service import cli
from kcenter_service.config import Settings

PUBLIC_MODULES = "kcenter", "kcenter.sklearn", "kcenter_service.client"
_OWN_DUNDERS = "__call__", "__getitem__", "__hash__"


def surface():
    return {*python_names(), *flags(), *routes(), *settings(), *metrics()}


def public_objects():
    """Each public function, class, method and property, by its full name."""
    for module in map(importlib.import_module, PUBLIC_MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", (thing := getattr(module, name))
            own = [base for base in getattr(thing, "__mro__", ()) if "kcenter" in base.__module__]
            for member, value in ChainMap(*map(vars, own)).items():
                is_public = not member.startswith("_") or member in _OWN_DUNDERS
                if is_public and isinstance(value, (property, staticmethod, type(surface))):
                    yield f"{module.__name__}.{name}.{member}", getattr(thing, member)


def python_names():
    for name, thing in public_objects():
        yield f"python {name}"
        if inspect.isclass(thing) and issubclass(thing, Exception):
            yield from (f"python {name} is a {base.__name__}" for base in thing.__mro__[1:-2])
        elif callable(thing):
            yield from _parameters(name, thing)
        if dataclasses.is_dataclass(thing):
            yield from (f"python {name}.{field.name}" for field in dataclasses.fields(thing))


def _parameters(name, function):
    parameters = inspect.signature(function).parameters.values()
    for place, each in enumerate(parameters):
        default = "" if each.default is each.empty else f"={each.default!r}"
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            yield f"python {name} takes {each.name}{default}"
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.POSITIONAL_ONLY):
            yield f"python {name} takes {each.name} at {place}"
    named = (
        each for each in parameters if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    )
    yield f"python {name} requires {[each.name for each in named if each.default is each.empty]}"


def flags():
    group = typer.main.get_command(cli.app)
    for name, command in [("kcenter", group), *group.commands.items()]:
        yield f"command {name} requires {[each.name for each in command.params if each.required]}"
        for each in command.params:
            kind = "alone" if getattr(each, "is_flag", False) else "with a value"
            for flag in (flag for flag in each.opts if flag.startswith("-")):
                yield f"command {name} {flag} {kind}"
                if each.multiple:
                    yield f"command {name} {flag} repeats"


def routes():
    from kcenter_service.server.api import create_app
    from kcenter_service.server.service import Service

    schema = create_app(Service(Settings())).openapi()
    named = schema["components"]["schemas"]
    for path, methods in schema["paths"].items():
        for method, operation in methods.items():
            route = f"route {method.upper()} {path}"
            yield f"{route} is {operation['operationId']}"
            for each in operation.get("parameters", ()):
                yield f"{route} takes {each['name']}{' (required)' * each['required']}"
            parts = {"body": operation.get("requestBody", {})} | operation["responses"]
            for part, described in parts.items():
                for media, content in described.get("content", {}).items():
                    yield f"{route} {part} {media}"
                    if part == "body" or part.startswith("2"):
                        keys = _keys(content.get("schema", {}), named)
                        yield from (f"{route} {part} has {key}" for key in keys)


def _keys(schema, named):
    """The dotted paths of the keys that a JSON schema has."""
    if "$ref" in schema:
        schema = named[schema["$ref"].rpartition("/")[2]]
    inner = [*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")]
    for each in inner:
        yield from _keys(each, named) if isinstance(each, dict) else ()
    for key, each in schema.get("properties", {}).items():
        yield key
        yield from (f"{key}.{deeper}" for deeper in _keys(each, named))


def settings(model=Settings, prefix=""):
    for name, field in model.model_fields.items():
        kind, path = field.annotation, prefix + name
        if name == "streams":
            kind, path = typing.get_args(kind)[1], "streams.NAME"
        if inspect.isclass(kind) and issubclass(kind, BaseModel):
            yield from settings(kind, f"{path}.")
        else:
            default = "is required" if field.is_required() else f"= {field.default!r}"
            yield f"setting {path} {default}"


def metrics():
    for module in pkgutil.walk_packages(kcenter_service.__path__, "kcenter_service."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    for collector in list(REGISTRY._collector_to_names):
        for family in collector.collect():
            # A metric has its labels, and a collector of several has them on each family.
            labels = getattr(collector, "_labelnames", None) or getattr(family, "_labelnames", ())
            if family.name.startswith("kcenter_"):
                yield f"metric {family.name} {family.type} by {list(labels)}"


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
