"""Files of sites, and what given centers do for given points."""

import json
import os
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist


def write_sites(path, sites):
    """As JSON Lines, and in one step, so that no solver reads half of them."""
    partial = path.with_suffix(".partial")
    partial.write_text("".join(json.dumps(site) + "\n" for site in sites))
    os.replace(partial, path)


def nearest(points, centers):
    """Each point's distance to its nearest center. Both are lists of objects with `x`."""
    between = cdist([each["x"] for each in points], [each["x"] for each in centers])
    return between.min(axis=1)


def radius_of(points, centers):
    needy = np.array([each.get("w", 1) > 0 for each in points])
    return nearest(points, centers)[needy].max(initial=0)


def weight_within(radius, points, centers):
    weights = np.array([each.get("w", 1) for each in points])
    return weights[nearest(points, centers) <= radius].sum()


def choices(sites, most, allows=lambda _: True):
    """Every allowed set of up to `most` sites, smallest first."""
    sets = (chosen for size in range(1, most + 1) for chosen in combinations(sites, size))
    return list(filter(allows, sets))
