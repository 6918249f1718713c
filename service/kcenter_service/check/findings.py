"""What a check found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """A `warning` costs some feature or may stop a stream later. A `failure` stops it now."""

    level: Literal["ok", "warning", "failure"]
    #: A sentence, which says what to mend unless all is well.
    message: str
