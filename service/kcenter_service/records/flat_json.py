"""Telling which JSON objects are flat points, so that only the others are parsed whole."""

from collections.abc import Iterable, Sequence

from kcenter_service.records import envelopes
from kcenter_service.records.layout import Layout
from kcenter_service.records.paths import splits
from kcenter_service.records.table import Table


def rows_to_parse_whole(table: Table, texts: Sequence[bytes], layout: Layout) -> set[int]:
    """The rows that `documents` may read otherwise than `table` has them.

    The table has what each text holds at its top, under exactly the names of the layout's fields.
    """
    if layout.records:
        return set(range(table.rows)) - table.flaws.keys()
    rows: set[int] = set()
    joined = _Texts(texts)
    for name, column in table.columns.items():
        items = column.to_list()
        types = set(map(type, items))
        if dict in types:
            rows.update(row for row, item in enumerate(items) if type(item) is dict)
        if type(None) in types:
            doubtful = range(table.rows) if name == layout.coords[0] else joined.may_hide(name)
            rows.update(row for row in doubtful if items[row] is None)
    if len(layout.coords) == 1 and layout.coords[0].lower() == "coordinates":
        rows.update(joined.rows_with(b'"point"'))
    if layout.latest:
        rows.update(joined.rows_with(f'"{envelopes.DELETED}"'.encode()))
    return rows - table.flaws.keys()


class _Texts:
    """Searches all texts at once, which costs far less than parsing them."""

    def __init__(self, texts: Sequence[bytes]) -> None:
        self._texts = texts
        self._joined = self._lower = b""

    def may_hide(self, name: str) -> Iterable[int]:
        """The rows that may have this field though not under this very key."""
        if len(splits(name)) > 1 or not name.isascii():
            return range(len(self._texts))
        self._join()
        key = f'"{name}"'.encode()
        lower = key.lower()
        if self._lower.count(lower) == self._joined.count(key):
            return ()
        texts = enumerate(self._texts)
        return (row for row, text in texts if text.lower().count(lower) != text.count(key))

    def rows_with(self, lower: bytes) -> list[int]:
        self._join()
        if lower not in self._lower:
            return []
        return [row for row, text in enumerate(self._texts) if lower in text.lower()]

    def _join(self) -> None:
        if not self._joined:
            self._joined = b"".join(self._texts)
            self._lower = self._joined.lower()
