"""Offers: the ways to open points as centers, as the summary weighs them."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.constraints.quotas import allowance
from kcenter.jit import lean_kernel
from kcenter.points.labels import Kind, keys_of
from kcenter.points.points import Points
from kcenter.question import Question

#: `key` is a 64-bit hash of the kind. It spares the summary a table of every group that ever
#: came, holds within one process only, and is never stored.
OFFER = np.dtype(
    [
        ("row", np.int64),
        ("key", np.int64),
        ("cost", np.float64),
        ("cell", np.int32),
        ("slot", np.int16),
        ("favour", np.int16),
    ]
)

#: How much the default question wants a kind. What is dropped first is wanted least.
BANNED, ALLOWED, NAMED = range(3)


def make_offers(points: Points, point: Ints, slot: Ints, question: Question) -> Array:
    """Offers for these openings. Each one's `cell` is its point's place in `points`."""
    kinds, firsts = points.labels.kinds()
    keys = np.fromiter(map(hash, kinds), np.int64, len(kinds))
    favours = np.full(len(kinds), ALLOWED, np.int16)
    if question.quotas or question.at_least:
        favours[:] = [_favour(kind, question) for kind in kinds]
    offers, codes = np.empty(len(point), OFFER), points.labels.codes
    _fill(offers, point, slot, points.rows, points.costs, codes, firsts, keys, favours)
    return offers


@lean_kernel
def _fill(
    offers: Array,
    point: Ints,
    slot: Ints,
    rows: Ints,
    costs: Floats,
    labels: Ints,
    first_kinds: Ints,
    keys: Ints,
    favours: Array,
) -> None:
    for i in range(len(offers)):
        offer, own = offers[i], np.uint64(point[i])
        kind = np.uint64(first_kinds[np.uint64(labels[own])] + slot[i])
        offer["row"], offer["cost"], offer["cell"] = rows[own], costs[own], own
        offer["key"], offer["slot"], offer["favour"] = keys[kind], slot[i], favours[kind]


def _favour(kind: Kind, question: Question) -> int:
    quotas = question.quotas or {}
    if quotas and any(most == 0 for _, most in allowance(kind, quotas, question.k is not None)):
        return BANNED
    named = any(key in quotas or key in (question.at_least or ()) for key in keys_of(kind))
    return NAMED if named else ALLOWED
