"""Optima by an integer program, written from the definitions with no code of the product."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.measure import distances

#: Radii this close are one radius, computed in two ways.
_TIE = 1 - 1e-12


class IntegerProgram:
    """A variable opens a point under one of its labels, and another leaves a point uncovered.

    `given` holds the arguments of `kcenter.solve`, with any matroid as an independence test.
    """

    def __init__(self, X: np.ndarray, metric: str, given: dict[str, Any]) -> None:
        size = len(X)
        self._between = np.array([distances(X, place, metric) for place in X])
        to_fixed = [distances(X, place, metric) for place in given.get("fixed", ())]
        self._to_fixed = np.min([np.full(size, np.inf), *to_fixed], axis=0)
        self._weights = given.get("weights", np.ones(size))
        self._outliers = given.get("outliers", 0)
        self._independent: Callable[[list[int]], bool] | None = given.get("matroid")

        eligible = np.flatnonzero(given.get("eligible", np.ones(size)))
        openings = [(row, keys) for row in eligible for keys in _labels(given, row)]
        self._rows = np.array([row for row, _ in openings])
        #: Each limit as the coefficients of the openings, a least sum and a greatest one.
        self._limits = [(np.ones(len(openings)), 0, given.get("k", np.inf))]
        if "budget" in given:
            self._limits.append((given["costs"][self._rows], 0, given["budget"]))
        if "tags" in given:
            self._limits += [(self._rows == row, 0, 1) for row in eligible]
        quotas, at_least = given.get("quotas", {}), given.get("at_least", {})
        unlisted = quotas.get("*", 0 if quotas and "k" not in given else np.inf)
        for key in sorted({key for _, keys in openings for key in keys} | set(at_least)):
            members = np.array([key in keys for _, keys in openings])
            most = quotas.get(key, np.inf if "/" in key else unlisted)
            self._limits.append((members, at_least.get(key, 0), most))

    def radius(self, centers: Sequence[int]) -> float:
        """The radius of these rows and the fixed centers, less the outliers."""
        nearest = np.minimum(self._between[:, centers].min(axis=1), self._to_fixed)
        order = np.argsort(-nearest)
        return float(nearest[order[np.cumsum(self._weights[order]) > self._outliers][0]])

    def allows(self, centers: Sequence[int]) -> bool:
        """Whether these rows keep to every limit."""
        others = ~np.isin(self._rows, centers)
        exactly = [(others, 0, 0), *((self._rows == row, 1, 1) for row in centers)]
        return len(set(centers)) == len(centers) and self._cover(np.inf, exactly) is not None

    def optimum(self, reached: float) -> float:
        """The least radius, given one that allowed centers reach."""
        while (better := self._cover(reached * _TIE, [])) is not None:
            reached = self.radius(better)
        return reached

    def _cover(self, below: float, more: list[tuple[np.ndarray, int, int]]) -> list[int] | None:
        """Allowed centers with a radius under `below`, if there are any."""
        size, count = len(self._between), len(self._rows)
        covers = sparse.csr_array(self._between[:, self._rows] < below, dtype=float)
        needs = (self._to_fixed >= below).astype(float)
        covering = LinearConstraint(sparse.hstack([covers, sparse.identity(size)]), needs)
        sparing = LinearConstraint(np.r_[np.zeros(count), self._weights], 0, self._outliers)
        while True:
            members, least, most = zip(*self._limits, *more, strict=True)
            padded = np.pad(np.array(members, float), ((0, 0), (0, size)))
            constraints = [covering, sparing, LinearConstraint(padded, least, most)]
            whole = np.ones(count + size)
            result = milp(
                0 * whole, integrality=whole, bounds=Bounds(0, 1), constraints=constraints
            )
            if result.status == 2:
                return None
            if not result.success:
                raise RuntimeError(f"The integer program failed: {result.message}")
            centers = self._rows[result.x[:count] > 0.5].tolist()
            if not self._cut_off_dependence(centers):
                return centers

    def _cut_off_dependence(self, centers: list[int]) -> bool:
        """If the centers hold a circuit, limit its whole span to its rank."""
        independent = self._independent
        if independent is None or independent(centers):
            return False
        circuit = centers
        for row in centers:
            if not independent(rest := [other for other in circuit if other != row]):
                circuit = rest
        basis = circuit[1:]
        span = [row in basis or not independent([*basis, row]) for row in self._rows.tolist()]
        self._limits.append((np.array(span), 0, len(basis)))
        return True


def _labels(given: dict[str, Any], row: int) -> list[list[str]]:
    """For each way in which a row can be opened, the keys that it counts toward."""
    if "tags" in given:
        return [[tag] for tag in given["tags"][row]]
    group = given["groups"][row] if "groups" in given else ()
    path = group if isinstance(group, tuple) else (group,)
    return [["/".join(path[: depth + 1]) for depth in range(len(path))]]
