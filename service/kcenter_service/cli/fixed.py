"""`--fixed`, whose values are coordinates or files of places."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from kcenter.errors import InputError
from kcenter.parameters import PLACES
from kcenter_service.cli import terminal
from kcenter_service.records.layout import Layout

if TYPE_CHECKING:
    from kcenter_service.files.hints import Hints
    from kcenter_service.files.shared_plane import SharedPlane


class FixedPlaces:
    """The flag's values. Each is checked at once, but a file is read once the layout is known."""

    def __init__(self, texts: Sequence[str] | None) -> None:
        self._texts = list(texts or ())
        self._given = list(map(_place_or_path, texts or ()))

    @property
    def paths(self) -> list[Path]:
        return [each for each in self._given if isinstance(each, Path)]

    def read(
        self, layout: Layout, hints: Hints | None = None, plane: SharedPlane | None = None
    ) -> list[Sequence[float]] | None:
        """The places in order, if any. A bad row is an error, as it would change the question."""
        places: list[Sequence[float]] = []
        for text, each in zip(self._texts, self._given, strict=True):
            if isinstance(each, Path):
                places += _places_in(each, layout, hints, plane)
            else:
                is_bits = layout.has_bits and not text.strip("01")
                places.append(list(map(float, text)) if is_bits else each)
        return places or None


def _place_or_path(text: str) -> Sequence[float] | Path:
    try:
        numbers = PLACES.parse("--fixed", [text])
    except InputError:
        if text == "-" or os.path.exists(text):
            return Path(text)
        raise InputError(
            "--fixed must be coordinates with commas, as in 48.85,2.35, or a file of places, "
            f"and {text!r:.200} is neither."
        ) from None
    place: Sequence[float] = PLACES.check("fixed", numbers)[0]
    return place


def _places_in(
    path: Path, layout: Layout, hints: Hints | None, plane: SharedPlane | None
) -> list[Sequence[float]]:
    from kcenter_service.files.sites import read_sites

    bare = Layout(tuple(layout.coords), layout.dimensions, layout.metric)
    coords = read_sites(
        path, bare, hints=hints, strict=True, on_note=terminal.note, plane=plane
    ).coords
    terminal.note(f"Fixed centers in {path}: {len(coords):,}.")
    places: list[Sequence[float]] = coords.tolist()
    return places
