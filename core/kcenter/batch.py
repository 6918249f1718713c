"""Points as a caller hands them over."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Batch:
    """Coordinates, one point a row, and optional columns with one value a point.

    `ids` and `fields` need only a length and indexing: they are read for the few points that
    are kept. `groups` and `tags` may be `kcenter.labels.Labels`, which is faster.
    """

    coords: Any
    ids: Any = None
    groups: Any = None
    tags: Any = None
    costs: Any = None
    weights: Any = None
    eligible: Any = None
    fields: Any = None


#: Starts a new pass over the same points, in the same order.
Source = Callable[[], Iterable[Batch]]
