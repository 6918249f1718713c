"""Tables: what every parser gives, and how a whole column is converted at once.

Each conversion tries the clean case in bulk and otherwise goes value by value, so a bad value
slows its own table and spoils only its own row.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from kcenter.arrays import Floats
from kcenter.points.labels import Labels
from kcenter_service.records import times, values
from kcenter_service.records.flaws import Flaw, Flaws, too_long

T = TypeVar("T")
#: For each row, an index into a list of distinct values.
Codes = NDArray[np.intp]
#: A value's text is at most this many times its size as compact JSON, or in Arrow.
TEXT_EXPANSION = 8


class Column:
    """One field of many rows, as Python values. `None` is a missing value.

    A conversion notes bad rows in `flaws` and gives them a placeholder.
    """

    def __init__(self, name: str, items: Sequence[Any]) -> None:
        self.name = name
        self._items = items

    def __getitem__(self, row: int) -> Any:
        return self._items[row]

    def to_list(self) -> Sequence[Any]:
        """Every value."""
        return self._items

    def texts(self) -> Sequence[str]:
        """The values that are text."""
        items = self.to_list()
        types = _types(items)
        if str not in types:
            return []
        return items if len(types) == 1 else [item for item in items if type(item) is str]

    def plain_ids(self) -> Sequence[str] | None:
        """Every value as text, if all are whole numbers or all are text that is not blank."""
        items = self.to_list()
        if (types := _types(items)) == {int}:
            return list(map(str, items))
        return items if types == {str} and all(map(str.strip, items)) else None

    def is_empty(self) -> bool:
        """Whether every value is missing."""
        return all(item is None for item in self.to_list())

    def numbers(self, flaws: Flaws) -> Floats:
        """One number a row."""
        clean = clean_numbers(self.to_list())
        return np.array(self.convert_each(values.number, 0.0, flaws)) if clean is None else clean

    def with_numbers_for_booleans(self) -> "Column":
        """The column as 0s and 1s, if its format declares that it holds booleans."""
        return self

    def costs(self, flaws: Flaws) -> Floats:
        """One cost a row."""
        return self.numbers(flaws)

    def times(self, flaws: Flaws) -> Floats:
        """One time a row, in microseconds since the epoch."""
        if (clean := clean_numbers(self.to_list())) is not None:
            return times.from_numbers(clean)
        if (parsed := times.from_texts(self.to_list())) is not None:
            return parsed
        return np.array(self.convert_each(times.from_value, 0.0, flaws), float).round()

    def vectors(self, dimensions: int, flaws: Flaws) -> Floats:
        """`dimensions` numbers a row."""
        items = self.to_list()
        clean = None
        if _types(items) == {list} and set(map(len, items)) == {dimensions}:
            clean = clean_numbers(list(chain.from_iterable(items)))
        elif dimensions == 1:
            clean = clean_numbers(items)
        if clean is None:
            clean = np.zeros((len(items), dimensions))
            nothing: list[float] = []
            vectors = self.convert_each(
                lambda item: values.vector(item, dimensions), nothing, flaws
            )
            if good := [row for row, vector in enumerate(vectors) if vector]:
                clean[good] = [vectors[row] for row in good]
        return clean.reshape(len(items), dimensions)

    def encode(
        self, read: Callable[[Any], T], placeholder: T, flaws: Flaws
    ) -> tuple[Codes, list[T]]:
        """Each row's index in a list of converted values. A repeated value is read only once."""
        codes, distinct = self._factorize()
        bad: Flaws = {}
        converted = Column(self.name, distinct).convert_each(read, placeholder, bad)
        if bad:
            for row in np.flatnonzero(np.isin(codes, list(bad))).tolist():
                flaws.setdefault(row, bad[codes[row]])
        return codes, converted

    def _factorize(self) -> tuple[Codes, Sequence[Any]]:
        items = self.to_list()
        # Mixed types stay apart, as a dict would take true and 1 for one value.
        if _types(items) - {str, type(None)} in (set(), {int}, {bool}, {float}):
            encoded = Labels.encode(items)
            return encoded.codes, encoded.values
        return np.arange(len(items)), items

    def require(self, flaws: Flaws) -> None:
        """Note the rows that have no value."""
        items = self.to_list()
        types = _types(items)
        clean = types == {int} or (types == {str} and all(map(str.strip, items)))
        if not clean:
            for row, item in enumerate(items):
                if values.is_blank(item):
                    flaws.setdefault(row, self._missing())

    def limit_length(self, most: int, flaws: Flaws) -> None:
        """Note the rows whose value is more than `most` characters as text."""
        for row in self._may_exceed(most):
            if len(values.text(self[row])) > most:
                flaws.setdefault(row, self._named(too_long(most)))

    def _may_exceed(self, most: int) -> list[int]:
        """The rows that a cheap bound does not show to be short enough."""
        items = self.to_list()
        types = _types(items)
        if types <= {int, float, bool, type(None)}:
            return []
        if types == {str} and max(map(len, items)) <= most:
            return []
        sizes = (len(item if type(item) is str else msgspec.json.encode(item)) for item in items)
        return [row for row, size in enumerate(sizes) if size * TEXT_EXPANSION > most]

    def _named(self, flaw: Flaw) -> Flaw:
        return Flaw(flaw.cause, f"{self.name!r} {flaw.message}")

    def _missing(self) -> Flaw:
        return Flaw("missing", f"{self.name!r} has no value.")

    def convert_each(self, read: Callable[[Any], T], placeholder: T, flaws: Flaws) -> list[T]:
        """Each value as `read` gives it."""
        results = []
        for row, item in enumerate(self.to_list()):
            try:
                results.append(placeholder if row in flaws else read(item))
            except Flaw as flaw:
                flaws[row] = self._named(flaw)
                results.append(placeholder)
        return results


@dataclass(frozen=True)
class Table:
    """Rows by column. A row that could not be parsed keeps its place, and is in `flaws`."""

    rows: int
    columns: Mapping[str, Column]
    flaws: Flaws = field(default_factory=dict)

    def __getitem__(self, name: str) -> Column:
        """The column of that name; all missing if there is none."""
        return self.columns[name] if name in self.columns else Column(name, [None] * self.rows)


def _types(items: Iterable[Any]) -> set[type]:
    return set(map(type, items))


def clean_numbers(items: Sequence[Any]) -> Floats | None:
    """All the values as numbers, or `None` if one of them needs a closer look."""
    try:
        is_clean = values.is_plain_ascii("".join(items))
    except TypeError:
        is_clean = _types(items) <= {float, int}
    if is_clean:
        with suppress(ValueError, OverflowError):
            return np.array(items, dtype=np.float64)
    return None
