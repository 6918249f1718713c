"""What the commands tell people about the files that they read."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

from kcenter_service.cli import terminal

if TYPE_CHECKING:
    from kcenter_service.records.files.reader import BadRow

_NAMED = 20


class BadRows:
    """Names the first bad rows, and counts the rest by cause."""

    def __init__(self) -> None:
        self._seen = 0
        self._unnamed: Counter[str] = Counter()

    def __call__(self, row: BadRow) -> None:
        self._seen += 1
        if self._seen <= _NAMED:
            terminal.warn(f"Skipped {row}")
        else:
            self._unnamed[row.cause] += 1

    def finish(self) -> None:
        """Account for the rows that were not named."""
        if self._unnamed:
            causes = ", ".join(f"{cause} {rows:,}" for cause, rows in self._unnamed.most_common())
            terminal.warn(f"Skipped {self._unnamed.total():,} more rows ({causes}).")
