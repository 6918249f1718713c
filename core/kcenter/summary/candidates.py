"""Candidates: the ways to open a point as a center, in the form in which a summary compares them.

An eligible point is one candidate for each kind in its label: one with a group, several with tags.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.constraints.quotas import PATH, QuotaTable
from kcenter.jit import lean_kernel
from kcenter.points.labels import UNLABELLED, Kind, keys_of, pairs_of
from kcenter.points.points import Points
from kcenter.question import Question

CANDIDATE = np.dtype(
    [
        ("row", np.int64),
        # A hash of the kind, which spares the summary a table of every group that ever came.
        # It holds within one process only, and is never stored.
        ("key", np.int64),
        ("cost", np.float64),
        ("cell", np.int32),
        ("slot", np.int16),
        ("priority", np.int16),
    ]
)

#: How much the default question wants a kind. When room is short, the lowest priority goes first.
BANNED, ALLOWED, NAMED = range(3)


def make_candidates(points: Points, point: Ints, slot: Ints, question: Question) -> Array:
    """A candidate for each opening. At first its `cell` is its point's place in `points`."""
    kinds, firsts = points.labels.kinds()
    keys = np.fromiter(map(hash, kinds), np.int64, len(kinds))
    priorities = np.full(len(kinds), ALLOWED, np.int16)
    if question.quotas or question.at_least:
        priorities[:] = [_priority(kind, question) for kind in kinds]
    candidates, codes = np.empty(len(point), CANDIDATE), points.labels.codes
    _fill(candidates, point, slot, points.rows, points.costs, codes, firsts, keys, priorities)
    return candidates


def unlabelled_candidate(question: Question) -> Array:
    """The candidate of any point with no label and no cost, but for its row and its cell."""
    (kind,) = UNLABELLED
    priority = _priority(kind, question) if question.quotas or question.at_least else ALLOWED
    return np.array([(0, hash(kind), 0.0, 0, 0, priority)], CANDIDATE)


@lean_kernel
def _fill(
    candidates: Array,
    point: Ints,
    slot: Ints,
    rows: Ints,
    costs: Floats,
    labels: Ints,
    first_kinds: Ints,
    keys: Ints,
    priorities: Array,
) -> None:
    for i in range(len(candidates)):
        candidate, own = candidates[i], np.uint64(point[i])
        kind = np.uint64(first_kinds[np.uint64(labels[own])] + slot[i])
        candidate["row"], candidate["cost"], candidate["cell"] = rows[own], costs[own], own
        candidate["key"], candidate["priority"] = keys[kind], priorities[kind]
        candidate["slot"] = slot[i]


def _priority(kind: Kind, question: Question) -> int:
    quotas, keys = question.quotas or {}, keys_of(kind)
    if pairs_of(kind):
        # What the other quotas mean for such a kind depends on points that are yet to come.
        is_banned = any(quotas.get(key) == 0 for key in keys)
    else:
        table = QuotaTable(quotas, closed=None if question.k is not None else PATH)
        is_banned = bool(quotas) and 0 in table.allowance(kind).values()
    if is_banned:
        return BANNED
    named = any(key in quotas or key in (question.at_least or ()) for key in keys)
    return NAMED if named else ALLOWED
