"""How one file writes its numbers, angles and flags. Each column is settled once, by its values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from kcenter.arrays import Floats
from kcenter.errors import InputError
from kcenter_service.files import angles, booleans, numerals, places
from kcenter_service.files.columns import half_of
from kcenter_service.files.delimited import Delimited
from kcenter_service.files.hints import Hints
from kcenter_service.files.place_names import Axis
from kcenter_service.files.source import Chunk, Source
from kcenter_service.records import values
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.layout import Layout
from kcenter_service.records.names import is_latitude, is_longitude
from kcenter_service.records.table import Codes, Column, Flaws, Table, clean_numbers
from kcenter_service.wording import listing, shorten

T = TypeVar("T")


class Style:
    """What is known so far of how one column writes numbers."""

    def __init__(self, axis: Axis | None, mark: str | None) -> None:
        self.axis = axis
        self.mark = mark
        self.sign_of_o = 0
        self._currency: str | None = None

    def read_clean(self, items: Sequence[Any]) -> Floats | None:
        """Every value at once, if none needs more than its decimal mark changed."""
        if self.mark != ",":
            return clean_numbers(items)
        if set(map(type, items)) != {str} or "." in "".join(items):
            return None
        return clean_numbers([item.replace(",", ".") for item in items])

    def read(self, value: Any) -> float:
        """One value."""
        if not isinstance(value, str):
            return values.number(value)
        text, mark = numerals.signed(numerals.tidy(value)), self.mark or "."
        if self.axis is None:
            text = self._without_currency(text)
        other = numerals.OTHER_MARK[mark]
        if not (self.axis and other in text) and (number := numerals.parse(text, mark)) is not None:
            return number
        if other in text and numerals.parse(text, other) is not None:
            raise Flaw(
                "type",
                f"must be a number with a decimal {numerals.MARK_NAMES[mark]}, not "
                f"{shorten(value)!r}; --decimal sets the mark.",
            )
        if self.axis and (angle := angles.parse(text, self.axis, self.sign_of_o)) is not None:
            return angle
        return values.number(value)

    def _without_currency(self, text: str) -> str:
        if found := numerals.CURRENCY.search(text):
            sign = found[2] or found[3]
            self._currency = self._currency or sign
            if sign != self._currency:
                raise Flaw("type", f"is in {sign}, but earlier rows are in {self._currency}.")
        return numerals.CURRENCY.sub(r"\1", text, count=1)


class Written(Column):
    """A file's column with text in it. Its values keep their spelling until they are converted."""

    def __init__(self, name: str, items: Sequence[Any], style: Style) -> None:
        super().__init__(name, items)
        self._style = style

    def numbers(self, flaws: Flaws) -> Floats:
        clean = self._style.read_clean(self._items)
        return np.array(self._each(self._style.read, 0.0, flaws)) if clean is None else clean

    def vectors(self, dimensions: int, flaws: Flaws) -> Floats:
        if dimensions > 1 or any(text.lstrip().startswith("[") for text in self.texts()):
            return super().vectors(dimensions, flaws)
        return self.numbers(flaws).reshape(-1, 1)

    def encode(self, read: Callable[[Any], T], stand_in: T, flaws: Flaws) -> tuple[Codes, list[T]]:
        lenient: Callable[[Any], Any] = booleans.flag if read is values.flag else read
        return super().encode(lenient, stand_in, flaws)


class Notation:
    """Turns the chunks of one source into tables whose columns read its notation."""

    def __init__(
        self, source: Source, layout: Layout, columns: Mapping[str, str], hints: Hints
    ) -> None:
        self._source = source
        self._layout = layout
        self._columns = columns
        self._delimiter = source.delimiter if isinstance(source, Delimited) else None
        self._is_packed = len(layout.coords) < layout.dimensions
        numeric = (*(() if self._is_packed else layout.coords), layout.cost, layout.weight)
        self._styles = {name: Style(_axis(layout, name), hints.decimal) for name in numeric if name}
        self._halves = {
            name: half for name in layout.coords if (half := half_of(name, columns[name]))
        }

    def read(self, chunk: Chunk) -> Table:
        """The chunk's table, with what it shows of the notation taken into account."""
        columns = dict(chunk.table.columns)
        for name, half in self._halves.items():
            items = places.halves(columns[name].to_list(), self._columns[name], half)
            columns[name] = Column(name, items)
        if self._is_packed and self._layout.dimensions == 2:
            (name,) = self._layout.coords
            columns[name] = self._paired(columns[name])
        texts = {name: found for name in self._styles if (found := columns[name].texts())}
        self._settle_marks(texts, chunk, columns)
        for name in texts:
            if self._styles[name].axis == "lon":
                self._settle_o(name, texts[name])
            columns[name] = Written(name, columns[name].to_list(), self._styles[name])
        flags = self._layout.eligible
        if flags and flags not in texts and columns[flags].texts():
            columns[flags] = Written(flags, columns[flags].to_list(), Style(None, None))
        return Table(chunk.table.rows, columns, chunk.table.flaws)

    def _paired(self, column: Column) -> Column:
        """For a stream that takes an array, from a file that has `48.85, 2.35` in its place."""
        if all(text.lstrip().startswith("[") for text in column.texts()):
            return column
        items, name = column.to_list(), self._columns[column.name]
        on_earth = self._layout.metric == "haversine"
        halves = [
            places.halves(items, name, half) for half in (("lat", "lon") if on_earth else "01")
        ]
        pairs = []
        for item, first, second in zip(items, *halves, strict=True):
            texts = isinstance(first, str) and isinstance(second, str)
            pair = [angles.parse(first, "lat"), angles.parse(second, "lon")] if texts else [None]
            pairs.append(item if None in pair else pair)
        return Column(column.name, pairs)

    def _settle_marks(
        self, texts: Mapping[str, Sequence[str]], chunk: Chunk, columns: Mapping[str, Column]
    ) -> None:
        marked, with_commas = [], []
        for name in texts:
            style = self._styles[name]
            if style.mark is not None:
                continue
            joined = "".join(texts[name])
            if "," in joined:
                with_commas.append(name)
                style.mark = numerals.decimal_mark(texts[name], not style.axis)
            elif "." in joined:
                # With no comma about, one telling value is enough.
                votes = (numerals.decimal_mark([text], not style.axis) for text in texts[name])
                style.mark = next(filter(None, votes), None)
            else:
                continue
            marked.append(name)
        in_doubt = {}
        for name in marked:
            if self._styles[name].mark is None:
                in_doubt[name] = next(filter(numerals.reads_two_ways, texts[name]), None)
        for name, text in in_doubt.items():
            if text is not None:
                line = chunk.lines[columns[name].to_list().index(text)]
                self._styles[name].mark = self._mark_from_elsewhere(name, text, line)
        if commas := [name for name in marked if self._styles[name].mark == ","]:
            self._note(f"Took the decimal comma in {listing(commas, 6)}; --decimal sets the mark.")
        if points := [name for name in with_commas if self._styles[name].mark == "."]:
            self._note(f"Took the decimal point in {listing(points, 6)}; --decimal sets the mark.")

    def _mark_from_elsewhere(self, name: str, text: str, line: int) -> str:
        """For a column that has only values such as `1.200`, the other columns decide."""
        source = self._source
        marks = {style.mark for style in self._styles.values()} - {None}
        usual = "." in text and self._delimiter != ";"
        if usual and "," not in marks:
            if not marks and self._delimiter not in (",", None):
                self._note("Took the point for the decimal mark; --decimal sets it.")
            return "."
        if not marks:
            samples = ([each for each in source.sample(column) if isinstance(each, str)]
                       for column in source.columns)  # fmt: skip
            marks = set(map(_mark_of_numbers, samples)) - {None}
        if len(marks) != 1:
            raise InputError(
                f"{source.name}, {source.unit} {line}: {text!r} in {self._columns[name]!r} could "
                "have decimals or thousands; name the decimal mark with --decimal . or --decimal ,"
            )
        mark = marks.pop() or "."
        self._note(
            f"Read {text!r} in {self._columns[name]!r} as {Style(None, mark).read(text):g}, since "
            f"other columns have a decimal {numerals.MARK_NAMES[mark]}; --decimal sets the mark."
        )
        return mark

    def _settle_o(self, name: str, texts: Sequence[str]) -> None:
        style, column = self._styles[name], self._columns[name]
        if style.sign_of_o or angles.EAST_OR_WEST not in "".join(texts).upper():
            return
        if text := next((t for t in texts if angles.side_of(t) == angles.EAST_OR_WEST), None):
            style.sign_of_o = angles.sign_of_o(column, texts)
            if not style.sign_of_o:
                raise InputError(
                    f"{self._source.name}: the O of {text!r} in {column!r} is east in some "
                    "languages and west in others; write E or W."
                )
            self._note(f"Took O in {column!r} for {'east' if style.sign_of_o > 0 else 'west'}.")

    def _note(self, sentence: str) -> None:
        self._source.notes.append(f"{self._source.name}: {sentence}")


def _axis(layout: Layout, name: str) -> Axis | None:
    if name not in layout.coords:
        return None
    if layout.metric == "haversine":
        return "lat" if name == layout.coords[0] else "lon"
    return "lat" if is_latitude(name) else "lon" if is_longitude(name) else None


def _mark_of_numbers(texts: Sequence[str]) -> str | None:
    """A column's decimal mark, unless it has anything but numbers."""
    mark = numerals.decimal_mark(texts)
    tidy = filter(None, map(numerals.tidy, texts))
    return mark if mark and all(numerals.parse(text, mark) is not None for text in tidy) else None
