"""Earlier centers that an answer should keep, and which points they are."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kcenter.answer import Answer, Center
from kcenter.batch import Batch
from kcenter.coreset import Coreset
from kcenter.errors import InputError
from kcenter.parameters import COST, COUNT
from kcenter.points.intake import Intake
from kcenter.points.labels import path_of
from kcenter.points.points import Points
from kcenter.question import DEFAULT_TOLERANCE


@dataclass(frozen=True)
class Previous:
    """The centers of an earlier answer, and how firmly to hold on to them.

    A center that was given by its id alone has no `coords`, and one by its place alone no `id`.
    """

    centers: Sequence[Center]
    tolerance: float = DEFAULT_TOLERANCE
    max_changes: int | None = None

    @staticmethod
    def of(previous: Any, tolerance: Any, max_changes: Any) -> Previous | None:
        """From a caller's arguments, which are checked."""
        if previous is None:
            if tolerance is not None or max_changes is not None:
                raise InputError("tolerance and max_changes need previous, an earlier answer.")
            return None
        if isinstance(previous, Answer):
            previous = previous.centers
        elif isinstance(previous, Mapping):
            previous = previous.get("centers")
        if not isinstance(previous, list | tuple):
            raise InputError("previous must be an answer, its JSON as a dict, or its centers.")
        return Previous(
            list(map(_center, previous)),
            DEFAULT_TOLERANCE if tolerance is None else COST.check("tolerance", tolerance),
            None if max_changes is None else COUNT.check("max_changes", max_changes),
        )


def _center(given: Any) -> Center:
    if isinstance(given, Center):
        return given
    given = given if isinstance(given, Mapping) else {"id": given}
    name = given.get("id")
    try:
        coords = [float(each) for each in given.get("coords") or ()]
        cost = None if given.get("cost") is None else float(given["cost"])
        fields, attributes = (dict(given.get(name) or {}) for name in ("fields", "attributes"))
    except (TypeError, ValueError):
        raise InputError(
            f"The previous center {name!r} needs numbers for coords and cost, and named fields."
        ) from None
    if not isinstance(name, str | int) and not (name is None and coords):
        raise InputError("Each of the previous centers needs an id or coords.")
    name = "" if name is None else str(name)
    group, tags = given.get("group"), given.get("tags")
    return Center(name, coords, group, cost, 0, fields, tags, attributes or None)


def find(centers: Sequence[Center], read: Callable[[], Iterable[Points]]) -> dict[int, Points]:
    """For the place in `centers` of each that is among the points, that point.

    The best match has both its id and its coordinates. Next is a point with its id, which has
    moved, and last one at its place. Row numbers are no ids to go by, as rows may have been added.
    """
    exact, placed = find_in_place(centers, read())
    wanted = {each.id: at for at, each in enumerate(centers) if at not in exact and each.id}
    named: dict[int, Points] = {}
    for points in read() if wanted else ():
        for place, given in enumerate(points.ids[np.arange(len(points))].tolist()):
            at = wanted.get(str(points.rows[place] + 1 if given is None else given))
            if at is not None and (given is not None or not centers[at].coords):
                named.setdefault(at, points.copy(place, place + 1))
    by_row: dict[int, int] = {}
    found = placed | named | exact
    for at in [*exact, *named, *placed]:
        by_row.setdefault(int(found[at].rows[0]), at)
    return {at: found[at] for at in sorted(by_row.values())}


def find_in_place(
    centers: Sequence[Center], pieces: Iterable[Points]
) -> tuple[dict[int, Points], dict[int, Points]]:
    """The points at the centers' places that have their ids too, and those that do not."""
    wanted: dict[tuple[float, ...], list[int]] = {}
    for at, center in enumerate(centers):
        wanted.setdefault(tuple(center.coords), []).append(at)
    firsts = [coords[0] for coords in wanted if coords]
    exact: dict[int, Points] = {}
    placed: dict[int, Points] = {}
    for points in pieces:
        for place in np.flatnonzero(np.isin(points.coords[:, 0], firsts)).tolist():
            for at in wanted.get(tuple(points.coords[place].tolist()), ()):
                found = exact if points.name(place) == centers[at].id else placed
                if at not in found and (found is exact or points.eligible[place]):
                    found[at] = points.copy(place, place + 1)
    return exact, placed


def remembered(coreset: Coreset, centers: Sequence[Center]) -> dict[int, Points]:
    """Like `find`, for a summary. A center that it no longer keeps is taken on trust.

    Such a one gets a row beyond those of the summary's points. Sites are all known, so with them
    nothing is taken on trust.
    """
    if (sites := coreset.sites) is not None:
        return find(centers, lambda: [sites])
    found, _ = find_in_place(centers, [coreset.points])
    others = [at for at in range(len(centers)) if at not in found]
    if others:
        points = _as_points([centers[at] for at in others], coreset).shifted(coreset.count)
        found |= {at: points.copy(place, place + 1) for place, at in enumerate(others)}
    return dict(sorted(found.items()))


def _as_points(centers: Sequence[Center], coreset: Coreset) -> Points:
    schema = coreset.schema
    for center in centers:
        lacks_label = schema.has_groups and center.group is None
        lacks_label |= set(schema.attributes) != set(center.attributes or ())
        lacks_cost = schema.priced and center.cost is None
        if len(center.coords) != schema.dimensions or lacks_label or lacks_cost:
            raise InputError(
                f"The previous center {center.id!r} is not of this summary's points, "
                f"which have {schema}."
            )
    depth = max(len(path_of(label[0])) for label in coreset.points.labels.values)
    paths = (tuple(str(each.group).split("/", depth - 1)) for each in centers)
    batch = Batch(
        [each.coords for each in centers],
        ids=[each.id for each in centers],
        groups=list(paths) if schema.has_groups else None,
        tags=[each.tags or [] for each in centers] if schema.has_tags else None,
        costs=[each.cost for each in centers] if schema.priced else None,
        fields=[each.fields for each in centers],
        attributes={
            name: [(each.attributes or {})[name] for each in centers] for name in schema.attributes
        },
    )
    return Points.concatenate([points.copy() for points in Intake(coreset.metric).read(batch)])


def with_openings(coreset: Coreset, more: Iterable[Points]) -> Coreset:
    """The coreset in which these points may be opened too. Its cells stay as they are."""
    known = set(coreset.points.rows[coreset.opening_point].tolist())
    pieces = [each for each in more if not known.issuperset(each.rows.tolist())]
    if not pieces:
        return coreset
    extra = Points.concatenate(pieces).distinct()
    extra = extra.take(np.flatnonzero([row not in known for row in extra.rows.tolist()]))
    point, slot = extra.openings()
    return replace(
        coreset,
        points=Points.concatenate([coreset.points, extra]),
        opening_point=np.append(coreset.opening_point, len(coreset.points) + point),
        opening_slot=np.append(coreset.opening_slot, slot),
        opening_cell=np.append(coreset.opening_cell, np.full(len(point), -1)),
    )


def rows_of(found: Mapping[int, Points]) -> dict[int, int]:
    return {at: int(point.rows[0]) for at, point in found.items()}


def with_changes(answer: Answer, centers: Sequence[Center], rows: Mapping[int, int]) -> Answer:
    """The answer, with what it adds to the previous `centers` and what it lacks of them."""
    earlier, chosen = set(rows.values()), set(answer.indices)
    pairs = zip(answer.centers, answer.indices, strict=True)
    return replace(
        answer,
        added=[center.id for center, row in pairs if row not in earlier],
        removed=[each.id for at, each in enumerate(centers) if rows.get(at) not in chosen],
    )
