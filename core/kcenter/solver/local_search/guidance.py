"""Asking the covering LP which facilities are worth a look.

Of a hundred thousand facilities, its openings name about fifteen for each center. Polish gets
further on those, and sooner, than on facilities that are drawn by where they are.
"""

from __future__ import annotations

import numpy as np

from kcenter.arrays import NO_INDICES, Ints
from kcenter.solver.covering.problem import CoveringProblem
from kcenter.solver.covering.program import CoveringProgram, first_radius
from kcenter.solver.effort import Stage
from kcenter.solver.local_search.search import Search

#: The openings have mostly settled after so many rounds.
_ROUNDS = 12
#: Whole centers need more room than fractions, so it aims for this value.
_VALUE = 0.97
#: How far a value's error moves the radius.
_GAIN = 0.4


def promising_facilities(search: Search, floor: float, stage: Stage) -> Ints:
    """Those that the LP opens at about the radius that polish can hope for."""
    instance, clients = search.instance, search.instance.clients
    if not stage.goes_on():
        return NO_INDICES
    sites = instance.sites, np.zeros(len(instance)), np.arange(len(instance))
    problem = CoveringProblem(clients, -clients.slack, instance.rules, *sites)
    program = CoveringProgram(problem, search.regions, len(search.best), stage, proving=False)
    program.mass = search.mass
    program.rows.add(search.active)
    radius = first_radius(floor, search.radius)
    for turn in range(_ROUNDS):
        if not stage.goes_on():
            break
        value = program.round(radius).value
        if turn or value == np.inf:
            change = np.clip(value / _VALUE, 0.6, 1.3) ** _GAIN
            radius = min(radius * change, search.just_better)
    return program.opened
