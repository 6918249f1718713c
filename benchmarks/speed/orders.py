"""Streams that keep founding cells, beside the same points shuffled."""

import numpy as np

from benchmarks.speed.inputs import city_like, summarised


def run(data, report):
    space = city_like(data)[1]
    shuffled = report.show(summarised("shuffled", space))
    progress = np.linspace(0, 1, len(space))[:, None]
    streams = {
        "sorted": space[space[:, 0].argsort()],
        "drifting by 100 diameters": space + progress * [1_274_200, 0, 0],
        "growing by 10^12": space * 1e12**progress,
    }
    for name, X in streams.items():
        report.faster(report.show(summarised(name, X)), shuffled, 0.25)
