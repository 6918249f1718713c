"""The flags, each declared once, and their text turned into a question."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from kcenter.algorithms.names import ALGORITHMS
from kcenter.errors import InputError
from kcenter.question import Question


def _flag(panel: str, name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _data(name: str, metavar: str, text: str) -> Any:
    return _flag("Data", name, metavar, text)


def _question(name: str, metavar: str, text: str) -> Any:
    return _flag("Question", name, metavar, text)


Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...", help="CSV or JSON Lines; - is standard input.", readable=False
    ),
]
Stream = Annotated[str, typer.Argument(metavar="STREAM", help="A stream of the configuration.")]
Config = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The configuration; by default kcenter.toml.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")]
Strict = Annotated[bool, typer.Option("--strict", help="Stop at the first bad row.")]
Url = Annotated[
    str | None,
    typer.Option("--url", metavar="URL", help="The solver; by default the configured one."),
]
Algorithm = Annotated[
    str | None, typer.Option("--algorithm", metavar="NAME", help=f"{' or '.join(ALGORITHMS)}.")
]
Eta = Annotated[
    float | None,
    typer.Option("--eta", metavar="H", help="Grow multi-pass coresets by n^H, for fewer passes."),
]

Names = list[str] | None
Coords = Annotated[
    Names, _data("--coords", "FIELDS", "Coordinate fields (x,y or p0..p63), or one array field.")
]
Dimensions = Annotated[int | None, _data("--dimensions", "N", "The length of the array.")]
Id = Annotated[str | None, _data("--id", "FIELD", "The field that names a point.")]
Metric = Annotated[
    str | None,
    _data("--metric", "NAME", "euclidean, manhattan, chebyshev, haversine or angular (cosine)."),
]
Group = Annotated[Names, _data("--group", "FIELDS", "The field that quotas count; several nest.")]
Tags = Annotated[str | None, _data("--tags", "FIELD", "A field of labels: a list, or a|b.")]
Cost = Annotated[str | None, _data("--cost", "FIELD", "The field with a center's price.")]
Weight = Annotated[str | None, _data("--weight", "FIELD", "How many points a row stands for.")]
Eligible = Annotated[str | None, _data("--eligible", "FIELD", "Whether a point may be a center.")]
Keep = Annotated[Names, _data("--keep", "FIELDS", "Fields to return with each center.")]
Cells = Annotated[int | None, _data("--cells", "N", "The memory budget: most cells per guess.")]
MaxK = Annotated[int | None, _data("--max-k", "N", "The most centers that the summary serves.")]
Epsilon = Annotated[float | None, _data("--epsilon", "E", "Size the summary by the 3+E rule.")]

K = Annotated[int | None, _question("--k", "N", "Most centers.")]
Outliers = Annotated[int | None, _question("--outliers", "N", "Points that may stay uncovered.")]
Quota = Annotated[
    Names, _question("--quota", "GROUP=N", "Most centers of a group; * is all others. Repeats.")
]
AtLeast = Annotated[
    Names, _question("--at-least", "GROUP=N", "Fewest centers of a group. Repeats.")
]
Budget = Annotated[float | None, _question("--budget", "COST", "Most total cost.")]
Fixed = Annotated[Names, _question("--fixed", "X,Y", "A center that exists already. Repeats.")]
TimeLimit = Annotated[
    float | None, _question("--time-limit", "SECONDS", "Give the best answer so far after this.")
]


def names(given: Names) -> tuple[str, ...]:
    """The names in a flag that takes a list and may repeat."""
    return tuple(name.strip() for text in given or () for name in text.split(","))


def question(
    k: K,
    outliers: Outliers,
    quota: Quota,
    at_least: AtLeast,
    budget: Budget,
    fixed: Fixed,
    time_limit: TimeLimit,
) -> Question:
    """The question that the flags ask."""
    return Question(
        k=k,
        outliers=outliers,
        quotas=_counts("--quota", quota),
        at_least=_counts("--at-least", at_least),
        budget=budget,
        fixed=[_place(text) for text in fixed] if fixed else None,
        time_limit=time_limit,
    )


def _counts(flag: str, given: Names) -> dict[str, int] | None:
    counts: dict[str, int] = {}
    for text in given or ():
        # A group's name may hold a comma, so only one that follows a count starts another pair.
        for pair in re.sub(r"(=\s*[0-9]+\s*),", "\\1\0", text).split("\0"):
            group, _, count = (part.strip() for part in pair.rpartition("="))
            if not group or not re.fullmatch(r"[0-9]{1,18}", count):
                raise InputError(
                    f"{flag} takes a group and a whole number, as in EU=4, not {pair!r}."
                )
            if counts.setdefault(group, int(count)) != int(count):
                raise InputError(f"{flag} gives {group!r} two different numbers.")
    return counts or None


def _place(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise InputError(f"--fixed takes coordinates, as in 48.85,2.35, not {text!r}.") from None
