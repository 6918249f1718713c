"""A few hundred real points under every kind of limit, against an integer program."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import kcenter
from benchmarks.datasets import Datasets, Table
from benchmarks.measure import timed
from benchmarks.quality.integer_program import IntegerProgram
from benchmarks.quality.report import Case, Report

CITIES, PEOPLE, OUTLIERS = 400, 200, 10

Questions = dict[str, dict[str, Any]]


def run(data: Datasets, report: Report) -> None:
    gaps = []
    for limit, X, metric, question in _problems(data):
        for outliers in (0, OUTLIERS):
            if report.wants(name := f"{limit} outliers={outliers}"):
                case = _case(name, X, metric, question | {"outliers": outliers})
                gaps.append(report.add(case).gap)
    report.target("worst gap in %", gaps, 1)


def _case(name: str, X: np.ndarray, metric: str, given: dict[str, Any]) -> Case:
    ours, theirs = dict(given), dict(given)
    if "vectors" in given:
        vectors = ours.pop("vectors")
        ours["matroid"] = kcenter.LinearMatroid(vectors)
        theirs["matroid"] = lambda rows: (
            not rows or np.linalg.matrix_rank(vectors[rows]) == len(rows)
        )
    answer, seconds = timed(kcenter.solve, X, metric=metric, **ours)
    program = IntegerProgram(X, metric, theirs)
    radius, allowed = program.radius(answer.indices), program.allows(answer.indices)
    return Case(name, answer, radius, seconds, program.optimum(radius), allowed=allowed)


def _problems(data: Datasets) -> Iterator[tuple[str, np.ndarray, str, dict[str, Any]]]:
    cities = data.cities()
    cities = cities.take(np.argsort(-cities["population"].astype(int), kind="stable")[:CITIES])
    for limit, question in _for_cities(cities).items():
        yield f"cities {limit}", cities.X, "haversine", question
    people = data.adult().take(slice(PEOPLE))
    for limit, question in _for_people(people).items():
        yield f"adult {limit}", people.X, "euclidean", question


def _for_cities(cities: Table) -> Questions:
    millions = cities["population"].astype(int) / 1e6
    continents = {"groups": cities["continent"]}
    countries = {"groups": list(zip(cities["continent"], cities["country"], strict=True))}
    quotas = {"AF": 2, "AS": 4, "EU": 3, "NA": 1, "OC": 1, "SA": 1}
    prices = {"costs": millions.round(1)}
    london_and_tokyo = [[51.51, -0.13], [35.69, 139.69]]
    return {
        "k": {"k": 12},
        "quotas": continents | {"quotas": quotas},
        "nested": countries | {"quotas": quotas | {"AS/CN": 1, "AS/IN": 0, "NA/US": 0}},
        "at_least": continents | {"k": 12, "at_least": {"EU": 4, "OC": 2}},
        "budget": prices | {"budget": 20},
        "budget+k+quotas": continents | prices | {"budget": 18, "k": 10, "quotas": quotas},
        "fixed": {"k": 10, "fixed": london_and_tokyo},
        "eligible": {"k": 12, "eligible": millions >= 5},
        "weight": {"k": 12, "weights": np.ceil(millions / 2).astype(int)},
    }


def _for_people(people: Table) -> Questions:
    age, schooling = people["age"].astype(int), people["education_num"].astype(int)
    traits = {"woman": people["sex"] == "Female", "graduate": schooling >= 13, "over 50": age > 50}
    tags = [
        [tag for tag, has in traits.items() if has[row]] or ["other"] for row in range(len(age))
    ]
    races = people["race"][:, None] == np.unique(people["race"])
    return {
        "quotas": {"groups": people["race"], "quotas": {"*": 2}},
        "tags": {"tags": tags, "quotas": {"woman": 4, "graduate": 2, "over 50": 2, "other": 1}},
        "linear": {"vectors": np.column_stack([races, *traits.values()]).astype(float)},
        "test": {"k": 8, "matroid": _acyclic(age // 10, schooling // 4)},
    }


def _acyclic(left: np.ndarray, right: np.ndarray) -> Callable[[list[int]], bool]:
    """A graphic matroid, in which each row is an edge between two of its own values."""

    def independent(rows: list[int]) -> bool:
        parent: dict[tuple[int, int], tuple[int, int]] = {}
        for row in rows:
            ends = [(0, left[row]), (1, right[row])]
            for side in range(2):
                while ends[side] in parent:
                    ends[side] = parent[ends[side]]
            if ends[0] == ends[1]:
                return False
            parent[ends[0]] = ends[1]
        return True

    return independent
