"""What some records say of their keys."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kcenter.arrays import Ints
from kcenter_service.latest.columns import Columns, columns_of
from kcenter_service.records.decoded import Decoded

#: In place of a row.
DELETE = -1


@dataclass(frozen=True)
class Updates:
    """Changes in the order of their records. Each gives its key a new point, or deletes it."""

    keys: list[bytes]
    #: For each change, its row of `points`, or `DELETE`.
    rows: Ints
    points: Columns

    @classmethod
    def of(cls, decoded: Decoded) -> Updates:
        parts = list(map(columns_of, decoded.batches))
        points = {
            name: np.concatenate([each[name] for each in parts]) for name in (parts or [{}])[0]
        }
        points["times"] = np.concatenate(decoded.times or [np.zeros(decoded.accepted, np.int64)])
        deletes = np.array(decoded.deletes, np.int64).reshape(-1, 2)
        places = np.concatenate([*decoded.places, deletes])
        rows = np.lexsort(places.T[::-1])
        keys = list(map(decoded.keys.__getitem__, places[rows, 0].tolist()))
        return cls(keys, np.where(rows < decoded.accepted, rows, DELETE), points)  # type: ignore[arg-type]

    @property
    def times(self) -> Ints:
        """Each change's time. That of a delete is before any other."""
        return np.append(self.points["times"], np.iinfo(np.int64).min)[self.rows]

    def without(self, dropped: NDArray[np.bool_]) -> Updates:
        keys = [key for key, drop in zip(self.keys, dropped.tolist(), strict=True) if not drop]
        return Updates(keys, self.rows[~dropped], self.points)

    def as_deletes(self, chosen: NDArray[np.bool_]) -> Updates:
        return Updates(self.keys, np.where(chosen, DELETE, self.rows), self.points)
