"""The file that `--previous` names."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path

from kcenter.answer import Center
from kcenter.errors import InputError
from kcenter.previous import Previous
from kcenter_service.files.standardize import Standardization

_ADVICE = "save an answer with --output FILE.json."


def read_previous(
    path: Path | None, tolerance: float | None, max_changes: int | None
) -> list[Center] | None:
    """Its centers. The other two flags are checked too, before any point is read."""
    try:
        answer = None if path is None else json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); {_ADVICE}") from None
    if path and not isinstance(answer.get("centers") if isinstance(answer, dict) else answer, list):
        raise InputError(f"{path} has no list of centers; {_ADVICE}")
    previous = Previous.of(answer, tolerance, max_changes)
    return None if previous is None else list(previous.centers)


def in_scale(centers: list[Center], scale: Standardization | None) -> list[Center]:
    """With the coordinates that the solver sees."""
    if scale is None:
        return centers
    return [
        replace(each, coords=scale.apply([each.coords])[0].tolist())
        if len(each.coords) == len(scale.deviations)
        else each
        for each in centers
    ]
