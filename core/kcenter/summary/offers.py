"""Offers: the ways to open points as centers, as the summary weighs them."""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Array, Ints
from kcenter.constraints.quotas import allowance
from kcenter.labels import Kind, keys_of
from kcenter.points import Points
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
    kinds = points.kinds(point, slot)
    offers = np.empty(len(point), OFFER)
    offers["row"] = points.rows[point]
    offers["key"] = kinds.hashes()
    offers["cost"] = points.costs[point]
    offers["cell"] = point
    offers["slot"] = slot
    if question.quotas or question.at_least:
        favours = [_favour(kind, question) for kind in kinds.values]
        offers["favour"] = np.array(favours, np.int16)[kinds.codes]
    else:
        offers["favour"] = ALLOWED
    return offers


def _favour(kind: Kind, question: Question) -> int:
    quotas = question.quotas or {}
    if quotas and any(most == 0 for _, most in allowance(kind, quotas, question.k is not None)):
        return BANNED
    named = any(key in quotas or key in (question.at_least or ()) for key in keys_of(kind))
    return NAMED if named else ALLOWED
