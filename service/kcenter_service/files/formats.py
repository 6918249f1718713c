"""The file formats. To add one, implement `FileFormat` and list it in `FORMATS`.

A file has the first format that recognizes its first bytes. A format imports its parser only when
it opens a file, since some of them take longer to load than a small file takes to solve.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from kcenter.errors import InputError
from kcenter_service.files import gis_sources, json_files, unsupported
from kcenter_service.files.delimited import DelimitedFile
from kcenter_service.files.hints import Hints
from kcenter_service.files.open_file import OpenFile
from kcenter_service.files.raw_file import GZIP_MAGIC, RawFile, open_raw

if TYPE_CHECKING:
    from kcenter_service.files.arrow_files import ParquetFile


#: About how many times its size a compressed file holds.
_COMPRESSED = 8.0
#: A format's pattern is matched against so many first bytes.
_PATTERN_BYTES = 2048


class FileFormat(Protocol):
    """One way to store points in a file."""

    #: The bytes that such a file starts with.
    magic: bytes = b""
    #: Whether it cannot be read from front to back, so that a pipe must be copied to disk first.
    needs_seeking: bool = False
    #: The extra of the distribution that it needs, and a module which that extra installs.
    needs_extra: tuple[str, str] | None = None
    #: About how many times its size such a file holds, which decides whether its points are kept
    #: in memory between passes. With infinity they never are.
    expansion: float = 1
    #: The usual endings of its name, by which `expansion` is guessed before the file is opened.
    suffixes: tuple[str, ...] = ()

    def recognizes(self, raw: RawFile) -> bool:
        """Whether the file is meant to be in this format, damaged or not."""
        return raw.start.startswith(self.magic)

    def open(self, raw: RawFile) -> OpenFile:
        """The file's columns and rows, or an `InputError` that says what is wrong with it."""

    def row_groups(self, raw: RawFile) -> list[int]:
        """The number of rows in each group that can be read alone; none if a file cannot be cut."""
        return []

    def open_row_groups(self, raw: RawFile, groups: range) -> OpenFile:
        """The same as `open`, for only some of the `row_groups`."""
        raise InputError(f"{raw.name} changed while it was being read: it has no row groups now.")


class UnsupportedFormat(FileFormat):
    """A format that is recognized only so that the error can name it."""

    def __init__(self, magic: bytes, problem: str) -> None:
        self.magic = magic
        self._problem = problem

    def open(self, raw: RawFile) -> OpenFile:
        raise InputError(f"{raw.name} is {self._problem}.")


class ArrowStreamFormat(FileFormat):
    """Arrow's IPC stream."""

    magic = b"\xff\xff\xff\xff"
    expansion = _COMPRESSED

    def open(self, raw: RawFile) -> OpenFile:
        from kcenter_service.files.arrow_files import ArrowFile

        return ArrowFile(raw, is_stream=True)


class ArrowFileFormat(FileFormat):
    """Arrow's IPC file, which is also called Feather."""

    magic = b"ARROW1\0\0"
    needs_seeking = True
    expansion = _COMPRESSED
    suffixes = (".arrow", ".feather")

    def open(self, raw: RawFile) -> OpenFile:
        from kcenter_service.files.arrow_files import ArrowFile

        return ArrowFile(raw, is_stream=False)


class ParquetFormat(FileFormat):
    """Parquet, which is quick to read again and may hold far more than its size."""

    #: The last byte starts a page's header or the footer, and tells it from a CSV column PAR1.
    magic = b"PAR1\x15"
    needs_seeking = True
    expansion = math.inf
    suffixes = (".parquet",)

    def open(self, raw: RawFile) -> OpenFile:
        return self.open_row_groups(raw, None)

    def row_groups(self, raw: RawFile) -> list[int]:
        return self.open_row_groups(raw, None).group_rows

    def open_row_groups(self, raw: RawFile, groups: range | None) -> ParquetFile:
        from kcenter_service.files.arrow_files import ParquetFile

        return ParquetFile(raw, groups)


class NpyFormat(FileFormat):
    """One NumPy array."""

    magic = b"\x93NUMPY"
    needs_seeking = True

    def open(self, raw: RawFile) -> OpenFile:
        from kcenter_service.files.npy import ArrayFile, read_npy_header

        return ArrayFile(raw, read_npy_header(raw.name, raw.binary))


class PatternFormat(FileFormat):
    """A format whose first bytes vary."""

    pattern: bytes

    def recognizes(self, raw: RawFile) -> bool:
        start = raw.look_ahead(lambda start: len(start) >= _PATTERN_BYTES)[:_PATTERN_BYTES]
        return bool(re.match(self.pattern, start, re.DOTALL))


class NpzFormat(PatternFormat):
    """A zip archive of NumPy arrays."""

    needs_seeking = True
    expansion = _COMPRESSED
    suffixes = (".npz",)
    #: The name of the first member starts at byte 30.
    pattern = rb"PK\x03\x04.{26}[^\0-\x1f]*\.npy"

    def open(self, raw: RawFile) -> OpenFile:
        from kcenter_service.files.named_arrays import open_npz

        return open_npz(raw)


class SafetensorsFormat(PatternFormat):
    """Named tensors, after the length of their JSON header in eight bytes."""

    needs_seeking = True
    pattern = rb".{4}\0{4}\{\s*[\"}]"

    def open(self, raw: RawFile) -> OpenFile:
        from kcenter_service.files.named_arrays import open_safetensors

        return open_safetensors(raw)


class PlyFormat(PatternFormat):
    """A point cloud or a mesh in PLY."""

    needs_seeking = True
    pattern = rb"(\xef\xbb\xbf)?ply\s*\n\s*(format|comment)\s"

    def open(self, raw: RawFile) -> OpenFile:
        from kcenter_service.files.ply import open_ply

        return open_ply(raw)


class TsplibFormat(PatternFormat):
    """An instance of TSPLIB, which starts with lines such as `NAME : berlin52`."""

    pattern = (
        rb"(\xef\xbb\xbf)?\s*([A-Z_]+[ \t]*:[^\r\n]*+\s++)*"
        rb"(DIMENSION[ \t]*:|EDGE_WEIGHT_TYPE[ \t]*:|NODE_COORD_SECTION\s)"
    )

    def open(self, raw: RawFile) -> OpenFile:
        from kcenter_service.files.tsplib import open_tsplib

        return open_tsplib(raw)


class OtherKnownFormat(FileFormat):
    """Any of the formats in `unsupported`. Those that are read go before it."""

    def recognizes(self, raw: RawFile) -> bool:
        return unsupported.problem_with(raw) is not None

    def open(self, raw: RawFile) -> OpenFile:
        raise InputError(f"{raw.name} is {unsupported.problem_with(raw)}.")


class GisFormat(FileFormat):
    """GeoPackage, shapefiles, FlatGeobuf, KML and GPX, alone or in a zip archive such as KMZ."""

    expansion = _COMPRESSED

    def recognizes(self, raw: RawFile) -> bool:
        return gis_sources.ending_of(raw) is not None

    def open(self, raw: RawFile) -> OpenFile:
        if find_spec("pyogrio") is None:
            kind = gis_sources.KINDS[gis_sources.ending_of(raw) or ""]
            raise InputError(f"{raw.name} is {kind}; to read it, pip install 'kcenter[gis]'.")
        from kcenter_service.files.gis_files import GisFile

        return GisFile(raw)


class XlsxFormat(FileFormat):
    """An Excel workbook. It takes any zip archive, so other zipped formats go before it."""

    magic = b"PK\x03\x04"
    needs_seeking = True
    needs_extra = ("xlsx", "openpyxl")
    expansion = _COMPRESSED
    suffixes = (".xlsx",)

    def open(self, raw: RawFile) -> OpenFile:
        from kcenter_service.files.xlsx import open_sheet

        return raw.cleanup.enter_context(open_sheet(raw))


class JsonFileFormat(FileFormat):
    """JSON Lines, a JSON document or GeoJSON."""

    def recognizes(self, raw: RawFile) -> bool:
        return json_files.form_of(raw) is not None

    def open(self, raw: RawFile) -> OpenFile:
        return json_files.open_json(raw)


class DelimitedFormat(FileFormat):
    """CSV and its kin. It has no magic number, so it takes every file that is left."""

    def open(self, raw: RawFile) -> OpenFile:
        return DelimitedFile(raw)


#: In the order in which they are asked.
FORMATS: tuple[FileFormat, ...] = (
    UnsupportedFormat(
        b"\xd0\xcf\x11\xe0", "an old .xls workbook, or has a password; save it as plain xlsx or CSV"
    ),
    UnsupportedFormat(b"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it, or use gzip"),
    UnsupportedFormat(b"\xfd7zXZ\0", "compressed with xz; unpack it, or use gzip"),
    UnsupportedFormat(b"BZh91AY&SY", "compressed with bzip2; unpack it, or use gzip"),
    UnsupportedFormat(GZIP_MAGIC, "compressed with gzip twice; unpack it once"),
    ArrowStreamFormat(),
    ArrowFileFormat(),
    ParquetFormat(),
    GisFormat(),
    NpyFormat(),
    NpzFormat(),
    SafetensorsFormat(),
    PlyFormat(),
    TsplibFormat(),
    OtherKnownFormat(),
    XlsxFormat(),
    JsonFileFormat(),
    DelimitedFormat(),
)


@contextmanager
def open_file(
    path: Path, hints: Hints | None = None, *, name: str | None = None, groups: range | None = None
) -> Iterator[OpenFile]:
    """The file at `path`, or standard input for `-`; with `groups`, only those row groups."""
    with open_raw(path, name, hints) as raw:
        found = _prepare(raw)
        file = found.open(raw) if groups is None else found.open_row_groups(raw, groups)
        file.expansion = max(found.expansion, _COMPRESSED if raw.is_gzip else 1)
        yield file


def row_groups_of(path: Path, hints: Hints | None) -> list[int]:
    """See `FileFormat.row_groups`."""
    with open_raw(path, None, hints) as raw:
        return _prepare(raw).row_groups(raw)


def expansion_by_name(path: Path) -> float:
    """A guess at `FileFormat.expansion` for a file that is not open yet."""
    suffix = path.suffix.lower()
    unlisted = _COMPRESSED if suffix == ".gz" else 1
    return next((each.expansion for each in FORMATS if suffix in each.suffixes), unlisted)


def _prepare(raw: RawFile) -> FileFormat:
    """Find the file's format, and provide what that needs."""
    found = next(each for each in FORMATS if each.recognizes(raw))
    if found.needs_extra:
        extra, module = found.needs_extra
        try:
            import_module(module)
        except ImportError:
            raise InputError(f"To read {raw.name}, pip install 'kcenter[{extra}]'.") from None
    if found.needs_seeking:
        raw.make_seekable()
    return found
