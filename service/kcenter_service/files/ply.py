"""The vertices of a PLY file, in ASCII or binary. Faces and other elements are not read.

The header is parsed here, since the usual library, plyfile, is under the GPL.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from kcenter.errors import InputError
from kcenter_service.files.listed_rows import ListedRows
from kcenter_service.files.npy import ArrayFile, StoredArray
from kcenter_service.files.open_file import OpenFile, Row
from kcenter_service.files.raw_file import RawFile
from kcenter_service.records.flaws import Flaw
from kcenter_service.wording import shorten

_BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_TYPES |= {np.dtype(code).name: code for code in (*_TYPES.values(), "i8", "u8")}
_LONGEST_HEADER_LINE = 2**16


@dataclass
class _Element:
    """One kind of row, such as the vertices or the faces."""

    name: str
    count: int
    #: NumPy's code for each property that is a single number.
    types: dict[str, str] = field(default_factory=dict)
    has_list: bool = False

    def dtype(self, order: str) -> np.dtype[np.void]:
        return np.dtype([(name, order + code) for name, code in self.types.items()])


def open_ply(raw: RawFile) -> OpenFile:
    """A row for each vertex, with its properties as columns."""
    order, elements, lines = _header(raw)
    at = next((at for at, each in enumerate(elements) if each.name == "vertex"), None)
    if at is None or not (elements[at].count and elements[at].types):
        raise InputError(f"{raw.name} is a PLY file with no vertices.")
    before, vertices = elements[:at], elements[at]
    if vertices.has_list or (order and any(each.has_list for each in before)):
        raise InputError(
            f"{raw.name} is a PLY file with lists in or before its vertices, which kcenter does "
            "not read; save only the points."
        )
    file: OpenFile
    if order:
        offset = raw.binary.tell() + sum(each.count * each.dtype(order).itemsize for each in before)
        file = ArrayFile(raw, StoredArray(offset, (vertices.count,), vertices.dtype(order)))
    else:
        rows = _text_rows(raw, lines + 1, sum(each.count for each in before), vertices)
        file = ListedRows(raw, list(vertices.types), rows, "line")
    if {"x", "y"} <= set(file.columns):
        file.coords = tuple(name for name in "xyz" if name in file.columns)
        file.is_cartesian = True
    return file


def _header(raw: RawFile) -> tuple[str, list[_Element], int]:
    """The byte order, which is empty for ASCII, the elements, and the number of lines."""
    order = None
    elements: list[_Element] = []
    for number, line in enumerate(iter(lambda: raw.binary.readline(_LONGEST_HEADER_LINE), b""), 1):
        match text := line.decode("utf-8-sig", "replace").split():
            case [] | ["ply"] | ["comment" | "obj_info", *_]:
                pass
            case ["format", name, _] if name in _BYTE_ORDERS:
                order = _BYTE_ORDERS[name]
            case ["element", name, count] if count.isdecimal() and len(count) < 19:
                elements.append(_Element(name, int(count)))
            case ["property", "list", *_] if elements:
                elements[-1].has_list = True
            case ["property", kind, name] if (
                elements and kind in _TYPES and name not in elements[-1].types
            ):
                elements[-1].types[name] = _TYPES[kind]
            case ["end_header"] if order is not None:
                return order, elements, number
            case _:
                raise InputError(
                    f"{raw.name}, line {number}: {shorten(' '.join(text))!r} does not belong in "
                    "a PLY header."
                )
    raise InputError(f"{raw.name} is cut short: its PLY header does not end.")


def _text_rows(raw: RawFile, first_line: int, skipped: int, vertices: _Element) -> Iterator[Row]:
    lines = (each for each in enumerate(raw.binary, first_line) if not each[1].isspace())
    width, count = len(vertices.types), 0
    for number, line in islice(lines, skipped, skipped + vertices.count):
        count += 1
        cells = line.decode(errors="replace").split()
        if len(cells) == width:
            yield number, cells
        else:
            yield number, Flaw("columns", f"The vertex has {len(cells)} values, not {width}.")
    if count < vertices.count:
        raise InputError(f"{raw.name} is cut short: it lacks some of its {vertices.count:,} rows.")
