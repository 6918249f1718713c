"""The brackets and commas of JSON text, found without parsing it and in little memory."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from kcenter_service.records import limits
from kcenter_service.records.flaws import too_many_points

#: Bytes scanned at once. The scan's arrays take several times as much.
_BLOCK = 2**18
#: How each byte changes the depth.
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1
_ONE_BRACKET = bytes.maketrans(b"{", b"[")
_NOT_OPENING = bytes(set(range(256)) - set(b"[{"))


def is_too_deep(text: bytes) -> bool:
    """Whether arrays and objects nest beyond the limit."""
    if len(text.translate(None, _NOT_OPENING)) <= limits.NESTING:
        return False
    return any(depths.max() > limits.NESTING for _, depths, _ in _blocks(text))


def any_too_deep(texts: Sequence[bytes]) -> bool:
    """The same for many well-formed texts, few of which have enough brackets to need a look."""
    if max(map(len, texts), default=0) <= 2 * limits.NESTING:
        return False
    openings = b"\0".join(texts).translate(_ONE_BRACKET, _NOT_OPENING.replace(b"\0", b""))
    return b"[" * (limits.NESTING + 1) in openings and any(map(is_too_deep, texts))


def elements(array: bytes, most: int) -> Iterator[bytes] | None:
    """What lies between the outermost commas, well-formed or not, if the array ends the text."""
    cuts, count = [np.zeros(1, np.intp)], 0
    for start, depths, commas in _blocks(array):
        closings = np.flatnonzero(depths == 0)
        if len(closings) and start + closings[0] != len(array) - 1:
            return None
        cuts.append(start + np.flatnonzero(commas & (depths == 1)))
        if (count := count + len(cuts[-1])) >= most:
            raise too_many_points(most)
        if len(closings):
            places = map(int, np.concatenate([*cuts, start + closings]))
            return filter(None, (array[a + 1 : b].strip() for a, b in pairwise(places)))
    return None


def _blocks(text: bytes) -> Iterator[tuple[int, NDArray[np.int32], NDArray[np.bool_]]]:
    """For each block: its start, the depth after each byte, and the commas outside strings."""
    codes = np.frombuffer(text.replace(b"\\\\", b"  ").replace(b'\\"', b"  "), np.uint8)
    depth, was_quoted = 0, False
    for start in range(0, len(codes), _BLOCK):
        block = codes[start : start + _BLOCK]
        quoted = np.logical_xor.accumulate(block == ord('"')) ^ was_quoted
        depths = np.cumsum(_STEPS.take(block) * ~quoted, dtype=np.int32) + depth
        yield start, depths, (block == ord(",")) & ~quoted
        depth, was_quoted = int(depths[-1]), bool(quoted[-1])
