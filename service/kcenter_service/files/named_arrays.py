"""Files of several named arrays, of which one holds the points: NumPy's .npz and safetensors.

The header of safetensors is parsed here, as its library gives bfloat16 only through PyTorch.
"""

import os
import zipfile
import zlib
from collections.abc import Mapping

import msgspec
import numpy as np

from kcenter.errors import InputError
from kcenter_service.files.npy import ArrayFile, StoredArray, read_npy_header
from kcenter_service.files.open_file import OpenFile
from kcenter_service.files.raw_file import RawFile
from kcenter_service.wording import listing, shorten, suggest

_SPARSE_PARTS = {"format", "shape", "data"}
_LENGTH_BYTES = 8
_TENSOR_TYPES = {"BOOL": "?", "BF16": "<u2"} | {
    f"{kind}{bits}": f"<{kind.lower()}{bits // 8}"
    for kind in "IUF"
    for bits in (8, 16, 32, 64)
    if (kind, bits) != ("F", 8)
}


class _Tensor(msgspec.Struct):
    dtype: str
    shape: tuple[int, ...]
    data_offsets: tuple[int, int]


def open_npz(raw: RawFile) -> OpenFile:
    """The array is unpacked to a temporary file, so that it need not fit in memory."""
    try:
        with zipfile.ZipFile(raw.binary) as archive:
            shapes = {}
            for member in archive.namelist():
                if member.endswith(".npy"):
                    with archive.open(member) as file:
                        shapes[member.removesuffix(".npy")] = read_npy_header(raw.name, file).shape
            if set(shapes) > _SPARSE_PARTS:
                raise InputError(f"{raw.name} is a sparse matrix of SciPy; save its toarray().")
            with archive.open(f"{_choose(raw, shapes)}.npy") as file:
                raw.replace_with_copy_of(file)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{raw.name} is a damaged npz archive: {error}.") from None
    return ArrayFile(raw, read_npy_header(raw.name, raw.binary))


def open_safetensors(raw: RawFile) -> OpenFile:
    """The file has the length of a JSON header, that header, and then the tensors' bytes."""
    length = int.from_bytes(raw.binary.read(_LENGTH_BYTES), "little")
    if _LENGTH_BYTES + length > os.fstat(raw.binary.fileno()).st_size:
        raise InputError(f"{raw.name} is cut short: its safetensors header does not end.")
    try:
        header = msgspec.json.decode(raw.binary.read(length), type=dict[str, msgspec.Raw])
        header.pop("__metadata__", None)
        tensors = {name: msgspec.json.decode(text, type=_Tensor) for name, text in header.items()}
    except (ValueError, RecursionError) as error:
        raise InputError(f"{raw.name} has a damaged safetensors header: {error}.") from None
    tensor = tensors[_choose(raw, {name: each.shape for name, each in tensors.items()})]
    if tensor.dtype not in _TENSOR_TYPES:
        raise InputError(
            f"{raw.name} holds safetensors of the type {shorten(tensor.dtype)}, which kcenter does "
            "not read; save them as float16 or float32."
        )
    start, end = tensor.data_offsets
    array = StoredArray(
        _LENGTH_BYTES + length + start,
        tensor.shape,
        np.dtype(_TENSOR_TYPES[tensor.dtype]),
        is_bfloat16=tensor.dtype == "BF16",
    )
    if start < 0 or end - start != array.size:
        raise InputError(f"{raw.name} has a damaged safetensors header: a size fits no shape.")
    return ArrayFile(raw, array)


def _choose(raw: RawFile, shapes: Mapping[str, tuple[int, ...]]) -> str:
    """The array that the user named, or else the only matrix, or the only array."""
    if not shapes:
        raise InputError(f"{raw.name} has no arrays.")
    if (wanted := raw.hints.records) is not None:
        if wanted not in shapes:
            raise InputError(f"{raw.name} has no array {wanted!r}; {suggest(wanted, shapes)}")
        return wanted
    found = [name for name, shape in shapes.items() if len(shape) > 1] or list(shapes)
    if len(found) > 1:
        choices = listing([f"{name} {shapes[name]}" for name in found])
        raise InputError(f"{raw.name} has several arrays, so choose one with --records: {choices}.")
    if others := [name for name in shapes if name != found[0]]:
        raw.notes.append(
            f"{raw.name}: Took the array {found[0]!r}; --records names another: {listing(others)}."
        )
    return found[0]
