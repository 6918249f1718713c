"""The files that a command writes: checked before the work, and written whole or not at all."""

from __future__ import annotations

import json
import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import IO, TYPE_CHECKING

from kcenter.errors import InputError, KCenterError
from kcenter_service.cli import terminal
from kcenter_service.exports import Json, to_csv, to_geojson
from kcenter_service.files.axes import Axes

if TYPE_CHECKING:
    from kcenter.arrays import Floats, Ints

_SUFFIXES = {
    "--output": (".csv", ".geojson", ".json"),
    "--assign": (".csv",),
    "--plot": (".png", ".svg", ".pdf"),
}


@dataclass(frozen=True)
class Backdrop:
    """What a picture shows beside the answer."""

    sample: Floats | None = None
    sites: Floats | None = None
    #: The center of each point in `sample` and its distance, if those come from a table.
    served: tuple[Ints, Floats] | None = None
    #: The ids of the fixed centers, if they have any.
    fixed_names: Sequence[str] = ()


@dataclass(frozen=True)
class Destinations:
    """The files that `--output`, `--plot` and `--assign` name. Each must be writable."""

    output: Path | None = None
    plot: Path | None = None
    assign: Path | None = None

    def __post_init__(self) -> None:
        for flag, path in self._named.items():
            _require_writable(flag, path)
        if len(set(map(os.path.realpath, self._named.values()))) < len(self._named):
            raise InputError(f"{' and '.join(self._named)} need a file each.")
        if self.plot and find_spec("matplotlib") is None:
            raise InputError("--plot needs matplotlib: pip install 'kcenter[plot]'.")

    @property
    def _named(self) -> dict[str, Path]:
        paths = {"--output": self.output, "--assign": self.assign, "--plot": self.plot}
        return {flag: path for flag, path in paths.items() if path}

    def require_apart(self, inputs: Sequence[Path]) -> None:
        """Refuse to replace an input."""
        for flag, path in self._named.items():
            if any(_is_same(path, given) for given in inputs):
                raise InputError(f"{flag} would replace the input {path}; name another file.")

    def require_places(self, axes: Axes) -> None:
        """Refuse a picture of no coordinates, and GeoJSON of points that are on no map."""
        is_map = self.output is not None and self.output.suffix.lower() == ".geojson"
        if not axes.names and (self.plot or is_map):
            raise InputError(
                f"{'--plot' if self.plot else 'GeoJSON'} needs the coordinates of the sites, so "
                "give --sites a file that has them."
            )
        if is_map:
            axes.require_on_map()

    def write(
        self,
        answer: Json,
        axes: Axes,
        fixed: Sequence[Sequence[float]] | None = None,
        backdrop: Backdrop | None = None,
    ) -> None:
        """Write the answer and its picture."""
        if self.output:
            render = {".csv": to_csv, ".geojson": to_geojson}.get(self.output.suffix.lower())
            text = render(answer, axes) if render else json.dumps(answer) + "\n"
            with whole_file(self.output) as file:
                file.write(text.encode(errors="backslashreplace"))
        if self.plot:
            with terminal.working("Drawing"), whole_file(self.plot) as file:
                from kcenter_service.cli.plot import draw

                draw(
                    file,
                    self.plot.suffix.lower()[1:],
                    answer,
                    axes,
                    fixed or (),
                    backdrop or Backdrop(),
                )


@contextmanager
def whole_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is complete."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".kcenter-{secrets.token_hex(6)}.part")
    try:
        with open(draft, "xb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise KCenterError(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        draft.unlink(missing_ok=True)
    terminal.note(f"Wrote {path}.")


def _require_writable(flag: str, path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES[flag]:
        endings = " or ".join(_SUFFIXES[flag])
        raise InputError(f"{flag} takes a file whose name ends in {endings}, not {str(path)!r}.")
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device.")
    if not all(os.access(each, os.W_OK) for each in (target.parent, target) if each.exists()):
        raise InputError(f"Cannot write {path}: permission denied.")


def _is_same(path: Path, given: Path) -> bool:
    try:
        other = os.fstat(sys.stdin.fileno()) if given == Path("-") else given.stat()
        return os.path.samestat(path.stat(), other)
    except (OSError, ValueError):
        return False
