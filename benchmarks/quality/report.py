"""One line for each case as it finishes, and the targets at the end."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import kcenter

#: numpy and the product add up squares in different orders.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Case:
    """An answer, beside the radius that its centers really have."""

    name: str
    answer: kcenter.Answer
    true_radius: float
    seconds: float
    #: A radius that some allowed centers are known to reach, and how far off its digits may be.
    reference: float | None = None
    tolerance: float = 0.0
    #: Whether the centers keep to the question's limits.
    allowed: bool = True

    TITLES = "true radius", "radius", "lower bound"

    @property
    def figures(self) -> tuple[float, float, float]:
        return self.true_radius, self.answer.radius, self.answer.lower_bound

    @property
    def ratio(self) -> float:
        return self.answer.ratio or math.inf

    @property
    def gap(self) -> float:
        """How far above the reference the true radius is, in percent."""
        if self.reference is None:
            return math.nan
        excess = self.true_radius - self.reference
        if abs(excess) <= self.tolerance + ROUNDING * self.reference:
            return 0.0
        return 100 * excess / self.reference

    def faults(self) -> list[str]:
        answer, slack = self.answer, 1 + ROUNDING
        reached = min(self.true_radius, (self.reference or math.inf) + self.tolerance)
        checks = {
            "the centers break a limit": not self.allowed,
            "radius is below the true radius": answer.radius * slack < self.true_radius,
            "radius is not exact": answer.exact and answer.radius > self.true_radius * slack,
            "lower_bound is above a reachable radius": answer.lower_bound > reached * slack,
        }
        return [fault for fault, found in checks.items() if found]


@dataclass(frozen=True)
class DiverseCase:
    """A diversity answer, beside the value that its points really have."""

    name: str
    answer: kcenter.DiverseAnswer
    true_value: float
    seconds: float
    k: int
    #: A value that some allowed points are known to reach, and how far off its digits may be.
    reference: float
    tolerance: float = 0.0
    allowed: bool = True

    TITLES = "true value", "value", "upper bound"

    @property
    def figures(self) -> tuple[float, float, float]:
        return self.true_value, self.answer.value, self.answer.upper_bound

    @property
    def ratio(self) -> float:
        return self.answer.ratio or math.inf

    @property
    def gap(self) -> float:
        """How far below the reference the true value is, in percent."""
        shortfall = self.reference - self.true_value
        if abs(shortfall) <= self.tolerance + ROUNDING * self.reference:
            return 0.0
        return 100 * shortfall / self.reference

    def faults(self) -> list[str]:
        answer, slack = self.answer, 1 + ROUNDING
        reached = max(self.true_value, self.reference - self.tolerance)
        checks = {
            "the points break a limit": not self.allowed,
            "there are not k distinct points": len(set(answer.indices)) != self.k,
            "value is above the true value": answer.value > self.true_value * slack,
            "value is not exact": answer.exact and answer.value * slack < self.true_value,
            "upper_bound is below a reachable value": answer.upper_bound * slack < reached,
        }
        return [fault for fault, found in checks.items() if found]


@dataclass(frozen=True)
class CoverCase:
    """A cover answer, beside the weight that its centers really cover."""

    name: str
    answer: kcenter.CoverAnswer
    true_covered: float
    seconds: float
    #: The optimum, if it is known.
    reference: float | None = None
    #: For the fewest centers, the weight that may stay uncovered.
    outliers: float = 0

    TITLES = "covered", "value", "bound"

    @property
    def figures(self) -> tuple[float, float, float]:
        answer = self.answer
        return self.true_covered, answer.value, answer.upper_bound or answer.lower_bound or 0

    @property
    def ratio(self) -> float:
        return self.answer.ratio or math.inf

    @property
    def gap(self) -> float:
        """How far from the optimum the value is, in percent."""
        if self.reference is None:
            return math.nan
        return round(100 * abs(self.answer.value - self.reference) / self.reference, 7)

    def faults(self) -> list[str]:
        answer, slack = self.answer, 1 + ROUNDING
        low, high = sorted(self.figures[1:])
        lacks = answer.objective == "fewest" and answer.weight - self.true_covered > self.outliers
        checks = {
            "the centers cover too little": lacks,
            "covered is above the true weight": answer.covered > self.true_covered * slack,
            "the optimum is outside the certificate": self.reference is not None
            and not low / slack <= self.reference <= high * slack,
        }
        return [fault for fault, found in checks.items() if found]


AnyCase = TypeVar("AnyCase", Case, DiverseCase, CoverCase)


def within_quotas(groups: Iterable[str], quotas: Mapping[str, int]) -> bool:
    """Whether centers of these groups keep to flat quotas."""
    counts = Counter(groups)
    return all(count <= quotas.get(group, quotas.get("*", 0)) for group, count in counts.items())


class Report:
    """Chooses the cases to run, prints them, and remembers targets and faults."""

    def __init__(self, only: str) -> None:
        self._only = re.compile(only)
        self._suite = ""
        self._cases = 0
        self._targets: list[str] = []
        self._faults: list[str] = []

    def begin(self, suite: str, titles: Iterable[str]) -> None:
        self._suite = suite
        numbers = "".join(f"{title:>12}" for title in (*titles, "reference"))
        print(f"\n{suite:<32}{numbers}{'gap %':>8}{'ratio':>8}{'CPU s':>7}", flush=True)

    def wants(self, name: str) -> bool:
        return bool(self._only.search(name))

    def add(self, case: AnyCase, note: str = "") -> AnyCase:
        line = f"{case.name:<32}" + "".join(f"{figure:12.6g}" for figure in case.figures)
        line += " " * 20 if case.reference is None else f"{case.reference:12.6g}{case.gap:8.2f}"
        faults = [f"UNSOUND: {fault}" for fault in case.faults()]
        remarks = "; ".join(filter(None, [note, *faults]))
        print(f"{line}{case.ratio:8.3f}{case.seconds:7.1f}  {remarks}".rstrip(), flush=True)
        self._cases += 1
        self._faults += [f"{self._suite}, {case.name}: {fault}" for fault in faults]
        return case

    def target(self, what: str, figures: Iterable[float], most: float) -> None:
        """Hold the largest figure against its target. With no cases run, there is no verdict."""
        if figures := list(figures):
            worst = max(figures)
            verdict = "met" if worst <= most else "MISSED"
            self._targets.append(
                f"{verdict:<8}{self._suite}: {what} {worst:.4g}, target ≤ {most:g}"
            )

    def finish(self) -> int:
        """Print the verdicts, and return the exit status."""
        if not self._cases:
            print(f"\nNo case matches {self._only.pattern!r}.")
            return 2
        scope = f" that match {self._only.pattern!r}" if self._only.pattern else ""
        print(f"\nOver {self._cases} cases{scope}:", *self._targets, *self._faults, sep="\n")
        return 1 if self._faults else 0
