"""The demo's drifting stream: the cities where the sun sets, on a globe that turns fast."""

import time
from collections.abc import Iterable, Iterator
from typing import Any

from kcenter_service.demo import cities

NAME = "evening"
#: The globe turns once in this time.
DAY_SECONDS = 240
WINDOW_SECONDS = 60
SETTINGS = f"""\
[streams.{NAME}]
coords = ["lat", "lon"]
metric = "haversine"
group = "continent"
keep = ["name", "country"]
time = "time"
window = "{WINDOW_SECONDS}s"
partitions = 1
cells = 128
k = 12
"""
_STEP_SECONDS = 1
#: The smallest of the package's lists of cities, which loads at once.
_LEAST_POPULATION = 15_000

City = dict[str, Any]


def sample() -> list[City]:
    """One city in each square degree, which thins the crowded coasts and keeps the islands."""
    squares = {
        (city["lat"] // 1, city["lon"] // 1): city for city in cities.points(_LEAST_POPULATION)
    }
    return list(squares.values())


def sunsets(places: Iterable[City], after: float, until: float) -> Iterator[City]:
    """The places whose latest sunset is in that time, each with its `time`. Dusk moves west."""
    for place in places:
        sunset = until - (until + place["lon"] / 360 * DAY_SECONDS) % DAY_SECONDS
        if sunset > after:
            yield place | {"time": sunset}


def batches() -> Iterator[list[City]]:
    """Each second's sunsets, for ever. At first and after a suspend, a whole window's."""
    places, sent = sample(), 0.0
    while True:
        now = time.time()
        yield list(sunsets(places, max(sent, now - WINDOW_SECONDS), now))
        sent = now
        time.sleep(_STEP_SECONDS)
