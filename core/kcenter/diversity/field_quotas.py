"""Quotas as limits on candidates, field by field.

The quotas on one field are a matroid: transversal for tags, and laminar for groups or an attribute.
Those on several fields are an intersection of matroids. A greedy choice can get stuck there, so an
integer program completes it, and each field alone is a relaxation for the upper bounds.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.sparse import csc_array

from kcenter.arrays import NO_INDICES, Array, Flags, Ints, ranges, run_starts
from kcenter.constraints.quotas import PATH, Counters, QuotaTable, fields_of
from kcenter.diversity.ground_set import CandidateMatroid, LaminarMatroid, TransversalMatroid
from kcenter.errors import InfeasibleError, InputError
from kcenter.points.labels import TAG, Labels, path_keys
from kcenter.points.points import Schema
from kcenter.question import DiverseQuestion
from kcenter.solver.effort import Effort
from kcenter.solver.highs import minimise

#: The nodes of a program that mends a start, which the search can do without.
_NODES_TO_MEND = 20
#: The nodes of the program that decides whether k points exist. Two fields need only one.
_NODES_TO_DECIDE = 20_000
#: A program first sees so many candidates for each chosen point, and then this many times more.
_GROWTH = 8


def under_quotas(
    question: DiverseQuestion, labels: Labels, schema: Schema, effort: Effort
) -> tuple[CandidateMatroid, int]:
    """The limits on points with these labels, and how many points the question asks for."""
    quotas, kinds = question.quotas or {}, labels.kinds()[0]
    if not quotas or not kinds:
        return LaminarMatroid.of(labels, {}, has_k=True), question.size()
    table, field_of = QuotaTable.of(quotas, question.k is not None, kinds), fields_of(quotas, kinds)
    if TAG in table.named:
        groups = {key for kind in kinds for key in path_keys(kind)}
        for key in sorted(key for key in groups if field_of.get(key) == TAG):
            raise InputError(f"The quota {key!r} names both a group and a tag; rename one of them.")
    by_field: dict[str, dict[str, int]] = {}
    for key in sorted(quotas):
        by_field.setdefault(field_of[key], {})[key] = quotas[key]
    tags = (TAG if schema.has_groups else PATH) if schema.has_tags else None
    parts = [
        (TransversalMatroid if field == tags else LaminarMatroid).of(
            labels, own, has_k=field != table.closed
        )
        for field, own in by_field.items()
    ]
    wanted = question.k or _total(table, by_field[table.closed or TAG])
    if len(parts) == 1:
        return parts[0], wanted
    return SeveralFields(parts, labels, quotas, question.k is not None, effort), wanted


def _total(table: QuotaTable, closed: Mapping[str, int]) -> int:
    """`DiverseQuestion.size`, now that the points have shown which field each quota counts."""
    if table.has_wildcard or not any(closed.values()):
        raise InputError("Diversity needs k, or quotas that name each group that it may use.")
    inner = {key for key in closed if "/" in key and key.partition("/")[0] in closed}
    return sum(
        most for key, most in closed.items() if table.closed not in (PATH, TAG) or key not in inner
    )


class SeveralFields(CandidateMatroid):
    """The sets that the quotas of each field allow. These are no matroid."""

    is_matroid = False

    def __init__(
        self,
        parts: Sequence[CandidateMatroid],
        labels: Labels,
        quotas: Mapping[str, int],
        has_k: bool,
        effort: Effort,
    ) -> None:
        kinds, firsts = labels.kinds()
        self._parts, self._codes, self._effort = parts, labels.codes, effort
        #: The counters of each kind, and the first and the last kind of each label.
        self._counters = Counters.of_kinds(kinds, quotas, has_k)
        self._firsts, self._lasts = firsts, np.append(firsts[1:], len(kinds)) - 1

    @property
    def relaxations(self) -> Sequence[CandidateMatroid]:
        return self._parts

    def addable(self, chosen: Ints) -> Callable[[Ints], Flags]:
        tests = [part.addable(chosen) for part in self._parts]
        return lambda others: np.all([test(others) for test in tests], axis=0)

    def take(self, candidates: Ints) -> SeveralFields:
        taken = copy.copy(self)
        taken._parts = [part.take(candidates) for part in self._parts]
        taken._codes = self._codes[candidates]
        return taken

    def independent(self, chosen: Ints) -> bool:
        return all(part.independent(chosen) for part in self._parts)

    def may_allow(self, sets: Array) -> Flags:
        return np.asarray(np.all([part.may_allow(sets) for part in self._parts], axis=0))

    def counters(self, chosen: Ints, random: np.random.Generator) -> Counters:
        columns, limits = [], NO_INDICES
        for part in self._parts:
            own = part.counters(chosen, random)
            assert own
            columns.append(np.where(own.of > 0, own.of + len(limits), 0))
            limits = np.append(limits, own.limits)
        return Counters(np.hstack(columns), limits)

    def slots(self, chosen: Ints) -> Ints:
        # Only the field of the tags has slots other than 0.
        slots: Ints = np.max([part.slots(chosen) for part in self._parts], axis=0)
        return slots

    def basis(self, order: Ints, most: int) -> Ints:
        """An allowed set that is early in `order`. It may be short, though a full one exists."""
        greedy = super().basis(order, most)
        if len(greedy) == most:
            return greedy
        return self._by_program(greedy, order, most, keeps_start=True)[0]

    def largest(self, candidates: Ints, most: int) -> Ints:
        found, is_settled = super().basis(candidates, most), True
        if len(found) < most:
            found, is_settled = self._by_program(found, candidates, most, keeps_start=False)
        if not is_settled:
            raise InfeasibleError(
                f"The search found only {len(found)} of the {most} points within the quotas, "
                "though it did not rule out more; ask for fewer, or raise some quotas."
            )
        return found

    def _by_program(
        self, start: Ints, order: Ints, most: int, *, keeps_start: bool
    ) -> tuple[Ints, bool]:
        """A set no smaller than `start`, and whether none of up to `most` is larger."""
        order = np.append(start, order[~np.isin(order, start)])
        # Points with one label are alike, so `most` of each are enough.
        by_label = np.argsort(self._codes[order], kind="stable")
        places = np.arange(len(order))
        firsts = np.maximum.accumulate(
            np.where(run_starts(self._codes[order][by_label]), places, 0)
        )
        order = order[np.sort(by_label[places - firsts < most])]
        best, size = start, _GROWTH * most
        while True:
            nodes = _NODES_TO_MEND if keeps_start or size < len(order) else _NODES_TO_DECIDE
            found, is_settled = self._solve(order[:size], len(start) * keeps_start, most, nodes)
            best = max(best, found, key=len)
            if len(best) == most or size >= len(order):
                return best, is_settled or len(best) == most
            size *= _GROWTH

    def _solve(self, listed: Ints, preferred: int, most: int, nodes: int) -> tuple[Ints, bool]:
        """The most of these candidates, with as many as possible of the first `preferred`."""
        codes, limits = self._codes[listed], self._counters.limits
        point, kind = ranges(self._firsts[codes], self._lasts[codes])
        # A variable opens a point as one of its kinds. Row 0, the free counter, counts them all.
        rows = np.column_stack([self._counters.of[kind], len(limits) + point])
        columns, level = np.nonzero(rows)
        entries = (
            np.append(rows[columns, level], 0 * point),
            np.append(columns, np.arange(len(point))),
        )
        bounds = np.concatenate([[most], limits[1:], np.ones(len(listed))]).astype(float)
        matrix = csc_array((np.ones(len(entries[0])), entries), (len(bounds), len(point)))
        # One point more is worth more than all preferences.
        costs = np.where(point < preferred, -preferred - 2.0, -preferred - 1.0)
        # Two fields are decided quickly, and even an answer that is cut short needs k points.
        effort = self._effort if preferred or len(self._parts) > 2 else None
        result = minimise(costs, matrix, bounds, len(point), effort, nodes)
        if result.values is None:
            return NO_INDICES, False
        return listed[point[result.chosen(len(point))]], result.settled
