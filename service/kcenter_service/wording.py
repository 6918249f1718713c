"""Pieces of error messages that quote what users wrote."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from kcenter.display import shorten as shorten


def listing(names: Iterable[str], most: int = 20) -> str:
    """The first few names, and how many follow."""
    names = list(names)
    shown = ", ".join(shorten(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def quoted(ids: Sequence[str], most: int = 5) -> str:
    """The first few ids in quotation marks, and how many follow."""
    shown = ", ".join(repr(shorten(name)) for name in ids[:most])
    return shown if len(ids) <= most else f"{shown} and {len(ids) - most:,} more"


def suggest(name: str, choices: Iterable[str]) -> str:
    """The end of a sentence about an unknown name: the nearest choice, or else all of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(name.casefold(), by_folded, n=1):
        return f"did you mean {by_folded[nearest[0]]!r}?"
    return f"the choices are {listing(by_folded.values())}." if by_folded else "there are none."
