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

from kcenter.arrays import Floats, Ints
from kcenter.metrics.base import MARGIN, Targets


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


class Audit:
    """Holds a witness against every facility, in as many instalments as there are."""

    def __init__(self, witness: Witness) -> None:
        self.witness = witness
        #: For each client, the most by which a facility that may cover it exceeds its price.
        self.excess = np.zeros(len(witness.mass))
        #: Up to this radius no facility covers more, so the proof holds as far.
        self.reach = float((witness.to_fixed - witness.slack).min())

    def see(self, sites: Targets, slack: Floats, prices: Floats) -> Floats:
        """Take in sites, each with the least price there. Returns their weight over price."""
        witness = self.witness
        covers = np.empty((len(witness.mass), len(sites)), bool)
        for part, gaps in sites.blocks(witness.vectors):
            least = sites.metric.to_distance(gaps) - witness.slack[part, None] - slack
            covers[part] = least <= witness.radius
            self.reach = min(self.reach, least.min(where=~covers[part], initial=np.inf))
        ratios = overpriced(np.einsum("i,ij->j", witness.weights, covers), prices)
        for client, row in enumerate(covers):
            self.excess[client] = ratios[row].max(initial=self.excess[client])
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
