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

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.metrics.base import MARGIN
from kcenter.metrics.incidence import Incidence
from kcenter.metrics.targets import Balls


@dataclass(frozen=True)
class Witness:
    """Weighted clients and multipliers that claim: the optimum exceeds `radius`."""

    radius: float
    vectors: Floats
    slack: Floats
    to_fixed: Floats
    #: The weight of each client's points, and how much of it the outliers may excuse.
    mass: Array
    outliers: float
    weights: Floats
    multipliers: Mapping[Hashable, float]
    allowance: float


class Audit:
    """The check of a witness against every facility. They may come in several batches."""

    def __init__(self, witness: Witness) -> None:
        self.witness = witness
        #: For each client, the most by which a facility that may cover it exceeds its price.
        self.excess = np.zeros(len(witness.mass))
        self._is_sound = bool((witness.to_fixed - witness.slack > witness.radius).all())

    def see(self, sites: Balls, prices: Floats) -> tuple[Ints, Floats]:
        """Take in sites, each with the least price there.

        Returns each client's worst site or -1, and that site's weight over its price.
        """
        witness = self.witness
        near = sites.meeting(witness.vectors, witness.radius + witness.slack)
        worst, excess = _worst_sites(near, cover_per_price(near.sums(witness.weights), prices))
        np.maximum(self.excess, excess, out=self.excess)
        self._is_sound &= bool(prices.min(initial=0) >= 0)
        return worst, excess

    @property
    def bound(self) -> float:
        """What is proved once all facilities were seen: the optimum is at least this."""
        witness = self.witness
        remaining = weight_after_outliers(
            _scaled_down(witness.weights, self.excess), witness.mass, witness.outliers
        )
        holds = self._is_sound and remaining > max(witness.allowance, 0) * (1 + MARGIN)
        return witness.radius if holds else 0.0


def scaled_to_prices(weights: Floats, near: Incidence, prices: Floats) -> Floats:
    """Weights such that no site covers more than its price. `near` has each client's sites."""
    return _scaled_down(weights, _worst_sites(near, cover_per_price(near.sums(weights), prices))[1])


def _worst_sites(near: Incidence, ratios: Floats) -> tuple[Ints, Floats]:
    """For each client, the site with the highest ratio that may cover it, and that ratio."""
    worst = near.best(ratios)
    return worst, np.append(ratios, 0.0)[worst]


def cover_per_price(covered: Floats, prices: Floats) -> Floats:
    """The weight that each facility covers, as a multiple of its price."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(covered > 0, covered / np.maximum(prices, 0), 0.0)


def _scaled_down(weights: Floats, excess: Floats) -> Floats:
    """Each weight over the highest ratio of cover to price among its client's sites."""
    return weights / np.maximum(excess, 1e-9)


def weight_after_outliers(weights: Floats, mass: Array, outliers: float) -> float:
    """The weight that is left when the outliers excuse the most they can, even in fractions."""
    light = np.flatnonzero((mass <= outliers) & (mass > 0))
    light = light[np.argsort(-weights[light] / mass[light])]
    beyond = np.clip(np.cumsum(mass[light]) - outliers, 0, mass[light]) / mass[light]
    return float(weights[mass > outliers].sum() + weights[light] @ beyond)
