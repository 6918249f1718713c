"""The files of GIS programs: how each is recognized, and laid out for GDAL to open.

GDAL chooses a driver by a file's name and first bytes, and some names and drivers use the network.
So it is given only files whose first bytes were checked here, under fixed names in a new folder.
"""

from __future__ import annotations

import re
import shutil
import struct
import tempfile
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from kcenter.errors import InputError
from kcenter_service.files.raw_file import RawFile
from kcenter_service.wording import shorten

#: The name of each format, by the ending that GDAL expects of it.
KINDS = {
    ".gpkg": "a GeoPackage",
    ".shp": "a shapefile",
    ".fgb": "FlatGeobuf",
    ".kml": "KML",
    ".gpx": "GPX",
}
_ZIP = b"PK\x03\x04"
_SQLITE = b"SQLite format 3\0"
_SHAPEFILE = b"\0\0\x27\x0a\0\0"
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
#: Where SQLite's header names the application, and where a shapefile's has its length.
_APPLICATION, _LENGTH = slice(68, 72), slice(24, 28)
_HEADER_BYTES = 32
_XML_ROOT = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:\s|<\?.*?\?>|<!--.*?-->)*+<(?:\w+:)?(kml|gpx)[\s>]", re.DOTALL
)
#: Text by which another driver would claim an XML file, even in a comment.
_OTHER_DRIVER = re.compile(rb"<(OGR\w+DataSource|VRTDataset|GDAL\w+|(\w+:)?WFS_Cap)|gdal_streamed")
#: No format needs more bytes to be recognized.
_START_BYTES = 2**16


@dataclass(frozen=True)
class GisSource:
    """One file that GDAL may open."""

    path: Path
    #: What the user calls it, without its ending.
    stem: str


def ending_of(raw: RawFile) -> str | None:
    """The key in `KINDS` of a file, or of the first such file in a zip archive."""
    if raw.start.startswith(_ZIP):
        raw.make_seekable()
        try:
            with zipfile.ZipFile(raw.binary) as archive:
                return next((_ending(name) for name in _members(archive)), None)
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            return None
        finally:
            raw.binary.seek(0)
    if raw.start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"<", _SQLITE[:10])):
        raw.look_ahead(lambda start: len(start) >= _START_BYTES)
    return _ending_by_content(raw.start)


def lay_out(raw: RawFile) -> list[GisSource]:
    """What a file that has an `ending_of` holds. The folder is removed when it is closed."""
    folder = Path(raw.cleanup.enter_context(tempfile.TemporaryDirectory(prefix="kcenter-")))
    if raw.start.startswith(_ZIP):
        sources = _unpack(raw, folder)
    else:
        sources = [_link(raw, folder / f"0{ending_of(raw)}")]
    for source in sources:
        _check(raw, source.path)
    return sources


def _ending_by_content(start: bytes) -> str | None:
    if start.startswith(_SQLITE) and start[_APPLICATION] in (b"GPKG", b"GP10", b"GP11"):
        return ".gpkg"
    if start.startswith(_SHAPEFILE):
        return ".shp"
    if start.startswith(b"fgb\x03fgb"):
        return ".fgb"
    root = _XML_ROOT.match(start)
    return f".{root[1].decode()}" if root else None


def _ending(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def _members(archive: zipfile.ZipFile) -> list[str]:
    # macOS adds a hidden file of the same ending beside each one.
    shown = (name for name in archive.namelist() if not PurePosixPath(name).name.startswith("._"))
    return [name for name in shown if _ending(name) in KINDS]


def _unpack(raw: RawFile, folder: Path) -> list[GisSource]:
    sources = []
    try:
        with zipfile.ZipFile(raw.binary) as archive:
            for number, name in enumerate(_members(archive)):
                ending = _ending(name)
                stem, path = name[: -len(ending)], folder / f"{number}{ending}"
                wanted = _SHAPEFILE_PARTS if ending == ".shp" else (ending,)
                for part in archive.namelist():
                    if _ending(part) in wanted and part.rpartition(".")[0].lower() == stem.lower():
                        with archive.open(part) as packed:
                            _copy(packed, path.with_suffix(_ending(part)))
                sources.append(GisSource(path, stem))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{raw.name} cannot be unpacked: {shorten(str(error))}.") from None
    return sources


def _link(raw: RawFile, path: Path) -> GisSource:
    given = getattr(raw.binary, "name", None) if raw.binary.seekable() else None
    if not isinstance(given, str | Path):
        if path.suffix == ".shp":
            raise InputError(
                f"{raw.name} is one of the several files of a shapefile; name the plain .shp, or "
                "put them all in a zip archive."
            )
        _copy(raw.binary, path)
        return GisSource(path, "")
    own = Path(given).absolute()
    parts = {path.suffix: own}
    if path.suffix == ".shp":
        beside = (each for each in own.parent.iterdir() if each.stem == own.stem)
        parts |= {
            _ending(each.name): each for each in beside if _ending(each.name) in _SHAPEFILE_PARTS
        }
    for ending, part in parts.items():
        try:
            path.with_suffix(ending).symlink_to(part)
        except OSError:  # Windows lets few users make links.
            shutil.copyfile(part, path.with_suffix(ending))
    return GisSource(path, own.stem)


def _copy(binary: IO[bytes], path: Path) -> None:
    with path.open("wb") as copy:
        shutil.copyfileobj(binary, copy)


def _check(raw: RawFile, path: Path) -> None:
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    is_xml = path.suffix in (".kml", ".gpx")
    if _ending_by_content(start) != path.suffix or (is_xml and _OTHER_DRIVER.search(start)):
        raise InputError(
            f"{raw.name} cannot be read as {KINDS[path.suffix]}: it holds another format."
        )
    if path.suffix == ".shp":
        _check_shapefile(raw, path)


def _check_shapefile(raw: RawFile, path: Path) -> None:
    """GDAL reads parts that are cut short as if they were whole, and says nothing."""
    if not path.with_suffix(".shx").exists():
        raise InputError(f"{raw.name} is a shapefile, and its .shx file is not beside it.")
    if not path.with_suffix(".dbf").exists():
        raw.notes.append(f"{raw.name}: Its .dbf file is missing, so it has no attributes.")
    for part in filter(Path.exists, map(path.with_suffix, (".shp", ".shx", ".dbf"))):
        with part.open("rb") as file:
            header = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES, b"\xff")
        if part.suffix == ".dbf":
            rows, start, width = struct.unpack_from("<4xIHH", header)
            size = start + rows * width
        else:
            size = 2 * int.from_bytes(header[_LENGTH])  # It counts words of two bytes.
        if part.stat().st_size < size:
            raise InputError(f"{raw.name} is cut short: its {part.suffix} file ends too soon.")
