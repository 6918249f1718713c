"""The problem as the lower bound sees it: every point that a coreset may hide is a facility.

A hidden point may be anywhere in its cell. To count it as everywhere in it at once would cost the
bound the cell's whole radius, so in few dimensions wide cells are replaced by small boxes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from kcenter.arrays import NO_INDICES
from kcenter.constraints.limits import Limits
from kcenter.constraints.rules import Facilities, Rules
from kcenter.coreset import Coreset
from kcenter.metrics.base import MARGIN
from kcenter.metrics.boxes import boxes_meeting, dimensions_of, onto_balls
from kcenter.metrics.targets import Balls, Targets
from kcenter.solver.covering.program import CoveringProblem
from kcenter.solver.instance import Clients
from kcenter.solver.lower_bound.witness import Audit, Witness

#: A cell is split only if it is this many times wider than a box, as its boxes stick out of it.
_WORTH_SPLITTING = 3.0
#: The finest boxes have a slack of this share of the radius.
_FINEST = 0.02
#: They grow by this factor until they are few enough.
_COARSENING = 1.1
#: A ball meets about as many boxes as a cube whose side is this many times its radius in slacks.
_CUBE_SIDE = 1.3


@dataclass(frozen=True)
class Relaxation(CoveringProblem):
    """The best case. A facility is a cell's cheapest member of a kind, anywhere in its slack.

    It may be opened more than once. A truncated cell has a facility of unknown kind as well.
    """

    @staticmethod
    def of(coreset: Coreset, clients: Clients, limits: Limits) -> Relaxation:
        """The relaxation for a coreset's cells."""
        delegates, truncated = np.flatnonzero(coreset.opening_cell >= 0), coreset.truncated
        openings = coreset.opening_point[delegates], coreset.opening_slot[delegates]
        known = Facilities.of(coreset.points, *openings).with_unknown(coreset.floors[truncated])
        rules = Rules(limits.relaxed, known)
        allowed = np.flatnonzero(rules.addable(NO_INDICES))
        cell_of = np.concatenate([coreset.opening_cell[delegates], truncated])[allowed]
        cells, site_of = np.unique(cell_of, return_inverse=True)
        sites = clients.places.or_new(coreset.points.vectors[coreset.pivots[cells]])
        client_slack, slack = clients.slack * (1 + MARGIN), coreset.radii[cells] * (1 + MARGIN)
        return Relaxation(clients, client_slack, rules.take(allowed), sites, slack, site_of)

    def split(self, radius: float, most_pairs: float) -> Relaxation:
        """The same with boxes for the wide cells, for a bound near `radius`. At most about
        `most_pairs` pairs of a cell and a box may meet.

        A box has the cheapest facility of each class from the cells that hold its center. For a
        cell that only touches it, its center is moved onto the cell, so as to stick out less.
        """
        metric, vectors, rules = self.sites.metric, self.sites.vectors, self.rules
        if (dimensions := dimensions_of(metric, vectors.shape[1])) is None:
            return self
        radii, slack = self.slack[self.site_of], _FINEST * radius
        while len(wide := np.flatnonzero(radii > _WORTH_SPLITTING * slack)):
            if ((_CUBE_SIDE * (radii[wide] / slack + 1)) ** dimensions).sum() <= most_pairs:
                break
            slack *= _COARSENING
        wide = wide[np.argsort(rules.prices[wide], kind="stable")]
        if not len(wide) or not (
            boxes := boxes_meeting(metric, vectors[self.site_of[wide]], radii[wide], slack)
        ):
            return self
        facility, box, classes = wide[boxes.ball], boxes.box, rules.classes
        cells = vectors[self.site_of[facility]], radii[facility]
        rim, moved = onto_balls(metric, boxes.centers[box], *cells)
        # The facilities come by price, so the first of each box and class is the cheapest.
        keys = box * (classes.max() + 1) + classes[facility]
        inner = np.delete(np.arange(len(box)), rim)
        inner_keys, first = np.unique(keys[inner], return_index=True)
        inner, prices = inner[first], rules.prices[facility]
        rival = np.searchsorted(inner_keys, keys[rim])
        is_dominated = np.append(inner_keys, -1)[rival] == keys[rim]
        is_dominated &= np.append(prices[inner], np.inf)[rival] <= prices[rim]
        rim, moved = rim[~is_dominated], moved[~is_dominated]

        narrow = np.flatnonzero(radii <= _WORTH_SPLITTING * slack)
        kept, site_of = np.unique(self.site_of[narrow], return_inverse=True)
        used, box_of = np.unique(box[inner], return_inverse=True)
        sites = np.vstack([vectors[kept], boxes.centers[used], moved])
        rim_sites = np.arange(len(sites) - len(rim), len(sites))
        return replace(
            self,
            rules=rules.take(np.concatenate([narrow, facility[inner], facility[rim]])),
            sites=Targets(metric, sites),
            slack=np.append(self.slack[kept], np.full(len(sites) - len(kept), slack)),
            site_of=np.concatenate([site_of, len(kept) + box_of, rim_sites]),
        )

    def proves(self, witness: Witness) -> float:
        """The lower bound that a witness proves here; 0 if it proves nothing."""
        bounds = dict(zip(self.rules.keys, self.rules.bounds.tolist(), strict=True))
        multipliers = {key: value for key, value in witness.multipliers.items() if key in bounds}
        if min(witness.weights.min(initial=0), min(multipliers.values(), default=0)) < 0:
            return 0.0
        allowance = sum(value * bounds[key] for key, value in multipliers.items())
        audit = Audit(replace(witness, allowance=allowance))
        prices = self.least_by_site(self.rules.worth(witness.multipliers))
        audit.see(Balls(self.sites, self.slack), prices)
        return audit.bound
