"""The outer layer of a summary's bytes: a version, JSON, raw arrays and a checksum.

docs/summary-format.md describes it. Nothing here runs code from the bytes.
"""

from __future__ import annotations

import json
import math
import struct
import zlib
from typing import Any

import numpy as np

from kcenter.arrays import Array
from kcenter.errors import FormatError

#: The latest. Bytes carry the lowest version that can hold them, so older releases read most.
VERSION = 2
_MAGIC = b"KCSUMMRY"
_PREFIX = struct.Struct("<8sIQ")
_CHECKSUM = struct.Struct("<I")
_TYPES = ("<f8", "<f4", "<i8", "<i4", "<i2", "|u1")


def seal(header: dict[str, Any], arrays: dict[str, Array], version: int = 1) -> bytes:
    """Bytes that hold the header and the arrays."""
    arrays = {n: np.ascontiguousarray(a, a.dtype.newbyteorder("<")) for n, a in arrays.items()}
    layout = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    text = json.dumps(header | {"arrays": layout}, separators=(",", ":"), default=_plain).encode()
    parts = [
        _PREFIX.pack(_MAGIC, version, len(text)),
        text,
        *map(np.ndarray.tobytes, arrays.values()),
    ]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _CHECKSUM.pack(checksum)])


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def unseal(data: bytes) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and read-only arrays. A malformed header raises Python's own errors."""
    view = memoryview(data)
    if len(view) < _PREFIX.size + _CHECKSUM.size or view[: len(_MAGIC)] != _MAGIC:
        raise FormatError("These bytes are not a kcenter summary.")
    body = view[: -_CHECKSUM.size]
    if zlib.crc32(body) != _CHECKSUM.unpack(view[len(body) :])[0]:
        raise FormatError("The summary is damaged or cut short: its checksum does not match.")
    _, version, length = _PREFIX.unpack_from(body)
    if not 1 <= version <= VERSION:
        raise FormatError(f"The summary has format version {version}; upgrade kcenter to read it.")
    offset = _PREFIX.size + length
    header = json.loads(bytes(body[_PREFIX.size : offset]))
    arrays = {}
    for name, kind, shape in header["arrays"]:
        if kind not in _TYPES or not all(type(size) is int and size >= 0 for size in shape):
            raise ValueError(f"the array {name!r} has no valid type and shape")
        arrays[name] = np.frombuffer(body, kind, math.prod(shape), offset).reshape(shape)
        offset += arrays[name].nbytes
    if offset != len(body):
        raise ValueError("its arrays do not fill it")
    return header, arrays
