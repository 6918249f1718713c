"""Centers with their bounds, the answer that users get from them, and its warnings."""

from __future__ import annotations

import difflib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from kcenter.answer import Answer, Center
from kcenter.arrays import Array, Floats, Ints
from kcenter.coreset import Coreset
from kcenter.display import coords_text
from kcenter.metrics.base import MARGIN, TIE, Metric
from kcenter.metrics.spheres import Haversine
from kcenter.points.labels import TAG, Label, keys_of, pairs_of, path_of
from kcenter.points.points import FIRST_DEMAND_ROW, Points, Schema
from kcenter.points.weights import most_excused
from kcenter.question import OTHERS, Question
from kcenter.solver.instance import Clients, Instance

CUT_SHORT = "time_limit cut the search short, so asking again may give another answer."
#: Warnings name at most so many groups.
_MOST_NAMED = 5
#: A misspelt group is compared with at most so many others.
_MOST_COMPARED = 10_000


@dataclass(frozen=True)
class Solution:
    """The centers in input order, and the slot in its label that each one fills."""

    schema: Schema
    centers: Points
    slots: Ints
    sizes: Array
    radius: float
    lower_bound: float
    warnings: tuple[str, ...] = ()
    #: Why the lower bound must be withdrawn, if it must.
    unproved: str | None = None

    def answer(self, *, exact: bool, points: int, cells: int) -> Answer:
        """The answer, for an input of so many points."""
        lower = 0.0 if self.unproved else self.lower_bound
        return Answer(
            centers=as_centers(self.centers, self.slots, self.sizes, self.schema),
            radius=self.radius,
            exact=exact,
            lower_bound=self.radius if lower >= self.radius * (1 - TIE) else lower,
            points=points,
            cells=cells,
            indices=self.centers.rows.tolist(),
            warnings=[*self.warnings, *filter(None, [self.unproved])],
        )


def as_centers(points: Points, slots: Ints, sizes: Array, schema: Schema) -> list[Center]:
    """Chosen points as users get them."""
    size, everyone = len(points), np.arange(len(points))
    names = points.ids[everyone].tolist()
    if None in names:
        numbers = (points.rows % FIRST_DEMAND_ROW + 1).tolist()
        names = [
            number if name is None else name for name, number in zip(names, numbers, strict=True)
        ]

    @cache
    def of_kind(code: int, slot: int) -> tuple[str | None, list[str] | None, dict[str, str] | None]:
        label = points.labels.values[code]
        pairs = {field: value for field, value in pairs_of(label[slot]) if field != TAG}
        group = "/".join(path) if (path := path_of(label[slot])) else None
        return group, _tags_of(label, schema) if schema.has_tags else None, pairs or None

    columns = (
        names,
        _as_lists(points.coords),
        map(of_kind, points.labels.codes.tolist(), slots.tolist()),
        points.costs.tolist() if schema.priced else [None] * size,
        sizes.tolist(),
        points.fields[everyone].tolist(),
    )
    return [
        Center(
            str(name),
            coords,
            group,
            cost,
            weight,
            dict(fields or ()),
            tags and [*tags],
            pairs and {**pairs},
        )
        for name, coords, (group, tags, pairs), cost, weight, fields in zip(*columns, strict=True)
    ]


def _as_lists(coords: Array) -> list[list[float]]:
    # Bits are many, and Python lists bytes several times quicker than NumPy does.
    return [list(row.tobytes()) for row in coords] if coords.dtype == np.uint8 else coords.tolist()


def _tags_of(label: Label, schema: Schema) -> list[str]:
    if schema.has_groups:
        return [value for kind in label for field, value in pairs_of(kind) if field == TAG]
    return [tag for kind in label for tag in path_of(kind)]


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
    if instance.clients.excusable >= coreset.total_weight:
        yield "outliers is at least the weight of all points, so the radius is 0 for any centers."
    clients = instance.clients
    if 0 < limits.outliers < 1 and not most_excused(clients.mass, clients.outliers):
        yield f"outliers is {limits.outliers:g}, less than any weight; a share is written as '1%'."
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
        what = "eligible points" if coreset.sites is None else "sites"
        yield f"k is {question.k}, but there are only {len(chosen)} distinct {what}."


def idle_fixed(clients: Clients, question: Question, fixed: Floats, reach: Floats) -> Iterator[str]:
    """A warning if a fixed center is surely the nearest to no point.

    `reach` is each place's distance to its nearest center of any sort, or to where service ends.
    """
    if not len(fixed):
        return
    owner, to_fixed = clients.places.nearest(fixed)
    doubtful = np.setdiff1d(np.arange(len(fixed)), owner[to_fixed <= reach])
    limits, idle = reach * (1 + MARGIN), []
    # A cell's members may be nearer to it than the pivot, and farther from the pivot's center.
    np.maximum.at(limits, clients.place, limits[clients.place] + 2 * clients.slack)
    for part, gaps in clients.places.blocks(fixed[doubtful]):
        serves = (clients.places.metric.to_distance(gaps) <= limits).any(1)
        idle += doubtful[part][~serves].tolist()
    yield from idle_warning(question, clients.places.metric, idle)


def idle_warning(question: Question, metric: Metric, idle: list[int]) -> Iterator[str]:
    """The warning for the fixed centers at these places of the question, if there are any."""
    if not idle:
        return
    first = (question.fixed or ())[idle[0]]
    more = f", and nor do {len(idle) - 1:,} more" if len(idle) > 1 else ""
    hint = ""
    if isinstance(metric, Haversine):
        hint = " Check its order: latitude comes first, then longitude."
    elif len(first) == 2:
        hint = " Check that its order, such as latitude and longitude, is that of the points."
    yield f"The fixed center at {coords_text(first)} serves no point{more}.{hint}"


def unseen_groups(quotas: Mapping[str, int], coreset: Coreset) -> Iterator[str]:
    """A warning for each of the first quotas whose group may be misspelt."""
    seen = _keys_seen(coreset) if quotas else set()
    unseen = [key for key in quotas if key.rpartition(":")[2] != OTHERS and key not in seen]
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
