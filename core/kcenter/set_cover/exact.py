"""Closing the gap by integer programming, where little is left to decide.

The LP's proof rules out every facility whose margin exceeds the gap, and dominance rules out more.
HiGHS searches the rest, so this proof is as good as its branch and bound.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.sparse import eye_array, hstack

from kcenter.arrays import Ints
from kcenter.set_cover.program import CoverProgram
from kcenter.set_cover.search import CoverSearch
from kcenter.set_cover.subproblem import Subproblem
from kcenter.solver import highs
from kcenter.solver.local_search.exact import undominated

#: Dominance is not tried on more pairs than this.
_MOST_REDUCED = 3_000_000
#: HiGHS cannot be stopped by steps at its root, so it is given no more entries than this.
_MOST_ENTRIES = 60_000
_MOST_NODES = 2000
#: A program is solved again at most so often, each time with more of a matroid's inequalities.
_MOST_TRIES = 200
#: Dominance is applied again while it removes this share of the facilities.
_WORTH_REPEATING = 0.02
#: HiGHS tells weights apart within this ratio. Beyond it, its optimum may be off by its inverse.
WEIGHT_RANGE = 1e6


def close_gap(program: CoverProgram, search: CoverSearch, is_fewest: bool, most: float) -> bool:
    """Try for the best centers, once. Returns whether the search now has them, if any exist."""
    reach, proof = program.reach, program.proof
    room = search.loss - is_fewest - proof.bound
    facilities = np.flatnonzero(proof.margins <= room)
    if program.sizes[facilities].sum() > _MOST_REDUCED:
        return False
    if (part := _reduced(program, facilities, most)) is None:
        return False
    limits: dict[str, Any] = {"effort": reach.effort, "nodes": _MOST_NODES, "tries": _MOST_TRIES}
    if is_fewest:
        fewer = search.loss - 1
        result = highs.cover(part.rules, part.by_column, part.mass, reach.outliers, fewer, **limits)
    else:
        scale = min(
            1 / part.weights[part.weights > 0].min(initial=1), WEIGHT_RANGE / part.weights.max()
        )
        costs = np.append(np.zeros(len(part.facilities)), part.weights * scale)
        matrix = -hstack([part.covers, eye_array(len(part))], format="csc")
        bounds, cutoff = np.full(len(part), -1.0), search.loss * scale
        result = highs.choose(part.rules, costs, matrix, bounds, cutoff=cutoff, **limits)
    if result.values is not None:
        search.offer_without_idle(part, result.chosen(len(part.facilities)))
    return result.settled


def _reduced(program: CoverProgram, facilities: Ints, most: float) -> Subproblem | None:
    while True:
        part = program.subproblem(facilities)
        kept = undominated(part.by_column, part.rules, most, part.covers.nnz + len(facilities))
        if len(kept) >= math.ceil((1 - _WORTH_REPEATING) * len(facilities)):
            return part if part.covers.nnz <= _MOST_ENTRIES else None
        facilities = facilities[np.sort(kept)]
