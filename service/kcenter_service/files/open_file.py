"""What every file format gives once a file is open: named columns, and rows in chunks."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from kcenter_service.files.crs import Crs
from kcenter_service.files.raw_file import RawFile
from kcenter_service.records.flaws import Flaw
from kcenter_service.records.layout import Layout
from kcenter_service.records.table import Column, Table

#: So many first rows show what a column holds.
SAMPLE_ROWS = 100
#: About how large a chunk may grow.
CHUNK_BYTES = 2**23
#: The most rows, and the most values, of a chunk that holds Python objects.
CHUNK_ROWS = 2**14
CHUNK_VALUES = 2**19
#: The most rows of a chunk that holds arrays.
_ARRAY_CHUNK_ROWS = 2**16

#: A row's line in its file, and its cells or why it has none.
Row = tuple[int, list[Any] | Flaw]


def rows_per_chunk(row_bytes: float, most: int = _ARRAY_CHUNK_ROWS) -> int:
    """Fewer rows at a time where they are wide, so that memory stays level."""
    return max(1, min(most, int(CHUNK_BYTES / max(row_bytes, 1))))


@dataclass(frozen=True)
class FileChunk:
    """Some rows of a file, and the line on which each starts."""

    table: Table
    lines: Sequence[int]


def chunk_of_rows(
    rows: Sequence[Row],
    positions: Mapping[str, int | slice],
    blank: Sequence[Any],
    kind: type[Column] = Column,
) -> FileChunk:
    """A column for each of `positions`. A row that is a `Flaw` gets the cells of `blank`."""
    flaws = {at: row for at, (_, row) in enumerate(rows) if isinstance(row, Flaw)}
    cells = [blank if isinstance(row, Flaw) else row for _, row in rows]
    columns = {name: kind(name, [row[at] for row in cells]) for name, at in positions.items()}
    return FileChunk(Table(len(rows), columns, flaws), [line for line, _ in rows])


@dataclass(frozen=True)
class DeclaredGeometry:
    """What a file says of a column of geometries."""

    #: A code, WKT or PROJJSON.
    crs: Any = None
    #: GeoArrow's name for it, such as `point`.
    encoding: str | None = None


class OpenFile(ABC):
    """A file whose start has been looked at, and whose rows can be read once."""

    #: The names in the header, or those met in the first rows.
    columns: list[str]
    #: The coordinates when the user names none; empty if the format does not settle them.
    coords: tuple[str, ...] = ()
    #: The metric that the format states for those.
    own_metric: str | None = None
    #: Whether nothing says that those are a latitude and a longitude, so that they are not guessed.
    is_cartesian = False
    #: Whether later rows may have fields that `columns` lacks.
    may_have_more = False
    #: Whether the order of `columns` means anything, as that of JSON keys does not.
    is_ordered = True
    #: Whether a name only stands for its position in `columns`, and so may be replaced there.
    can_rename_columns = False
    #: What a chunk's `lines` count, for messages.
    unit = "row"
    #: What separates the values of a text table.
    delimiter: str | None = None
    #: See `FileFormat.expansion`.
    expansion: float = 1
    #: The columns that the format declares to hold geometries, the primary one first.
    geometries: Mapping[str, DeclaredGeometry] = MappingProxyType({})
    #: Whether the primary one goes before columns that are called latitude and longitude.
    prefers_geometry = False
    #: The CRS of the columns `x` and `y`, where the format itself provides those.
    crs: Crs | None = None

    def __init__(self, raw: RawFile) -> None:
        self.name = raw.name
        self.hints = raw.hints
        #: Sentences for the user on what was detected. Reading the rows may add more.
        self.notes = raw.notes

    @abstractmethod
    def sample(self, column: str) -> list[Any]:
        """A column's values in the first rows."""

    @abstractmethod
    def chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        """Every row. `columns` maps each name in the tables to the file's name for it."""

    def quick_chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        """`chunks` for a narrow table of many rows, where spaces before a value do not matter."""
        return self.chunks(columns)

    def can_read(self, name: str) -> bool:
        """Whether `name` can be read though `columns` may not list it, as with a nested path."""
        return False

    def adopt(self, layout: Layout) -> None:
        """Take the layout's names for columns that have none."""
        return

    def note(self, sentence: str) -> None:
        """Tell the user something about this file, once."""
        if (note := f"{self.name}: {sentence}") not in self.notes:
            self.notes.append(note)


class UnnamedColumns(OpenFile):
    """A file such as a matrix, whose columns are called 0, 1 and so on, and are all coordinates."""

    def __init__(self, raw: RawFile, width: int) -> None:
        super().__init__(raw)
        self.columns = list(map(str, range(width)))
        self.coords = tuple(self.columns)
        #: What each name takes from a row.
        self.positions: dict[str, int | slice] = {column: int(column) for column in self.columns}

    def can_read(self, name: str) -> bool:
        return name in self.positions

    def adopt(self, layout: Layout) -> None:
        """Answer to the coordinates of a stream or of another file, if there are as many."""
        if layout.dimensions != len(self.coords) or any(map(self.can_read, layout.coords)):
            return
        if len(layout.coords) == 1:
            self.positions[layout.coords[0]] = slice(None)
        elif layout.metric == "haversine":
            return  # Nothing says which of the two is the latitude.
        else:
            self.positions.update({name: at for at, name in enumerate(layout.coords)})
        self.notes.append(f"{self.name} has no names, so its columns are the coordinates in order.")
