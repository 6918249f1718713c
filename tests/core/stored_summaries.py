"""The inputs behind tests/fixtures/summary-N. Run this module to write a new version's files."""

from pathlib import Path

import numpy as np

import kcenter
from kcenter.summary.codec import VERSION
from tests.core.brute_force import Problem

FIXTURES = Path(__file__).parents[1] / "fixtures"
SIZE = 90


def _coordinates(width):
    # Arithmetic rather than a generator, whose stream may change between versions of numpy.
    steps = np.arange(1, SIZE + 1)[:, None] * np.array([7919, 104729, 1299709, 31, 977])[:width]
    return (steps**2 % 641) / 4 - 80


def _cycle(*values):
    return [values[row % len(values)] for row in range(SIZE)]


#: For each file: its points and question, and the summary's settings.
CASES = {
    "exact": (Problem("euclidean", _coordinates(3), {}, {"k": 2, "outliers": 1}), {}),
    "nested": (
        Problem(
            "haversine",
            _coordinates(2),
            {
                "groups": _cycle(("EU", "FR"), ("EU", "DE"), ("NA", "É")),
                "costs": np.array(_cycle(1.5, 0.1, 3, 2)),
                "weights": np.array(_cycle(1, 4)),
                "eligible": np.array(_cycle(True, True, True, True, False)),
            },
            {"k": 2, "quotas": {"EU/FR": 0}, "at_least": {"NA": 1}, "budget": 4, "outliers": 3},
        ),
        {"cells": 30},
    ),
    "truncated": (
        Problem(
            "angular",
            _coordinates(5) / 3,
            {"tags": _cycle(["a", "b"], ["c"], [], ["d", "e"])},
            {"k": 2, "quotas": {"*": 1}},
        ),
        {"cells": 12, "max_k": 2},
    ),
    "epsilon": (Problem("manhattan", _coordinates(1), {}, {"k": 2}), {"epsilon": 2}),
}


#: Those that need version 3. A summary carries the lowest version that can hold it.
CASES_FROM_3 = {
    "fractions": (
        Problem(
            "euclidean",
            _coordinates(2),
            {"weights": np.array(_cycle(0.25, 0, 2.5))},
            {"k": 2, "outliers": 2.75},
        ),
        {"cells": 30},
    ),
    "ladder": (
        Problem(
            "euclidean",
            np.hstack([np.roll(_coordinates(5), 7 * turn, 0) for turn in range(4)]),
            {"weights": np.array(_cycle(0.25, 0, 2.5, 1))},
            {"k": 2, "outliers": 1.5},
        ),
        {"cells": 24},
    ),
    "fields": (
        Problem(
            "manhattan",
            _coordinates(2),
            {
                "groups": _cycle("N", "S"),
                "tags": _cycle(["a", "b"], ["c"], ["a"]),
                "attributes": {"kind": _cycle("shop", "shop", "depot", "shop", "depot")},
            },
            {"k": 2, "quotas": {"N": 1, "a": 1, "kind:shop": 0}},
        ),
        {"cells": 30},
    ),
}


def build(name, version=VERSION):
    problem, settings = (CASES | CASES_FROM_3)[name]
    settings = settings | ({"diverse": 3} if version >= 2 else {})
    summary = kcenter.Summary(problem.metric, **settings, **problem.question)
    summary.update(problem.X, fields=[{"row": row} for row in range(SIZE)], **problem.columns)
    return summary


if __name__ == "__main__":
    folder = FIXTURES / f"summary-{VERSION}"
    folder.mkdir(exist_ok=True)
    for name in CASES_FROM_3:
        with (folder / f"{name}.bin").open("xb") as file:
            file.write(build(name).to_bytes())
