"""Centers that cover points with the smallest radius, and a proof of how good they are.

Names are imported on first use, so that reading a question does not load the compiler.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kcenter.answer import Answer, Center, CoverAnswer, DiverseAnswer
from kcenter.errors import FormatError, InfeasibleError, InputError, KCenterError
from kcenter.question import CoverQuestion, DiverseQuestion, Question

if TYPE_CHECKING:
    from kcenter.api import cover, cover_source, diversify, diversify_source, solve, solve_source
    from kcenter.assignment import assign
    from kcenter.batch import Batch
    from kcenter.constraints.linear import LinearMatroid
    from kcenter.summary.summary import Summary

__version__ = "0.1.0"

__all__ = [
    "Answer",
    "Batch",
    "Center",
    "CoverAnswer",
    "CoverQuestion",
    "DiverseAnswer",
    "DiverseQuestion",
    "FormatError",
    "InfeasibleError",
    "InputError",
    "KCenterError",
    "LinearMatroid",
    "Question",
    "Summary",
    "assign",
    "cover",
    "cover_source",
    "diversify",
    "diversify_source",
    "solve",
    "solve_source",
]

_HOMES = {
    "Batch": "kcenter.batch",
    "LinearMatroid": "kcenter.constraints.linear",
    "Summary": "kcenter.summary.summary",
    "assign": "kcenter.assignment",
    "cover": "kcenter.api",
    "cover_source": "kcenter.api",
    "diversify": "kcenter.api",
    "diversify_source": "kcenter.api",
    "solve": "kcenter.api",
    "solve_source": "kcenter.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kcenter' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
