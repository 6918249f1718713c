"""At most so many centers of each group or tag.

Flat groups make a partition matroid, and nested ones a laminar matroid. Tags make a transversal
matroid, which needs nothing more here: a point is one facility for each of its tags.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from kcenter.constraints.base import Constraint, Facilities, Inequalities
from kcenter.points.labels import Kind, keys_of
from kcenter.question import OTHERS


def allowance(kind: Kind, quotas: Mapping[str, int], has_k: bool) -> Iterator[tuple[str, int]]:
    """The quotas that a center of this kind counts toward."""
    if not kind:
        # A point with no tags fills no slot.
        yield "/", 0
        return
    top, *below = keys_of(kind)
    if top in quotas or OTHERS in quotas:
        yield top, quotas.get(top, quotas.get(OTHERS, 0))
    elif not has_k:
        yield top, 0
    yield from ((key, quotas[key]) for key in below if key in quotas)


class Quotas(Constraint):
    """Unlisted groups get the quota of `*`; failing that, any number with k and none without."""

    name = "quotas"

    def __init__(self, quotas: Mapping[str, int], has_k: bool) -> None:
        self.quotas = quotas
        self.has_k = has_k

    def inequalities(self, facilities: Facilities) -> Inequalities:
        return Inequalities.by_kind(
            facilities,
            lambda kind: () if kind is None else allowance(kind, self.quotas, self.has_k),
        )
