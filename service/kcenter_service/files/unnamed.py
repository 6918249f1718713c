"""Columns that have only a place, as in a matrix of numbers."""

from kcenter_service.files.source import Source
from kcenter_service.records.layout import Layout


class Unnamed:
    """The base of a `Source` whose columns are called 0, 1 and so on, and are all coordinates."""

    may_have_more = False
    is_ordered = True

    def __init__(self, name: str, width: int) -> None:
        self.name = name
        self.notes: list[str] = []
        self.columns = list(map(str, range(width)))
        self.coords = tuple(self.columns)
        #: What each name takes from a row.
        self.places: dict[str, int | slice] = {column: int(column) for column in self.columns}

    def knows(self, name: str) -> bool:
        return name in self.places

    def adopt(self, layout: Layout) -> None:
        """Answer to the coordinates of a stream or of another file, if there are as many."""
        if layout.dimensions != len(self.coords) or any(map(self.knows, layout.coords)):
            return
        if len(layout.coords) == 1:
            self.places[layout.coords[0]] = slice(None)
        elif layout.metric == "haversine":
            return  # Nothing says which of the two is the latitude.
        else:
            self.places.update({name: place for place, name in enumerate(layout.coords)})
        self.notes.append(f"{self.name} has no names, so its columns are the coordinates in order.")


def name_columns(source: Source, layout: Layout) -> None:
    """Let a source that has no names take those of the layout."""
    if isinstance(source, Unnamed):
        source.adopt(layout)
