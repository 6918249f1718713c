"""How large a point and a record may be. docs/limits.md states these to users.

Each limit judges one point or one record alone. So a worker and a replay, which read records in
different runs, accept the same points.
"""

from kcenter_service.records.flaws import Flaw

DIMENSIONS = 100_000
#: Far below the depth at which a parser's stack gives out, which depends on who calls it.
NESTING = 100
#: Characters of an id, a group or a tag.
NAME_LENGTH = 8_192
KEPT_LENGTH = 100_000
TAGS = 1_000

VALUE_BYTES = 16 * 2**20
EXPANDED_BYTES = 64 * 2**20
POINTS = 2**20
#: Later bad points of the same record are counted, but not quoted.
QUOTED_REJECTS = 10_000


class OverLimit(Flaw):
    """A point or a record is larger than it may be."""

    def __init__(self, message: str) -> None:
        super().__init__("limit", message)


def too_long(most: int) -> OverLimit:
    """The end of a sentence about a field."""
    return OverLimit(f"is longer than the limit of {most:,} characters.")


def too_many_points(most: int) -> OverLimit:
    return OverLimit(f"There are more points together than the limit of {most:,}.")
