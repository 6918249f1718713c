"""Centers with their bounds, the answer that users get from them, and its warnings."""

from __future__ import annotations

import difflib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from kcenter.answer import Answer, Center
from kcenter.arrays import Ints
from kcenter.coreset import Coreset
from kcenter.metrics.base import TIE
from kcenter.points.labels import keys_of
from kcenter.points.points import Points, Schema
from kcenter.question import OTHERS
from kcenter.solver.instance import Instance

CUT_SHORT = "time_limit cut the search short, so asking again may give another answer."
#: Warnings name at most so many groups.
_MOST_NAMED = 5
#: A misspelt group is compared with at most so many others.
_MOST_COMPARED = 10_000


@dataclass(frozen=True)
class Solution:
    """The centers in input order, and the slot in its label that each one fills."""

    centers: Points
    slots: Ints
    sizes: Ints
    radius: float
    lower_bound: float
    warnings: tuple[str, ...] = ()

    def answer(self, schema: Schema, *, exact: bool, points: int, cells: int) -> Answer:
        """The answer, for an input of so many points."""
        closed = self.lower_bound >= self.radius * (1 - TIE)
        return Answer(
            centers=as_centers(self.centers, self.slots, self.sizes, schema),
            radius=self.radius,
            exact=exact,
            lower_bound=self.radius if closed else self.lower_bound,
            points=points,
            cells=cells,
            indices=self.centers.rows.tolist(),
            warnings=list(self.warnings),
        )


def as_centers(points: Points, slots: Ints, sizes: Ints, schema: Schema) -> list[Center]:
    """Chosen points as users get them."""

    def center(place: int) -> Center:
        label = points.labels[place]
        return Center(
            id=points.name(place),
            coords=points.coords[place].tolist(),
            group="/".join(label[slots[place]]) if label[0] else None,
            cost=float(points.costs[place]) if schema.priced else None,
            size=int(sizes[place]),
            fields=dict(points.fields[np.array([place])][0] or {}),
            tags=[kind[0] for kind in label if kind] if schema.labelling == "tags" else None,
        )

    return list(map(center, range(len(points))))


def empty_answer(*, exact: bool) -> Answer:
    """The answer for no points."""
    nothing = Answer([], radius=0.0, exact=exact, lower_bound=0.0, points=0, cells=0, indices=[])
    return replace(nothing, outliers=[] if exact else None)


def unclaimed(epsilon: float, factor: float = 3) -> str:
    """The warning for an answer whose factor is not proved."""
    return (
        f"This answer cannot claim the factor {factor:g} + {epsilon:g}; "
        "only its own ratio is proved."
    )


def wide_certificate(ratio: float | None, coreset: Coreset, limits_changes: bool = False) -> str:
    """The warning for an answer that is not proved to be within a factor of 3."""
    proved = "no factor" if ratio is None else f"only a factor of {ratio:,.1f}"
    remedy = "More cells" if coreset.radii.any() else "More effort"
    remedy = "A larger max_changes" if limits_changes else remedy
    return f"The certificate proves {proved}, so these centers may be poor. {remedy} may help."


def advice(instance: Instance, coreset: Coreset, chosen: Ints) -> Iterator[str]:
    """What the person who asked should know about these centers."""
    question, limits = instance.limits.question, instance.limits
    quotas = question.quotas or {}
    if instance.clients.outliers >= coreset.weights.sum():
        yield "outliers is at least the weight of all points, so the radius is 0 for any centers."
    if len(coreset.truncated) and (0 in quotas.values() or (quotas and question.k is None)):
        yield (
            f"{len(coreset.truncated)} cells have more groups than they keep, and may hide "
            "better centers of the groups that these quotas allow."
        )
    yield from unseen_groups(quotas, coreset)

    if question.budget is not None or len(chosen) >= limits.wanted:
        return
    kinds = instance.rules.facilities.kinds
    filled = Counter(key for facility in chosen for key in keys_of(kinds[facility]))
    short = [key for key in _keys_seen(coreset) if filled[key] < quotas.get(key, 0)]
    if limits.has_max_changes:
        yield f"max_changes and the points allow only {len(chosen)} of {limits.wanted} centers."
    elif short and question.k is None:
        names = ", ".join(map(repr, sorted(short)[:_MOST_NAMED]))
        yield f"There are too few distinct eligible points to fill the quotas of {names}."
    elif quotas or limits.matroid:
        yield f"The limits and the points allow only {len(chosen)} of {limits.wanted} centers."
    else:
        yield f"k is {question.k}, but there are only {len(chosen)} distinct eligible points."


def unseen_groups(quotas: Mapping[str, int], coreset: Coreset) -> Iterator[str]:
    """A warning for each of the first quotas whose group may be misspelt."""
    seen = _keys_seen(coreset) if quotas else set()
    unseen = [key for key in quotas if key != OTHERS and key not in seen]
    for key in unseen[:_MOST_NAMED] if coreset.depth else ():
        hint = nearest_group(key, coreset)
        yield f"There is a quota for {key!r}, but no eligible point has that group{hint}"


def nearest_group(key: str, coreset: Coreset) -> str:
    """The end of a sentence about a group: another that may have been meant, if it is unknown."""
    seen = _keys_seen(coreset)
    by_folded = {name.casefold(): name for name in sorted(seen)[:_MOST_COMPARED]}
    nearest = [] if key in seen else difflib.get_close_matches(key.casefold(), by_folded, 1)
    return f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else "."


def _keys_seen(coreset: Coreset) -> set[str]:
    labels = coreset.points.labels.take(coreset.opening_point).values
    return {key for label in labels for kind in label for key in keys_of(kind)}
