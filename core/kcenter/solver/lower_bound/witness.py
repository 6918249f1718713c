"""The lower bound's proof, and its check. How a witness was found does not matter here.

Give each client a weight, and each inequality of the limits a multiplier, which makes a price
for each facility. Suppose that no facility may cover more weight, at radius r, than its price.
Then an allowed set covers at most the *allowance*: the multipliers times their bounds. If more
weight than that remains after the outliers have excused all they can, the optimum exceeds r.

"May cover" is generous: a client and a facility can each be anywhere within their slack. So the
proof holds for every stream that could have left this summary.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.jit import kernel
from kcenter.metrics.base import MARGIN
from kcenter.metrics.targets import Targets

#: How far beyond its radius a witness is tried.
_HORIZON = 1.02


@dataclass(frozen=True)
class Witness:
    """Weighted clients and multipliers that claim: the optimum exceeds `radius`."""

    radius: float
    vectors: Floats
    slack: Floats
    to_fixed: Floats
    mass: Ints
    outliers: int
    weights: Floats
    multipliers: Mapping[Hashable, float]
    allowance: float


class Pairs(NamedTuple):
    """Clients and sites that are near each other, and the least that their distance can be."""

    client: Array
    site: Array
    least: Floats

    @staticmethod
    def of(witness: Witness, sites: Targets, slack: Floats) -> Pairs:
        """At least all pairs up to the witness's horizon."""
        reach = witness.radius * _HORIZON + witness.slack + slack.max(initial=0)
        counts, site, distances = sites.within(witness.vectors, reach)
        distances -= np.repeat(witness.slack, counts)
        if slack.any():
            distances -= slack[site]
        return Pairs(np.repeat(np.arange(len(counts), dtype=np.int32), counts), site, distances)


class Audit:
    """Holds a witness against every facility, in as many instalments as there are."""

    def __init__(self, witness: Witness) -> None:
        self.witness = witness
        #: For each client, the most by which a facility that may cover it exceeds its price.
        self.excess = np.zeros(len(witness.mass))
        #: Up to this radius nothing covers more, so the proof holds as far.
        self.reach = min(witness.radius * _HORIZON, float((witness.to_fixed - witness.slack).min()))

    def see(self, pairs: Pairs, prices: Floats) -> Floats:
        """Take in sites, each with the least price there. Returns their weight over price."""
        radius = self.witness.radius
        covered, beyond = _covered(pairs, self.witness.weights, radius, len(prices))
        ratios = overpriced(covered, prices)
        _raise_excess(pairs, ratios, radius, self.excess)
        self.reach = min(self.reach, beyond)
        if prices.min(initial=0) < 0:
            self.reach = 0.0
        return ratios

    @property
    def bound(self) -> float:
        """What is proved once all facilities were seen: the optimum is at least this."""
        witness = self.witness
        remaining = unexcused(
            fair_weights(witness.weights, self.excess), witness.mass, witness.outliers
        )
        holds = remaining > max(witness.allowance, 0) * (1 + MARGIN) and self.reach > witness.radius
        return self.reach if holds else 0.0


@kernel
def _covered(pairs: Pairs, weights: Floats, radius: float, sites: int) -> tuple[Floats, float]:
    """The weight that each site may cover, and the least distance beyond the radius."""
    covered, beyond = np.zeros(sites), np.inf
    for pair, least in enumerate(pairs.least):
        covered[pairs.site[pair]] += weights[pairs.client[pair]] if least <= radius else 0.0
        beyond = min(beyond, least if least > radius else np.inf)
    return covered, beyond


@kernel
def _raise_excess(pairs: Pairs, ratios: Floats, radius: float, excess: Floats) -> None:
    for pair, least in enumerate(pairs.least):
        if ratios[pairs.site[pair]] > excess[pairs.client[pair]] and least <= radius:
            excess[pairs.client[pair]] = ratios[pairs.site[pair]]


def overpriced(covered: Floats, prices: Floats) -> Floats:
    """The weight that each facility covers, as a multiple of its price."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(covered > 0, covered / np.maximum(prices, 0), 0.0)


def fair_weights(weights: Floats, excess: Floats) -> Floats:
    """Weights scaled so that no facility covers more than its price."""
    return weights / np.maximum(excess, 1e-9)


def unexcused(weights: Floats, mass: Ints, outliers: int) -> float:
    """The weight that is left when the outliers excuse the most they can, even in fractions."""
    light = np.flatnonzero(mass <= outliers)
    light = light[np.argsort(-weights[light] / mass[light])]
    beyond = np.clip(np.cumsum(mass[light]) - outliers, 0, mass[light]) / mass[light]
    return float(weights[mass > outliers].sum() + weights[light] @ beyond)
