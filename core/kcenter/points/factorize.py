"""Finding the distinct values of a NumPy column without a Python object for each row."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Array, Ints
from kcenter.jit import lean_kernel


def factorize(column: Array) -> tuple[Ints, Ints]:
    """Each row's code, and the first row with each code. Rows are equal if their bytes are."""
    rows = np.ascontiguousarray(column).reshape(len(column), -1).view(np.uint8)
    if rows.shape[1] % 4:
        rows = np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4)))
    codes, firsts = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    table = np.zeros(2 << len(rows).bit_length(), np.uint32)
    return codes, firsts[: _factorize(rows.view(np.uint32), table, codes, firsts)]


@lean_kernel
def _factorize(words: Array, table: Array, codes: Ints, firsts: Ints) -> int:
    count, width = 0, words.shape[1]
    for row in range(len(words)):
        mixed = 0
        for word in range(width):
            mixed = (mixed ^ (mixed >> 31) ^ int(words[row, word])) * 0x1E3779B97F4A7C15
        slot = (mixed >> 24) & (len(table) - 1)
        # The table holds codes from 1, so that 0 is a free slot.
        while table[slot]:
            first, differences = firsts[table[slot] - 1], 0
            for word in range(width):
                differences |= words[first, word] ^ words[row, word]
            if not differences:
                break
            slot = (slot + 1) & (len(table) - 1)
        if not table[slot]:
            firsts[count] = row
            count += 1
            table[slot] = count
        codes[row] = table[slot] - 1
    return count
