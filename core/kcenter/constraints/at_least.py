"""At least so many centers of a group."""

from __future__ import annotations

from collections.abc import Mapping

from kcenter.constraints.base import Constraint, Facilities, Inequalities
from kcenter.points.labels import Kind, keys_of


class AtLeast(Constraint):
    """Lower bounds on counts, stated as upper bounds on their negatives."""

    name = "at_least"

    def __init__(self, fewest: Mapping[str, int]) -> None:
        self.fewest = {key: count for key, count in fewest.items() if count}

    def inequalities(self, facilities: Facilities) -> Inequalities:
        counts = Inequalities.by_kind(facilities, self._counts_of, always=self.fewest.items())
        return Inequalities(counts.keys, -counts.matrix, -counts.bounds)

    def _counts_of(self, kind: Kind | None) -> list[tuple[str, int]]:
        keys = self.fewest if kind is None else keys_of(kind)
        return [(key, self.fewest[key]) for key in keys if key in self.fewest]
