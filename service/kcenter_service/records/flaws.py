"""Why a point cannot be used."""


class Flaw(Exception):
    """`cause` is one of a few fixed words, and `message` is for people."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause
        self.message = message
