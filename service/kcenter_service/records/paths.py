"""Dotted paths into nested values, such as `place.lat` or `at[0]`, for files and records alike.

A key may have dots of its own, and then wins. A key in another case is taken if there is no exact
one, since some tools write every name in capitals.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

#: Where one step of a path ends.
_STEP = re.compile(r"\.|(?=\[[0-9]+\])")
_INDEX = re.compile(r"\[([0-9]{1,9})\]\.?(.*)", re.DOTALL)
#: In Avro's JSON encoding, the value of a union is an object with the name of its type as the key.
_AVRO_TYPES = frozenset({"boolean", "int", "long", "float", "double", "string", "array", "map"})
_CACHED_PATHS = 4096


@lru_cache(_CACHED_PATHS)
def splits(path: str) -> tuple[tuple[str, str], ...]:
    """Each way to cut a path into a first key and the rest. The whole path as a key is first."""
    steps = ((path[: step.start()], path[step.end() :]) for step in _STEP.finditer(path))
    return (path, ""), *((key, rest) for key, rest in steps if rest)


def first_keys(path: str) -> list[str]:
    """The keys that a path could start with."""
    return [key for key, _ in splits(path)]


def last_key(path: str) -> str:
    return path.rpartition(".")[2]


def index_of(path: str) -> tuple[int, str] | None:
    """The index with which a path starts, and the rest."""
    found = _INDEX.fullmatch(path)
    return (int(found[1]), found[2]) if found else None


def spelling(key: str, keys: Iterable[str]) -> str | None:
    """The first of `keys` that differs from `key` only in its case."""
    folded = key.lower()
    for each in keys:
        if each.lower() == folded:
            return each
    return None


def value_at(value: Any, path: str) -> Any:
    """The value at a path, or `None`."""
    if isinstance(value, dict):
        if path in value:
            return value[path]
        for key, rest in splits(path):
            inner = value.get(key if key in value else spelling(key, value))
            if (
                inner is not None
                and (found := value_at(inner, rest) if rest else inner) is not None
            ):
                return found
        if len(value) == 1 and _names_a_type(*value):
            return value_at(next(iter(value.values())), path)
    elif isinstance(value, list) and (found := index_of(path)):
        index, rest = found
        item = value[index] if index < len(value) else None
        return value_at(item, rest) if rest else item
    return None


def is_union(value: Any) -> bool:
    """Whether this is how Avro's JSON encoding writes an optional value."""
    return type(value) is dict and len(value) == 1 and _names_a_type(*value)


def _names_a_type(key: str) -> bool:
    """A record's or an enum's name is capitalised, after any namespace."""
    name = last_key(key)
    return key in _AVRO_TYPES or (name[:1].isupper() and (name != key or not name.isupper()))
