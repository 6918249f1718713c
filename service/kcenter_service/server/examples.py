"""The examples in the OpenAPI schema. FastAPI drops nulls from them, so they have none."""

from typing import Any

Example = dict[str, Any]

_PARIS = {"id": "2988507", "lat": 48.85, "lon": 2.35, "continent": "EU", "name": "Paris"}
_CENTER: Example = {"id": "2988507", "coords": [48.85, 2.35], "group": "EU", "cost": 12.0}
_CENTER |= {"size": 10432, "fields": {"name": "Paris"}}
_COUNTS = {"points": 234908, "rejected": 0, "cells": 3598, "offsets": {"0": 120, "1": 115}}
_DATED = {"warnings": [], "as_of": 1797831000.5}
_CERTIFICATE = {"radius": 3323.0, "lower_bound": 3237.0}

POINTS = [_PARIS]
QUESTION: Example = {"k": 20, "outliers": 100, "quotas": {"EU": 4}}
COVER_QUESTION: Example = {"radius": 500, "k": 20}
STATUS: Example = {
    "name": "cities",
    "topic": "cities",
    "state": "ok",
    **_COUNTS,
    "missed": 0,
    "start_offsets": {"0": 0, "1": 0},
    "lag": 0,
    "age": 0.4,
    "layout": {"coords": ["lat", "lon"], "dimensions": 2, "metric": "haversine"},
    "question": QUESTION,
    "diverse": 10,
}
ANSWER: Example = {"centers": [_CENTER], **_CERTIFICATE, "exact": False, "ratio": 1.027}
ANSWER |= _COUNTS | _DATED
DIVERSE: Example = {"centers": [_CENTER], "objective": "sum", "value": 498000.0, "exact": True}
DIVERSE |= {"upper_bound": 499000.0, "ratio": 1.002, "search": "amt+tabu", "guarantee": 0.5}
DIVERSE |= _COUNTS | _DATED
COVER: Example = {"centers": [_CENTER], "objective": "most", "radius": 500.0, "value": 10432}
COVER |= {"exact": False, "covered": 10432, "weight": 234908, "upper_bound": 11058, "ratio": 1.06}
COVER |= _COUNTS | _DATED
ASSIGNMENTS: Example = {
    "assignments": [{"id": "2996944", "center": "2988507", "distance": 392.0, "outlier": False}],
    **ANSWER,
}
#: By the name of their schema.
ANSWERS = {
    "LiveAnswer": ANSWER,
    "CoverAnswer": COVER,
    "DiverseAnswer": DIVERSE,
    "Assignments": ASSIGNMENTS,
}
CELLS: Example = {
    "points": 234908,
    "offsets": _COUNTS["offsets"],
    "total": 3598,
    "groups": ["AF", "EU"],
    "attributes": ["kind:port", "kind:town"],
    "cells": [[48.85, 2.35, 154.0, 812]],
    "as_of": _DATED["as_of"],
}
PUBLISHED: Example = {"topic": "cities", "records": 1, "bytes": 81}
PROBLEM: Example = {
    "type": "about:blank",
    "title": "Bad Request",
    "status": 400,
    "detail": "Unknown parameter 'outlier'; did you mean 'outliers'?",
}
