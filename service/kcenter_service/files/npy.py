"""An array in a file, as in NumPy's .npy, mapped into memory. Pickled objects are never loaded."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from tokenize import TokenError
from typing import IO, Any

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from kcenter.errors import InputError
from kcenter_service.files.open_file import SAMPLE_ROWS, FileChunk, UnnamedColumns, rows_per_chunk
from kcenter_service.files.raw_file import RawFile
from kcenter_service.records import limits
from kcenter_service.records.arrow_format import ArrowColumn
from kcenter_service.records.table import Column, Table


@dataclass(frozen=True)
class StoredArray:
    """Where in a file an array's bytes start, and what they mean."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    by_column: bool = False
    #: NumPy has no such type, so its `dtype` is that of the bits.
    is_bfloat16: bool = False

    @property
    def size(self) -> int:
        """In bytes."""
        return math.prod(self.shape) * self.dtype.itemsize


def read_npy_header(name: str, file: IO[bytes]) -> StoredArray:
    """The array of an .npy file that is at its start."""
    try:
        read = npy_format.read_array_header_2_0
        if npy_format.read_magic(file) == (1, 0):
            read = npy_format.read_array_header_1_0
        shape, by_column, dtype = read(file)
    except (ValueError, SyntaxError, TokenError) as error:
        raise InputError(f"{name} cannot be read as a NumPy array: {error}.") from None
    return StoredArray(file.tell(), shape, dtype, by_column)


class ArrayFile(UnnamedColumns):
    """A matrix with a point in each row, a vector, or an array with named fields."""

    def __init__(self, raw: RawFile, array: StoredArray) -> None:
        self._file, self._array = raw.binary, array
        self._shape, self._type = array.shape, array.dtype
        self._check(raw.name)
        super().__init__(raw, math.prod(self._shape[1:]))
        if self._type.names:
            self.columns, self.coords, self.positions = list(self._type.names), (), {}

    def sample(self, column: str) -> list[Any]:
        return list(self._column(column, self._rows(0, SAMPLE_ROWS), column).to_list())

    def chunks(self, columns: Mapping[str, str]) -> Iterator[FileChunk]:
        size = rows_per_chunk(
            max(self._type.itemsize, np.float64().itemsize) * math.prod(self._shape[1:])
        )
        for start in range(0, self._shape[0], size):
            rows = self._rows(start, size)
            table = {name: self._column(name, rows, column) for name, column in columns.items()}
            yield FileChunk(Table(len(rows), table), range(start + 1, start + 1 + len(rows)))

    def _check(self, name: str) -> None:
        shape, kind = self._shape, self._type
        if kind.hasobject:
            raise InputError(f"{name} holds pickled objects, which could run code; save numbers.")
        if not kind.names and kind.kind not in "biuf":
            raise InputError(f"{name} holds {kind.name}, not real numbers.")
        if not 1 <= len(shape) <= (1 if kind.names else 2) or min(shape) < 1:
            raise InputError(f"{name} has the shape {shape}; it needs a row for each point.")
        if math.prod(shape[1:]) > limits.DIMENSIONS:
            raise InputError(f"{name} has more columns than the limit of {limits.DIMENSIONS:,}.")
        if os.fstat(self._file.fileno()).st_size < self._array.offset + self._array.size:
            raise InputError(f"{name} is cut short: it lacks some of its {shape[0]:,} rows.")

    def _rows(self, start: int, count: int) -> NDArray[Any]:
        # A map for each chunk, since one that lasted would keep every page resident.
        order: Any = "F" if self._array.by_column else "C"
        rows = np.memmap(self._file, self._type, "r", self._array.offset, self._shape, order)
        copy = np.array(rows[start : start + count], order="F")
        if self._array.is_bfloat16:  # It is the upper half of a float32.
            copy = (copy.astype(np.uint32) << 16).view(np.float32)
        return copy if self._type.names else copy.reshape(len(copy), -1)

    def _column(self, name: str, rows: NDArray[Any], column: str) -> Column:
        items = (
            rows[column] if column in (self._type.names or ()) else rows[:, self.positions[column]]
        )
        if items.dtype.kind in "bf":
            items = items.astype(np.float64)
        if items.ndim > 1 or items.dtype.kind not in "iuf":
            return Column(name, items.tolist())
        return ArrowColumn(name, pa.array(items.astype(items.dtype.newbyteorder("="), copy=False)))
