"""Finding the points in a parsed record, whichever format it had.

A document is a record as dicts and lists. Most are a point themselves. Others are an envelope, a
GeoJSON feature, or have a list of points at the layout's `records`. A document with a value under
the name of the first coordinate is always the point itself, whatever else it looks like.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from kcenter_service.records import envelopes, geojson, limits, values
from kcenter_service.records.decoded import DecodedBuilder, quote_bytes
from kcenter_service.records.flaws import Flaw, Flaws, too_many_points
from kcenter_service.records.layout import DEFAULT_ID, Layout, is_latitude, is_longitude
from kcenter_service.records.paths import is_union, last_key, value_at
from kcenter_service.records.table import Column, Table

Document = dict[str, Any]
#: The value of each of the layout's fields.
Row = list[Any]
#: A point's own document, and then those around it. A field is taken from the first that has it.
_Scopes = tuple[Document, ...]

#: So many points fill a `DecodedBuilder`.
_PORTION_POINTS = 2**16
#: Debezium in Connect in a CloudEvent, with a list of features, is five.
_MOST_WRAPPERS = 8
_NEEDS_A_SEARCH = frozenset({dict, type(None)})


@dataclass(frozen=True)
class Deleted:
    """An event which says that a row is gone."""

    id: Any


class DocumentReader:
    """Gives the rows of documents, for one layout."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._fields = layout.fields
        self._first = layout.coords[0]
        self._id = layout.id or DEFAULT_ID
        needed = {*layout.coords, *layout.group, layout.tags, layout.cost, layout.weight}
        #: These may hold any object, so one that looks like a wrapper may be meant as it is.
        self._opaque = {self._id, *layout.keep} - needed - {layout.eligible, layout.time}
        self._axes = _axes(layout)
        self._may_be_flat = not layout.records and self._first.lower() != "coordinates"

    def rows(self, document: Any) -> list[Row | Deleted | Flaw]:
        """One entry for each point, or `OverLimit` if there are too many."""
        if self._may_be_flat and type(document) is dict:
            row = list(map(document.get, self._fields))
            if _NEEDS_A_SEARCH.isdisjoint(map(type, row)) and not self._is_deleted(document):
                return [row]
        found: list[Row | Deleted | Flaw] = []
        self._collect(document, (), found, is_listed=self._layout.records is None)
        return found

    def _collect(self, document: Any, around: _Scopes, found: list[Any], is_listed: bool) -> None:
        """`is_listed` says that there is no list of `records` to look for any more."""
        if type(document) is not dict or len(around) > _MOST_WRAPPERS:
            found.append(Flaw("type", "A point must be a JSON object."))
            return
        scopes = (document, *around)
        if not is_listed and type(items := self._records(scopes)) is list:
            self._collect_each(items, scopes, found, True)
        elif document.get(self._first) is not None:
            found.append(self._row(scopes))
        elif geojson.is_feature(document) or geojson.is_point(document):
            found.append(self._feature_row(scopes))
        elif document.get("type") == "FeatureCollection" and type(document.get("features")) is list:
            self._collect_each(document["features"], around, found, True)
        elif not self._collect_contents(scopes, found, is_listed):
            if is_listed or value_at(document, self._first) is not None:
                found.append(self._row(scopes))
            else:
                found.append(Flaw("missing", f"There is no list at {self._layout.records!r}."))

    def _collect_each(
        self, items: list[Any], around: _Scopes, found: list[Any], is_listed: bool
    ) -> None:
        if len(found) + len(items) > limits.POINTS:
            raise too_many_points(limits.POINTS)
        for item in items:
            self._collect(item, around, found, is_listed)

    def _collect_contents(self, scopes: _Scopes, found: list[Any], is_listed: bool) -> bool:
        """False if the document is no envelope."""
        try:
            contents = envelopes.unwrap(scopes[0])
        except Flaw as flaw:
            found.append(Flaw(flaw.cause, flaw.message))
            return True
        if contents is None:
            return False
        if contents.is_delete:
            name = self._id.rpartition("after.")[2]
            found.append(Deleted(envelopes.plain(value_at(contents.value, name))))
        elif type(contents.value) is list and value_at(scopes[0], self._first) is None:
            self._collect_each(contents.value, scopes, found, is_listed)
        elif type(contents.value) is dict:
            self._collect(contents.value, scopes, found, is_listed)
        else:
            return False
        return True

    def _records(self, scopes: _Scopes) -> Any:
        return envelopes.plain(_find(scopes, self._layout.records or ""))

    def _feature_row(self, scopes: _Scopes) -> Row | Deleted | Flaw:
        document, *around = scopes
        geometry = document if geojson.is_point(document) else document["geometry"]
        properties = document.get("properties")
        own = dict(properties) if isinstance(properties, dict) else {}
        if document.get(DEFAULT_ID) is not None:
            own[DEFAULT_ID] = document[DEFAULT_ID]
        if isinstance(position := geojson.position_of(geometry), Flaw):
            if self._axes or self._is_position(self._first):
                return position
        elif self._is_position(self._first):
            own[self._first] = geometry
        else:
            own |= {name: position[axis] for name, axis in self._axes.items() if "." not in name}
        # A property called "type" is not the feature's own.
        rest = {key: value for key, value in document.items() if key != "type"}
        return self._row((own, rest, *around))

    def _is_position(self, name: str) -> bool:
        return name in ("geometry", "coordinates", "geometry.coordinates")

    def _row(self, scopes: _Scopes) -> Row | Deleted:
        own, row, has_objects = scopes[0], [], False
        for name in self._fields:
            if (value := own.get(name)) is None:
                value = _find(scopes, name)
            has_objects |= type(value) is dict
            row.append(value)
        if has_objects:
            self._unwrap_values(row)
        if row[0] is None or len(self._layout.coords) == 1:
            self._take_position(scopes, row)
        if self._is_deleted(own):
            return Deleted(row[self._fields.index(self._id)])
        return row

    def _is_deleted(self, document: Document) -> bool:
        return bool(self._layout.latest) and envelopes.is_flagged_as_deleted(document)

    def _unwrap_values(self, row: Row) -> None:
        pairs = list(zip(self._fields, row, strict=True))
        is_avro = any(is_union(value) for name, value in pairs if name not in self._layout.keep)
        for at, (name, value) in enumerate(pairs):
            if type(value) is dict and (is_avro or name not in self._opaque):
                row[at] = envelopes.plain(value)

    def _take_position(self, scopes: _Scopes, row: Row) -> None:
        """Read the coordinates from a GeoJSON point, if their names lead to one."""
        layout, (parent, _, key) = self._layout, self._first.rpartition(".")
        if len(layout.coords) > 1:
            point = _find(scopes, parent) if parent and self._axes else None
        elif key.lower() == "coordinates" and not geojson.is_point(row[0]):
            point = _find(scopes, parent) if parent else scopes[0]
        else:
            point = row[0]
        if not geojson.is_point(point) or isinstance(position := geojson.position_of(point), Flaw):
            return
        if len(layout.coords) > 1:
            row[:2] = [position[axis] for axis in self._axes.values()]
        else:
            row[0] = (
                position[1::-1] if layout.metric == "haversine" else position[: layout.dimensions]
            )


#: Making a reader takes longer than decoding a small fetch.
reader_of = lru_cache(DocumentReader)


def _find(scopes: _Scopes, name: str) -> Any:
    for scope in scopes:
        if (value := value_at(scope, name)) is not None:
            return value
    return None


def _axes(layout: Layout) -> dict[str, int]:
    """For two coordinates that are named as a position's are, the index of each in it."""

    def axis(name: str) -> int | None:
        return 1 if is_latitude(name) else 0 if is_longitude(name) else {"x": 0, "y": 1}.get(name)

    axes = {name: at for name in layout.coords if (at := axis(last_key(name))) is not None}
    return axes if len(layout.coords) == len(axes) == 2 else {}


class DocumentRows:
    """Gathers the rows of neighbouring records into tables, which it hands to a builder."""

    def __init__(self, builder: DecodedBuilder) -> None:
        self._builder = builder
        self._reader = reader_of(builder.layout)
        self._rows: list[Row] = []
        self._flaws: Flaws = {}
        self._places: list[tuple[int, int]] = []
        #: What to quote if a row is rejected: its text, or else the row itself.
        self._quoted: list[Any] = []
        self._offset = self._index = -1

    def add_document(self, offset: int, document: Any, text: bytes | None = None) -> None:
        """Add the points of a record, or of the next part of it. `text` is its JSON, if any."""
        try:
            found = self._reader.rows(document)
        except Flaw as flaw:
            found = [flaw]
        if len(found) > 1:
            self._builder.fill += len(found) / _PORTION_POINTS
            text = None
        for entry in found:
            self.add_row(offset, entry, text)

    def skip_to(self, offset: int, index: int) -> None:
        """The record's points before `index` were added to the builder in another way."""
        self._index = max(self._index if offset == self._offset else -1, index - 1)
        self._offset = offset

    def add_row(self, offset: int, row: Row | Deleted | Flaw, text: bytes | None = None) -> None:
        self._index = self._index + 1 if offset == self._offset else 0
        self._offset = offset
        if type(row) is not list:
            if isinstance(row, Deleted):
                self._builder.delete(offset, self._index, row.id)
                return
            assert isinstance(row, Flaw)
            self._flaws[len(self._rows)] = row
            row = [None] * len(self._builder.fields)
        self._rows.append(row)
        self._places.append((offset, self._index))
        self._quoted.append(text or row)
        if len(self._rows) == self._builder.table_rows:
            self.flush()

    def flush(self) -> None:
        """Hand over the rows so far."""
        rows, fields, quoted = self._rows, self._builder.fields, self._quoted

        def quote(row: int) -> str:
            if isinstance(text := quoted[row], bytes):
                return quote_bytes([text])(0)
            return values.text(dict(zip(fields, text, strict=True)))

        if rows:
            lists = zip(fields, zip(*rows, strict=True), strict=True)
            columns = {name: Column(name, items) for name, items in lists}
            self._builder.add(
                Table(len(rows), columns, self._flaws), self._places.__getitem__, quote
            )
        self._rows, self._flaws, self._places, self._quoted = [], {}, [], []
