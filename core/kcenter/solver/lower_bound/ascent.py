"""The kernels of the search for a witness: multiplicative weights on a small game.

One side opens facilities in fractions, and the other weighs clients and prices the limits.
Each moves in proportion to its relative gain, and the second answers to where the first is
heading (momentum), which damps their circling. If the limits cannot cover the clients even in
fractions, the weights grow without end, in the direction of a witness.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kcenter.arrays import Array, Floats, Ints
from kcenter.jit import inlined, kernel

#: Nothing shrinks below this, relative to the whole, so that it can return in time.
FLOOR = 1e-5
_RATE = 0.9


class Game(NamedTuple):
    """Clients' lists of sites, and columns that each stand at a site and load some limits."""

    starts: Ints
    sites: Array
    #: For a light client, the share of the outliers that excuses it; 0 for a heavy one.
    burden: Floats
    site_of: Ints
    column_starts: Ints
    limit_of: Ints
    coefficients: Floats
    bounds: Floats


class Play(NamedTuple):
    """Both sides' positions. The last multiplier is the outliers'."""

    opened: Floats
    excused: Floats
    weights: Floats
    multipliers: Floats


@inlined
def _growth(gain: float, loss: float) -> float:
    """Close to (gain / loss) ** _RATE near 1, and bounded far from it."""
    lean = _RATE * 0.8 * (gain - loss) / (gain + loss + 1e-300)
    return (1 + lean) / (1 - lean)


@kernel
def ascend(game: Game, play: Play, sites: int, turns: int) -> tuple[Floats, Floats, float]:
    """Play on. Returns the mean weights and multipliers, and their mean growth in a turn."""
    opened, excused, weights, multipliers = play
    limits = len(game.bounds)
    covered, open_at = np.zeros(sites), np.zeros(sites)
    load, relief = np.zeros(limits + 1), np.zeros(limits + 1)
    mean_weights, mean_multipliers, drift = np.zeros(len(weights)), np.zeros(limits + 1), 0.0
    for turn in range(turns):
        covered[:], open_at[:], load[:], relief[:] = 0.0, 0.0, 0.0, 0.0
        for client in range(len(weights)):
            weight = weights[client]
            for entry in range(game.starts[client], game.starts[client + 1]):
                covered[np.uint32(game.sites[entry])] += weight
        for column in range(len(opened)):
            gain, price = covered[game.site_of[column]], 0.0
            for entry in range(game.column_starts[column], game.column_starts[column + 1]):
                charge = game.coefficients[entry] * multipliers[game.limit_of[entry]]
                gain, price = gain - min(charge, 0.0), price + max(charge, 0.0)
            growth = _growth(gain, price)
            opened[column] = min(max(opened[column] * growth, FLOOR), 1e3)
            heading = opened[column] * growth
            open_at[game.site_of[column]] += heading
            for entry in range(game.column_starts[column], game.column_starts[column + 1]):
                load[game.limit_of[entry]] += max(game.coefficients[entry], 0.0) * heading
                relief[game.limit_of[entry]] -= min(game.coefficients[entry], 0.0) * heading
        total = 0.0
        for client in range(len(weights)):
            cover = 0.0
            for entry in range(game.starts[client], game.starts[client + 1]):
                cover += open_at[np.uint32(game.sites[entry])]
            if game.burden[client]:
                growth = _growth(weights[client], game.burden[client] * multipliers[limits])
                excused[client] = min(max(excused[client] * growth, FLOOR), 1e3)
                cover += excused[client] * growth
                load[limits] += game.burden[client] * excused[client] * growth
            # A client that no column reaches yet must not drown out the others.
            if game.starts[client] < game.starts[client + 1]:
                weights[client] *= _growth(1.0, cover)
            total += weights[client]
        for limit in range(limits + 1):
            bound = game.bounds[limit] if limit < limits else 1.0
            gain, loss = load[limit] - min(bound, 0.0), relief[limit] + max(bound, 0.0)
            multipliers[limit] = min(
                max(multipliers[limit] * _growth(gain, loss) / total, 1e-9), 1e6
            )
        for client in range(len(weights)):
            weights[client] = max(weights[client] / total, FLOOR / len(weights))
        if 2 * turn >= turns:
            mean_weights += weights
            mean_multipliers += multipliers
            drift += np.log(total)
    counted = turns // 2
    return mean_weights / counted, mean_multipliers / counted, drift / counted


@kernel
def covered_weight(starts: Ints, sites: Array, weights: Floats, size: int) -> Floats:
    """The weight that each site covers."""
    covered = np.zeros(size)
    for client in range(len(weights)):
        weight = weights[client]
        for entry in range(starts[client], starts[client + 1] if weight else 0):
            covered[np.uint32(sites[entry])] += weight
    return covered


@kernel
def best_site(starts: Ints, sites: Array, scores: Floats) -> Ints:
    """For each client, the site with the highest score that covers it, or -1."""
    best = np.full(len(starts) - 1, -1)
    for client in range(len(best)):
        top, found = -1.0, -1
        for entry in range(starts[client], starts[client + 1]):
            if scores[np.uint32(sites[entry])] > top:
                top, found = scores[sites[entry]], sites[entry]
        best[client] = found
    return best


@kernel
def restricted(starts: Ints, sites: Array, clients: Ints, place_of: Ints) -> tuple[Ints, Array]:
    """Some clients' lists, renumbered by `place_of` and without the sites that it gives -1."""
    new_starts, kept = np.zeros(len(clients) + 1, np.int64), np.empty(len(sites) + 1, np.int32)
    found = 0
    for row, client in enumerate(clients):
        for entry in range(starts[client], starts[client + 1]):
            kept[found] = place_of[np.uint32(sites[entry])]
            found += kept[found] >= 0
        new_starts[row + 1] = found
    return new_starts, kept[:found]


@kernel
def add_cover(gaps: Floats, reach: Floats, opened: Floats, cover: Floats) -> None:
    """Add each row's opening to the cover of the places within its reach."""
    for row in range(len(gaps)):
        within, share = reach[row], opened[row]
        for place in range(len(cover)):
            cover[place] += share if gaps[row, place] <= within else 0.0
