"""Gauges that are read at each scrape, so that a series ends with the thing that it tells of."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence

from prometheus_client import REGISTRY
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

#: A gauge's name, the values of its labels after `stream`, and its value.
Reading = tuple[str, Sequence[int], float]
Source = Callable[[], Iterable[Reading]]


class Readings(Collector):
    """Some gauges, and for each stream the function that reads them on the event loop."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}
        self._gauges: dict[str, tuple[str, list[str]]] = {}
        REGISTRY.register(self)

    def gauge(self, name: str, meaning: str, *labels: str) -> str:
        """Declare a gauge, and give its name."""
        self._gauges[name] = meaning, ["stream", *labels]
        return name

    def collect(self) -> Iterable[GaugeMetricFamily]:
        families = {
            name: GaugeMetricFamily(name, meaning, labels=labels)
            for name, (meaning, labels) in self._gauges.items()
        }
        for stream, read in self.sources.items():
            for name, labels, value in read():
                families[name].add_metric([stream, *map(str, labels)], value)
        return families.values()


def age(moment: float) -> float:
    """Seconds since `moment`, which another machine's clock may have put in the future."""
    return max(0.0, time.time() - moment)
