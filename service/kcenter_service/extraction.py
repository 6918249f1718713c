"""The setting `extraction`, judged before any point is read."""

from kcenter.algorithms.names import EXTRACTIONS
from kcenter.errors import InputError
from kcenter_service.wording import shorten, suggest


def check_extraction(algorithm: str | None, extraction: object) -> None:
    """Refuse one that is unknown, or that the algorithm would not use."""
    if extraction is None:
        return
    if (name := str(extraction)) not in EXTRACTIONS:
        raise InputError(f"There is no extraction {shorten(name)!r}; {suggest(name, EXTRACTIONS)}")
    if algorithm != "kale-one-pass":
        raise InputError("extraction is a setting of the algorithm kale-one-pass only.")
