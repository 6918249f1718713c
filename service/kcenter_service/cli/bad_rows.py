"""What the commands tell people about the files that they read."""

from __future__ import annotations

from kcenter_service.cli import terminal
from kcenter_service.files.scan import BadRow, Tally


class BadRows:
    """Names the first bad rows, and counts the rest by cause."""

    def __init__(self) -> None:
        self._tally = Tally()
        #: The rows that were rejected for a latitude out of range.
        self.beyond_poles = 0

    def __call__(self, row: BadRow) -> None:
        self.beyond_poles += row.cause == "out_of_range" and "latitude" in row.message
        self._tally.reject(row)
        if not self._tally.unnamed:
            terminal.warn(f"Skipped {row}")

    def add(self, tally: Tally) -> None:
        """Bad rows that were found elsewhere."""
        for row in tally.named:
            self(row)
        self._tally.unnamed += tally.unnamed

    def finish(self) -> None:
        """Account for the rows that were not named."""
        if unnamed := self._tally.unnamed:
            causes = ", ".join(f"{cause} {rows:,}" for cause, rows in unnamed.most_common())
            terminal.warn(f"Skipped {unnamed.total():,} more rows ({causes}).")
