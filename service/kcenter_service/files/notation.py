"""How one file writes its numbers, angles and flags.

Each column has one notation, which its first unambiguous values settle for good. A value in another
notation is a bad row. Where a column's own values settle nothing, the other columns decide, and if
they cannot, the error asks for `--decimal`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from kcenter.arrays import Floats
from kcenter.errors import InputError
from kcenter.points.axis_names import Axis
from kcenter_service.files import spelling
from kcenter_service.files.columns import GEOMETRY_HALVES, half_of, halves_of
from kcenter_service.files.geometry_column import GeometryColumn, holds_geometries
from kcenter_service.files.open_file import FileChunk, OpenFile
from kcenter_service.files.spelling import decimal_mark, parse_angle, parse_number
from kcenter_service.records import values, vector_text
from kcenter_service.records.flaws import Flaw, Flaws
from kcenter_service.records.layout import Layout, is_latitude, is_longitude
from kcenter_service.records.table import Codes, Column, Table, clean_numbers
from kcenter_service.wording import listing, shorten

T = TypeVar("T")
#: The most columns that a note lists.
_LISTED_COLUMNS = 6
#: How a vector of one number starts.
_OPENINGS = ("[", "{", "array(", "tensor(")
#: As Python, R, PostgreSQL and spreadsheets write them.
_BOOLEANS = dict.fromkeys(("true", "t", "wahr", "vrai", "verdadero"), 1)
_BOOLEANS |= dict.fromkeys(("false", "f", "falsch", "faux", "falso"), 0)
#: So many first values show whether a column holds booleans.
_BOOLEAN_ROWS = 20


class _ColumnNotation:
    """What is known so far of how one column writes numbers."""

    def __init__(self, axis: Axis | None = None, mark: str | None = None) -> None:
        #: Set if the column holds angles.
        self.axis = axis
        #: The decimal mark.
        self.mark = mark
        #: 1 if the letter O means east, -1 if it means west, and 0 while that is unknown.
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
        """One value as a number, or a `Flaw`."""
        if not isinstance(value, str):
            return values.number(value)
        text, mark = spelling.with_leading_sign(spelling.tidy(value)), self.mark or "."
        if self.axis is None:
            text = self._without_currency(text)
        other = spelling.OTHER_MARK[mark]
        if not (self.axis and other in text) and (number := parse_number(text, mark)) is not None:
            return number
        if other in text and parse_number(text, other) is not None:
            raise Flaw(
                "type",
                f"must be a number with a decimal {spelling.MARK_NAMES[mark]}, not "
                f"{shorten(value)!r}; --decimal sets the mark.",
            )
        if self.axis and (angle := parse_angle(text, self.axis, self.sign_of_o)) is not None:
            return angle
        return values.number(value)

    def _without_currency(self, text: str) -> str:
        if found := spelling.CURRENCY.search(text):
            sign = found[2] or found[3]
            self._currency = self._currency or sign
            if sign != self._currency:
                raise Flaw("type", f"is in {sign}, but earlier rows are in {self._currency}.")
        return spelling.CURRENCY.sub(r"\1", text, count=1)


class _SpelledColumn(Column):
    """A file's column with text in it. Its values keep their spelling until they are converted."""

    def __init__(self, name: str, items: Sequence[Any], notation: _ColumnNotation) -> None:
        super().__init__(name, items)
        self._notation = notation

    def numbers(self, flaws: Flaws) -> Floats:
        if (clean := self._notation.read_clean(self._items)) is not None:
            return clean
        return np.array(self.convert_each(self._notation.read, 0.0, flaws))

    def vectors(self, dimensions: int, flaws: Flaws) -> Floats:
        if dimensions > 1 or any(text.lstrip().startswith(_OPENINGS) for text in self.texts()):
            return super().vectors(dimensions, flaws)
        return self.numbers(flaws).reshape(-1, 1)

    def encode(
        self, read: Callable[[Any], T], placeholder: T, flaws: Flaws
    ) -> tuple[Codes, list[T]]:
        lenient: Callable[[Any], Any] = spelling.parse_flag if read is values.flag else read
        return super().encode(lenient, placeholder, flaws)


class Notation:
    """Turns the chunks of one file into tables whose columns read its notation."""

    def __init__(self, file: OpenFile, layout: Layout, columns: Mapping[str, str]) -> None:
        self._file = file
        self._layout = layout
        self._columns = columns
        #: Whether one column holds all the coordinates.
        self._is_array = len(layout.coords) < layout.dimensions
        numeric = (
            *(() if self._is_array or layout.has_bits else layout.coords),
            layout.cost,
            layout.weight,
        )
        spelled = {layout.id, layout.tags, *layout.group, *layout.attributes, *layout.keep}
        self._only_coords = set(layout.coords) - spelled
        mark = file.hints.decimal
        self._notations = {
            name: _ColumnNotation(_axis(layout, name), mark) for name in numeric if name
        }
        #: Whether each coordinate's column holds true and false, once a value has shown it.
        self._are_booleans: dict[str, bool] = {}
        self._noted_groups = False
        self._halves = {
            name: half for name in layout.coords if (half := half_of(name, columns[name]))
        }
        halved = {columns[name] for name in self._halves}
        self._geometries = {
            each: GeometryColumn.of(file, each) for each in halved if holds_geometries(file, each)
        }

    def read(self, chunk: FileChunk) -> Table:
        """The chunk's table, with what it shows of the notation taken into account."""
        columns = dict(chunk.table.columns)
        flaws = self._split(columns) | chunk.table.flaws
        if self._layout.metric != "haversine":
            # A column that also names or groups its point keeps its spelling.
            for name in self._only_coords:
                columns[name] = self._without_booleans(columns[name].with_numbers_for_booleans())
        if self._is_array and self._layout.dimensions == 2 and not self._layout.has_bits:
            (name,) = self._layout.coords
            columns[name] = self._paired(columns[name])
        texts = {name: found for name in self._notations if (found := columns[name].texts())}
        self._settle_marks(texts, chunk, columns)
        for name in texts:
            self._note_digit_groups(name, texts[name])
            if self._notations[name].axis == "lon":
                self._settle_letter_o(name, texts[name])
            columns[name] = _SpelledColumn(name, columns[name].to_list(), self._notations[name])
        flags = self._layout.eligible
        if flags and flags not in texts and columns[flags].texts():
            columns[flags] = _SpelledColumn(flags, columns[flags].to_list(), _ColumnNotation())
        return Table(chunk.table.rows, columns, flaws)

    def _split(self, columns: dict[str, Column]) -> Flaws:
        """Replace each column that holds whole places with the half that it stands for."""
        flaws: Flaws = {}
        positions = {}
        for name, half in self._halves.items():
            column, cells = self._columns[name], columns[name]
            if geometry := self._geometries.get(column):
                key = column, half in ("lat", "lon")
                if key not in positions:
                    positions[key] = geometry.read(cells.to_list(), on_globe=key[1])
                x, y, bad = positions[key]
                flaws |= bad
                columns[name] = Column(name, y if GEOMETRY_HALVES[half] else x)
            else:
                columns[name] = Column(name, halves_of(cells.to_list(), column, half))
        return flaws

    def _without_booleans(self, column: Column) -> Column:
        """0s and 1s for a column of true and false. Among numbers, a `true` stays a bad row."""
        name = column.name
        if name not in self._are_booleans:
            # An Arrow column declares its booleans, and is slow to list.
            is_listed = type(column).to_list is Column.to_list
            items = column.to_list() if is_listed else column.texts()
            firsts = [item for item in items[:_BOOLEAN_ROWS] if not values.is_blank(item)]
            if firsts:
                booleans = sum(_as_number(item) is not item for item in firsts)
                self._are_booleans[name] = 2 * booleans > len(firsts)
        if not self._are_booleans.get(name):
            return column
        return Column(name, list(map(_as_number, column.to_list())))

    def _note_digit_groups(self, name: str, texts: Sequence[str]) -> None:
        """Say so if a coordinate such as `11 200`, which could be two, is read as one number."""
        if self._noted_groups or name not in self._layout.coords or self._notations[name].axis:
            return
        joined = "".join(texts)
        if " " in joined or ("," in joined and self._notations[name].mark == "."):
            mark = self._notations[name].mark or "."
            several = (text for text in texts if vector_text.without_brackets(text))
            grouped = (text for text in several if " " in text.strip() or mark == ".")
            if text := next((each for each in grouped if parse_number(each.strip(), mark)), None):
                self._noted_groups = True
                self._file.note(f"Read {text!r} in {self._columns[name]!r} as one number.")

    def _paired(self, column: Column) -> Column:
        """For a stream that takes an array, from a file that has `48.85, 2.35` in its place."""
        if all(text.lstrip().startswith("[") for text in column.texts()):
            return column
        items, name = column.to_list(), self._columns[column.name]
        on_earth = self._layout.metric == "haversine"
        halves = [halves_of(items, name, half) for half in (("lat", "lon") if on_earth else "01")]
        pairs = []
        for item, first, second in zip(items, *halves, strict=True):
            texts = isinstance(first, str) and isinstance(second, str)
            pair = [parse_angle(first, "lat"), parse_angle(second, "lon")] if texts else [None]
            pairs.append(item if None in pair else pair)
        return Column(column.name, pairs)

    def _settle_marks(
        self, texts: Mapping[str, Sequence[str]], chunk: FileChunk, columns: Mapping[str, Column]
    ) -> None:
        """Find the decimal mark of each column that has none yet, where this chunk shows it."""
        marked, with_commas = [], []
        for name in texts:
            notation = self._notations[name]
            if notation.mark is not None:
                continue
            joined, has_thousands = "".join(texts[name]), notation.axis is None
            if "," in joined:
                with_commas.append(name)
                notation.mark = decimal_mark(texts[name], has_thousands)
            elif "." in joined:
                # With no comma about, the first unambiguous value is enough.
                votes = (decimal_mark([text], has_thousands) for text in texts[name])
                notation.mark = next(filter(None, votes), None)
            else:
                continue
            marked.append(name)
        ambiguous = {}
        for name in marked:
            if self._notations[name].mark is None:
                ambiguous[name] = next(filter(spelling.is_ambiguous, texts[name]), None)
        for name, text in ambiguous.items():
            if text is not None:
                line = chunk.lines[columns[name].to_list().index(text)]
                self._notations[name].mark = self._mark_from_elsewhere(name, text, line)
        for mark, names in ((",", marked), (".", with_commas)):
            if taken := [name for name in names if self._notations[name].mark == mark]:
                self._file.note(
                    f"Took the decimal {spelling.MARK_NAMES[mark]} in "
                    f"{listing(taken, _LISTED_COLUMNS)}; --decimal sets the mark."
                )

    def _mark_from_elsewhere(self, name: str, text: str, line: int) -> str:
        """For a column that has only values such as `1.200`, the other columns decide."""
        file = self._file
        marks = {notation.mark for notation in self._notations.values()} - {None}
        usual = "." in text and file.delimiter != ";"
        if usual and "," not in marks:
            if not marks and file.delimiter not in (",", None):
                self._file.note("Took the point for the decimal mark; --decimal sets it.")
            return "."
        if not marks:
            marks = {_mark_of_numbers(file.sample(column)) for column in file.columns} - {None}
        if len(marks) != 1:
            raise InputError(
                f"{file.name}, {file.unit} {line}: {text!r} in {self._columns[name]!r} could "
                "have decimals or thousands; name the decimal mark with --decimal . or --decimal ,"
            )
        mark = marks.pop() or "."
        number = _ColumnNotation(mark=mark).read(text)
        self._file.note(
            f"Read {text!r} in {self._columns[name]!r} as {number:g}, since "
            f"other columns have a decimal {spelling.MARK_NAMES[mark]}; --decimal sets the mark."
        )
        return mark

    def _settle_letter_o(self, name: str, texts: Sequence[str]) -> None:
        notation, column = self._notations[name], self._columns[name]
        if notation.sign_of_o or spelling.EAST_OR_WEST not in "".join(texts).upper():
            return
        with_o = (text for text in texts if spelling.hemisphere_of(text) == spelling.EAST_OR_WEST)
        if text := next(with_o, None):
            notation.sign_of_o = spelling.sign_of_o(column, texts)
            if not notation.sign_of_o:
                raise InputError(
                    f"{self._file.name}: the O of {text!r} in {column!r} is east in some "
                    "languages and west in others; write E or W."
                )
            side = "east" if notation.sign_of_o > 0 else "west"
            self._file.note(f"Took O in {column!r} for {side}.")


def _as_number(item: Any) -> Any:
    """1 or 0 for a boolean, a list of those for a list of booleans, and any other value itself."""
    if isinstance(item, str):
        if item.lstrip().startswith(("[true", "[false")):
            return vector_text.in_brackets(item) or item
        return _BOOLEANS.get(item.strip().casefold(), item)
    if isinstance(item, list) and item and all(isinstance(each, bool) for each in item):
        return list(map(int, item))
    return int(item) if isinstance(item, bool) else item


def _axis(layout: Layout, name: str) -> Axis | None:
    if name not in layout.coords:
        return None
    if layout.metric == "haversine":
        return "lat" if name == layout.coords[0] else "lon"
    return "lat" if is_latitude(name) else "lon" if is_longitude(name) else None


def _mark_of_numbers(sample: Sequence[Any]) -> str | None:
    """A column's decimal mark, unless it has anything but numbers."""
    texts = [each for each in sample if isinstance(each, str)]
    mark = decimal_mark(texts)
    tidy = filter(None, map(spelling.tidy, texts))
    return mark if mark and all(parse_number(text, mark) is not None for text in tidy) else None
