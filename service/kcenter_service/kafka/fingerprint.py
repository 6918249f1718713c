"""The settings that shaped a summary. It cannot go on under different ones."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from kcenter.errors import FormatError
from kcenter.window import SECOND
from kcenter_service.config import StreamSettings
from kcenter_service.wording import shorten

#: A summary can go on under another budget. Earlier releases compare it, so it is still written.
_FREE_TO_CHANGE = ("cells",)


def fingerprint(stream: StreamSettings) -> dict[str, Any]:
    """The settings by name, as JSON has them.

    Those that are not set are left out, so that a release with new ones agrees with stored state.
    """
    names = asdict(stream.layout)
    names |= {name: getattr(stream, name) for name in ("cells", "max_k", "epsilon", "diverse")}
    if window := stream.time_window:
        names |= {"window": window.length / SECOND, "panes": window.panes}
        names |= {"window_end": stream.window_end}
    if stream.epsilon is not None:  # Its rule sizes the cells for the default question.
        names |= stream.question.to_dict() | {"time_limit": None, "effort": None}
    return {name: value for name, value in json.loads(json.dumps(names)).items() if _is_set(value)}


def require_same(stored: Mapping[str, Any], current: Mapping[str, Any]) -> None:
    """Raise a `FormatError` that names a setting which differs."""
    for name in {**current, **stored}:
        if name not in _FREE_TO_CHANGE and stored.get(name) != current.get(name):
            was, now = (_show(settings.get(name)) for settings in (stored, current))
            raise FormatError(f"It was made when {name} was {was}, and now that is {now}.")


def refusal(kind: str, stream: str, partition: int, error: FormatError) -> str:
    """The sentence for a checkpoint or snapshot that cannot be used, with the way out."""
    cause = str(error).rstrip(".")
    return (
        f"The {kind} of {stream}, partition {partition}, cannot be used: {cause[0].lower()}"
        f"{cause[1:]}; `kcenter reset {stream}` forgets it and reads the topic again."
    )


def _is_set(value: Any) -> bool:
    return value is not None and value != [] and value != {}


def _show(value: Any) -> str:
    return "not set" if value is None else shorten(json.dumps(value, ensure_ascii=False))
