"""The fields of JSON objects, with dotted paths such as `place.lat` or `at[0]` for nested ones."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from kcenter_service.records.flaws import Flaw
from kcenter_service.records.names import is_latitude

_STEP = re.compile(r"\.|(?=\[[0-9]+\])")
_LISTED_DEPTH = 8


class Fields:
    """The fields that some first objects have, and how to take one from any object."""

    coords: tuple[str, ...] = ()

    def __init__(self, objects: Sequence[dict[str, Any]]) -> None:
        self._objects = objects
        self.columns = list(dict.fromkeys(key for found in objects for key in found))
        # A latitude at the top is the point's own, and nested ones must not rival it.
        if not any(map(is_latitude, self.columns)):
            self.columns = leaves(objects)

    def knows(self, name: str) -> bool:
        return any(value is not None for value in self.sample(name))

    def sample(self, name: str) -> list[Any]:
        return [self.get(found, name) for found in self._objects]

    def get(self, record: dict[str, Any], name: str) -> Any:
        return dig(record, name)

    def flaw(self, record: dict[str, Any]) -> Flaw | None:
        """Why this object can give no point, whichever fields are taken."""
        return None


def leaves(objects: Sequence[dict[str, Any]]) -> list[str]:
    """The paths of the values that are not objects themselves."""
    return list(dict.fromkeys(path for found in objects for path in _paths(found, _LISTED_DEPTH)))


def _paths(record: dict[str, Any], depth: int) -> Iterator[str]:
    for key, value in record.items():
        if isinstance(value, dict) and value and depth:
            yield from (f"{key}.{path}" for path in _paths(value, depth - 1))
        else:
            yield key


def first_keys(path: str) -> list[str]:
    """The keys that a path could start with, as a key may have dots of its own."""
    return [path, *(path[: step.start()] for step in _STEP.finditer(path))]


def dig(value: Any, path: str) -> Any:
    """The value at a path, or `None`."""
    if isinstance(value, dict):
        if path in value:
            return value[path]
        for step in _STEP.finditer(path):
            found = dig(value.get(path[: step.start()]), path[step.end() :])
            if found is not None:
                return found
    elif isinstance(value, list) and (index := re.fullmatch(r"\[([0-9]{1,9})\]\.?(.*)", path)):
        item = value[int(index[1])] if int(index[1]) < len(value) else None
        return dig(item, index[2]) if index[2] else item
    return None
