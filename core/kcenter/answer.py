"""The answers: centers, and the certificate that comes with them.

Each is defined once here. Its JSON and the API's schema follow from its fields and its docstring.
"""

from __future__ import annotations

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, TypeVar

from kcenter.display import describe


@dataclass(frozen=True)
class Center:
    """An input point that was chosen.

    Attributes:
        id: The point's id, which by default is its row number from 1.
        coords: Its coordinates.
        group: Its group or, with tags alone, the tag whose quota it counts toward.
        cost: Its cost, if the points have costs.
        size: The weight that it serves. From a summary, that is the weight of the cells it serves.
        fields: The further fields that were kept with it.
        tags: All its tags, if the points have tags.
        attributes: Its value of each attribute, if the points have attributes.

    Examples:
        >>> (center,) = kcenter.solve([[0], [1], [2]], k=1, ids=["a", "b", "c"]).centers
        >>> center.id, center.coords, center["size"]
        ('b', [1.0], 3)
    """

    id: str
    coords: list[float]
    group: str | None
    cost: float | None
    size: float
    fields: dict[str, Any]
    tags: list[str] | None = None
    attributes: dict[str, str] | None = None

    def __getitem__(self, name: str) -> Any:
        return self.to_dict()[name]

    def to_dict(self) -> dict[str, Any]:
        """Convert the center for JSON.

        Returns:
            Its attributes by name, without `tags` and `attributes` if it has none.
        """
        return {key: value for key, value in _json(self).items() if key != "tags" or value}


@dataclass(frozen=True)
class Outlier:
    """A point beyond the radius.

    Attributes:
        id: The point's id.
        coords: Its coordinates.
        distance: The distance to its nearest center, if there is any center.
        weight: How many points it stands for.
        index: Its place in the input, from 0.
    """

    id: str
    coords: list[float]
    distance: float | None
    weight: float
    index: int


@dataclass(frozen=True)
class Pass:
    """One coreset of the algorithm `multi-pass`.

    Attributes:
        tau: The most cells that it could have.
        r1: The radius of its widest cell.
        r2: The radius that centers reached on it.
    """

    tau: int
    r1: float
    r2: float


class _Certified:
    """What every kind of answer does."""

    @property
    def ratio(self) -> float | None:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Convert the answer to the JSON that the command and the HTTP API give.

        Returns:
            Its attributes and `ratio` by name, without `indices` and those that do not apply.
        """
        named = list(_json(self).items())
        named.insert([key for key, _ in named].index("points"), ("ratio", self.ratio))
        return {key: value for key, value in named if key != "indices"}

    def __repr__(self) -> str:
        return describe(self.to_dict())


@dataclass(frozen=True, repr=False)
class Answer(_Certified):
    """Centers, with `lower_bound` ≤ the best possible radius ≤ their true radius ≤ `radius`.

    Attributes:
        centers: The chosen points.
        radius: Every point but the outliers is within this distance of a center.
        exact: Whether `radius` is the true radius, and not only a bound on it.
        lower_bound: No centers within the same limits have a smaller radius than this.
        points: How many points the answer covers, outliers included.
        cells: How many cells the search worked on.
        indices: Each center's place in the input, from 0.
        rejected: How many bad points of a file or a stream were left out.
        offsets: For each partition of a stream, the first offset that is not included.
        warnings: Sentences on anything that weakens the answer.
        outliers: With an exact radius, the points beyond it, farthest first.
        passes: The coresets that `multi-pass` built.
        stopped: Why `multi-pass` made no more passes.
        refinements: The radius that each of its later passes measured.
        stored: The most points that a paper's algorithm held at once. That does not count the
            batch in hand.
        from_: With a window, the first moment that is covered, in ISO 8601 and UTC.
        to: With a window, the last moment that is covered.
        late: With a window, how many points came too late for it.
        version: For a stream's standing answer, a number that rises whenever its centers change.
        added: With `previous`, the ids of the centers that it did not have. For a standing
            answer, those that the version before did not have.
        removed: Likewise, the ids of the earlier centers that are gone.
        metric: The metric's name, which is `function` for your own.
        fixed: The question's fixed centers, if it has any.

    Examples:
        >>> kcenter.solve([[0], [1], [2], [10]], k=2)
        2 centers of 4 points: radius 1, optimum at least 1, certified ratio 1.
        id  coords  size
        2   1       3
        4   10      1
    """

    centers: list[Center]
    radius: float
    exact: bool
    lower_bound: float
    points: int
    cells: int
    indices: list[int]
    rejected: int = 0
    offsets: dict[str, int] | None = None
    warnings: list[str] = field(default_factory=list)
    outliers: list[Outlier] | None = None
    passes: list[Pass] | None = None
    stopped: str | None = None
    refinements: list[float] | None = None
    stored: int | None = None
    from_: str | None = None
    to: str | None = None
    late: int | None = None
    version: int | None = None
    added: list[str] | None = None
    removed: list[str] | None = None
    metric: str | None = None
    fixed: list[list[float]] | None = None

    @property
    def ratio(self) -> float | None:
        """`radius` over `lower_bound`, or nothing if only the bound is 0."""
        return _ratio(self.radius, self.lower_bound)


@dataclass(frozen=True, repr=False)
class DiverseAnswer(_Certified):
    """The most different points, with `value` ≤ their true value ≤ the best ≤ `upper_bound`.

    Attributes:
        centers: The chosen points.
        objective: What was made largest.
        value: The objective's value for these points.
        exact: Whether `value` is the true value, and not an estimate from below.
        upper_bound: No points within the same limits have a larger value than this.
        search: What chose the points, if there are any: exhaustive, amt, amt+tabu or local.
        guarantee: The share of the best value that this search is proved to reach, if any.
        points: How many points were chosen from.
        cells: How many cells the search worked on.
        indices: Each chosen point's place in the input, from 0.
        rejected: How many bad points of a file or a stream were left out.
        offsets: For each partition of a stream, the first offset that is not included.
        warnings: Sentences on anything that weakens the answer.
        from_: With a window, the first moment that is covered, in ISO 8601 and UTC.
        to: With a window, the last moment that is covered.
        late: With a window, how many points came too late for it.
        metric: The metric's name, which is `function` for your own.
        fixed: The question's fixed centers, if it has any.

    Examples:
        >>> answer = kcenter.diversify([[0], [1], [5], [10]], k=2)
        >>> answer.indices, answer.value, answer.exact
        ([0, 3], 10.0, True)
    """

    centers: list[Center]
    objective: str
    value: float
    exact: bool
    upper_bound: float
    search: str | None
    guarantee: float | None
    points: int
    cells: int
    indices: list[int]
    rejected: int = 0
    offsets: dict[str, int] | None = None
    warnings: list[str] = field(default_factory=list)
    from_: str | None = None
    to: str | None = None
    late: int | None = None
    metric: str | None = None
    fixed: list[list[float]] | None = None

    @property
    def ratio(self) -> float | None:
        """`upper_bound` over `value`, or nothing if only the value is 0."""
        return _ratio(self.upper_bound, self.value)


@dataclass(frozen=True, repr=False)
class CoverAnswer(_Certified):
    """Centers for a given radius, with a bound on the best that any allowed centers can do.

    Attributes:
        centers: The chosen points.
        objective: What was asked for: fewest (centers) or most (weight).
        radius: The radius that was given.
        value: For fewest, the number of centers. For most, the weight that is surely covered.
        exact: Whether each point was measured, so that `covered` is the true weight.
        covered: The weight that is surely within the radius of a center, or of a fixed one.
        weight: The weight of all the points.
        points: How many points there are.
        cells: How many cells the search worked on.
        indices: Each center's place in the input, from 0.
        lower_bound: For fewest: no fewer centers within the same limits cover enough.
        upper_bound: For most: no centers within the same limits cover more weight.
        rejected: How many bad points of a file or a stream were left out.
        offsets: For each partition of a stream, the first offset that is not included.
        warnings: Sentences on anything that weakens the answer.
        uncovered: If it is exact, how many points that have any weight are beyond the radius.
        outliers: If it is exact, the farthest thousand of those.
        from_: With a window, the first moment that is covered, in ISO 8601 and UTC.
        to: With a window, the last moment that is covered.
        late: With a window, how many points came too late for it.
        metric: The metric's name, which is `function` for your own.
        fixed: The question's fixed centers, if it has any.

    Examples:
        >>> answer = kcenter.cover([[0], [1], [2], [10]], radius=1)
        >>> answer.indices, answer.value, answer.lower_bound
        ([1, 3], 2, 2)
    """

    centers: list[Center]
    objective: str
    radius: float
    value: float
    exact: bool
    covered: float
    weight: float
    points: int
    cells: int
    indices: list[int]
    lower_bound: int | None = None
    upper_bound: float | None = None
    rejected: int = 0
    offsets: dict[str, int] | None = None
    warnings: list[str] = field(default_factory=list)
    uncovered: int | None = None
    outliers: list[Outlier] | None = None
    from_: str | None = None
    to: str | None = None
    late: int | None = None
    metric: str | None = None
    fixed: list[list[float]] | None = None

    @property
    def ratio(self) -> float | None:
        """The larger of `value` and its bound over the smaller, or nothing if only that is 0."""
        if self.upper_bound is not None:
            return _ratio(self.upper_bound, self.value)
        return _ratio(self.value, self.lower_bound or 0)


#: An answer's `metric`, for a function of the user's own.
FUNCTION = "function"
Certified = TypeVar("Certified", Answer, CoverAnswer, DiverseAnswer)


def as_asked(
    answer: Certified, metric: str | None, fixed: Iterable[Iterable[float]] | None
) -> Certified:
    """The answer, with what is needed to assign points to its centers."""
    places = [list(place) for place in fixed or ()]
    return replace(answer, metric=metric or FUNCTION, fixed=places or None)


def _ratio(larger: float, smaller: float) -> float | None:
    if smaller > 0:
        return larger / smaller
    return 1.0 if larger == 0 else None


def _json(part: Any) -> dict[str, Any]:
    """A field that is `None` by default does not apply to every answer, and is left out if so."""
    return {
        each.name.rstrip("_"): _plain(value)
        for each in fields(part)
        if (value := getattr(part, each.name)) is not None or each.default is not None
    }


def _plain(value: Any) -> Any:
    if isinstance(value, list) and value and is_dataclass(value[0]):
        return [item.to_dict() if isinstance(item, Center) else _json(item) for item in value]
    return list(value) if isinstance(value, list) else deepcopy(value)
