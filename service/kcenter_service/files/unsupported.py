"""Formats that kcenter does not read, known by their first bytes so that errors can name them."""

import re
import zipfile
from contextlib import suppress
from pathlib import PurePath

from kcenter_service.files.raw_file import RawFile
from kcenter_service.wording import listing

_TABLE = "save the points as CSV or Parquet"
_ARRAY = "save the points with numpy.save"
_NO_POINTS = "give a table of points"
_UNPACK = "unpack it"
_PICKLE = ("a Python pickle", f"loading one can run code, so {_TABLE}")
_TORCH = ("a PyTorch file", "loading one can run code, so save the tensor as safetensors or npy")
_R = ("R data (RDS or RData)", "save the points with write.csv")
#: The start of each binary format, its name, and what to do.
_BINARY = {
    rb"MATLAB \d": ("a MATLAB file", "save the points with writematrix"),
    rb"(.{512})?\x89HDF\r\n": ("an HDF5 file (or h5ad, or NetCDF 4)", _ARRAY),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _TABLE),
    rb"\x80\x02\x8a\x0al\xfc\x9cF": _TORCH,
    rb"\x80[\x02-\x05]": _PICKLE,
    rb"SQLite format 3\0": ("an SQLite database", _TABLE),
    rb".{8}DUCK": ("a DuckDB database", _TABLE),
    rb".{4}Standard (Jet|ACE) DB": ("an Access database", _TABLE),
    rb"LASF": ("a LAS or LAZ point cloud", "save it as PLY or xyz"),
    rb"ASTM-E57": ("an E57 point cloud", "save it as PLY or xyz"),
    rb"glTF": ("a glTF model", "save it as PLY"),
    rb"Obj\x01": ("an Avro file", _TABLE),
    rb"ORC": ("an ORC file", _TABLE),
    rb"FEA1": ("a Feather 1 file", "save it as Feather 2 or Parquet"),
    rb"RD[XB][23]\n|[XB]\n\0\0\0[\x02\x03]": _R,
    rb"<stata_dta>": ("a Stata file", _TABLE),
    rb"\$FL[23]": ("an SPSS file", _TABLE),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*": ("a SAS file", _TABLE),
    rb"GGUF": ("a GGUF model", _ARRAY),
    rb"\x89PNG": ("a PNG image", _NO_POINTS),
    rb"\xff\xd8\xff": ("a JPEG image", _NO_POINTS),
    rb"GIF8[79]a": ("a GIF image", _NO_POINTS),
    rb"II[*+]\0|MM\0[*+]": ("a TIFF or GeoTIFF image", _NO_POINTS),
    rb"RIFF.{4}WEBP": ("a WebP image", _NO_POINTS),
    rb"BM.{4}\0{4}": ("a BMP image", _NO_POINTS),
    rb".{4}.{0,16}OSMHeader": ("an OpenStreetMap PBF file", "save its points as GeoJSON"),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb".{257}ustar": ("a tar archive", _UNPACK),
    rb"BZh[1-9]1AY&SY": ("compressed with bzip2", _UNPACK),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", _UNPACK),
}
#: These may be text throughout.
_ANY = {
    rb"%PDF-\d": ("a PDF document", _NO_POINTS),
    rb"(?i)\s*<(!doctype html|html)": ("an HTML page", _NO_POINTS),
    rb"\s*<\?xml": ("an XML document", _TABLE),
    rb"# \.PCD v": ("a PCD point cloud", "save it as PLY or xyz"),
    rb"%%MatrixMarket": ("a Matrix Market file", _ARRAY),
    rb"version https://git-lfs": ("a Git LFS pointer", "fetch the file with git lfs pull"),
}
#: The zip archives that are known by the end of a member's name.
_ZIPPED = {
    "data.pkl": _TORCH,
    "content.xml": ("an OpenDocument file", "save it as xlsx or CSV"),
    "word/document.xml": ("a Word document", _NO_POINTS),
    "ppt/presentation.xml": ("a PowerPoint file", _NO_POINTS),
    "xl/workbook.bin": ("an xlsb workbook", "save it as xlsx or CSV"),
    ".iwa": ("an Apple Numbers file", "save it as xlsx or CSV"),
}
#: Binary formats with no mark of their own.
_SUFFIXES = {
    ".pkl": _PICKLE,
    ".joblib": _PICKLE,
    ".fvecs": ("an fvecs file", _ARRAY),
    ".tfrecord": ("a TFRecord file", _ARRAY),
    ".onnx": ("an ONNX model", _ARRAY),
    ".faiss": ("a FAISS index", _ARRAY),
    ".dta": ("a Stata file", _TABLE),
    ".stl": ("an STL model", "save it as PLY"),
}
_START_BYTES = 1024
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")


def problem_with(raw: RawFile) -> str | None:
    """What a file is and what to do about it, if its format is known and is not read."""
    start = raw.look_ahead(lambda start: len(start) >= _START_BYTES)[:_START_BYTES]
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        found = _zipped(raw)
    else:
        is_binary = bool(_CONTROL.search(start))
        known = (_BINARY | _ANY if is_binary else _ANY).items()
        found = next((each for mark, each in known if re.match(mark, start, re.DOTALL)), None)
        if is_binary and not found:
            found = _SUFFIXES.get(PurePath(raw.name).suffix.lower())
    return found and f"{found[0]}, which kcenter does not read; {found[1]}"


def _zipped(raw: RawFile) -> tuple[str, str] | None:
    """`None` for a workbook, and for a damaged archive, which may have been one."""
    raw.make_seekable()
    names = None
    with suppress(zipfile.BadZipFile, NotImplementedError), zipfile.ZipFile(raw.binary) as archive:
        names = archive.namelist()
    raw.binary.seek(0)
    if names is None:
        return None
    for end, found in _ZIPPED.items():
        if any(name.endswith(end) for name in names):
            return found
    if "[Content_Types].xml" in names:
        return None
    return f"a zip archive of {listing(names, 3) if names else 'nothing'}", _UNPACK
