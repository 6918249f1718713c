"""Why a point, or a whole record, cannot be used."""

#: How much of a library's own error a message repeats.
REASON_CHARACTERS = 200


class Flaw(Exception):
    """What is wrong with a value, a point or a record.

    Attributes:
        cause: One of a few fixed words, by which rejected points are counted.
        message: A sentence for people. For a single value it lacks its subject, as in "has no
            value.", and the value's column puts its own name in front.
    """

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause
        self.message = message


#: The first thing found wrong with each bad row, by the row's index.
Flaws = dict[int, Flaw]


class OverLimit(Flaw):
    """The flaw of a point or a record that is larger than `limits` allows."""

    def __init__(self, message: str) -> None:
        super().__init__("limit", message)


def too_long(most: int) -> OverLimit:
    """The flaw of a value of more than `most` characters."""
    return OverLimit(f"is longer than the limit of {most:,} characters.")


def too_many_points(most: int) -> OverLimit:
    """The flaw of a record of more than `most` points."""
    return OverLimit(f"There are more points together than the limit of {most:,}.")


def too_large_to_split(most_bytes: int) -> OverLimit:
    """The flaw of a point that no record of `most_bytes` can hold."""
    return OverLimit(
        f"A record holds at most {most_bytes:,} bytes, and one point, "
        "or text that cannot be divided into points, is longer."
    )
