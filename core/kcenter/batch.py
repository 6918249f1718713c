"""Points as a caller hands them over."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Batch:
    """Some points, with optional columns that have one value for each.

    Each may be a list, a NumPy array, or pandas or Polars data. `ids` and `fields` need only a
    length and indexing, as they are read for the few points that are kept. `groups` and `tags`
    may be `kcenter.labels.Labels`, which is faster.

    Attributes:
        coords: The coordinates, one point a row. NaN, or a row of another length, is an error.
        ids: Each point's name. By default it is the row number from 1.
        groups: What quotas count. A tuple nests: `("EU", "FR")` counts as `EU` and as `EU/FR`.
        tags: A list of labels, beside or in place of a group. A center counts toward the quota of
            one.
        costs: The price as a center. A `float32` counts as the decimal that it prints as, if that
            is less, so 0.1 and 0.2 fit a budget of 0.3.
        weights: How many points the row stands for, as any number from 0. A point of weight 0
            need not be served, and may still be a center.
        eligible: Whether the point may be a center. If it may not, its cost, group and attributes
            may be missing.
        fields: A dict that comes back with the point, or a data frame of them.
        attributes: Further columns that quotas count, as a dict by name or as a data frame. The
            value `shop` in the column `kind` counts as `kind:shop`.

    Examples:
        >>> summary = kcenter.Summary()
        >>> summary.add(kcenter.Batch([[0, 0], [5, 5]], ids=["a", "b"], weights=[1, 9]))
        >>> summary.points, summary.weight
        (2, 10)
    """

    coords: Any
    ids: Any = None
    groups: Any = None
    tags: Any = None
    costs: Any = None
    weights: Any = None
    eligible: Any = None
    fields: Any = None
    attributes: Any = None


#: Starts a new pass over the same points, in the same order.
Source = Callable[[], Iterable[Batch]]
