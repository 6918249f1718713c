"""The flags that are no part of a question, each declared once."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from kcenter.algorithms.names import ALGORITHMS, CORESETS, EXTRACTIONS
from kcenter.errors import InputError
from kcenter.on_dask import MAPREDUCE, require_mapreduce
from kcenter.question import DEFAULT_TOLERANCE
from kcenter_service.files.hints import Hints
from kcenter_service.wording import shorten, suggest


def _flag(panel: str, name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _data(name: str, metavar: str, text: str) -> Any:
    return _flag("Data", name, metavar, text)


def question_flag(name: str, metavar: str, text: str) -> Any:
    return _flag("Question", name, metavar, text)


def _file(name: str, metavar: str, text: str) -> Any:
    return _flag("Files (detected if not given)", name, metavar, text)


def _written(name: str, text: str) -> Any:
    return _flag("Output", name, "FILE", text)


Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="CSV, xlsx, JSON, GeoJSON, Parquet, Arrow or npy, or a pattern; - is standard input.",
        readable=False,
    ),
]
DemandFiles = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="FILE",
        help="CSV, xlsx, JSON, GeoJSON, Parquet, Arrow or npy, or a pattern; - is standard input. "
        "With --distances it may be left out.",
        readable=False,
        show_default=False,
    ),
]
Stream = Annotated[str, typer.Argument(metavar="STREAM", help="A stream of the configuration.")]
Config = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The configuration; by default kcenter.toml.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")]
Output = Annotated[Path | None, _written("--output", "Save the answer: .csv, .geojson or .json.")]
Assign = Annotated[Path | None, _written("--assign", "Save each row with its center: .csv.")]
Plot = Annotated[Path | None, _written("--plot", "Draw the answer: .png, .svg or .pdf.")]
Strict = Annotated[bool, typer.Option("--strict", help="Stop at the first bad row.")]
Last = Annotated[
    str | None, question_flag("--last", "TIME", "Of a stream's window, only the last 15m, say.")
]
Fixed = Annotated[
    list[str] | None,
    question_flag(
        "--fixed",
        "X,Y|FILE",
        "A center that exists already, or a file of them. With --distances, it is a site's id. "
        "May repeat.",
    ),
]
Radius = Annotated[
    float | None,
    question_flag("--radius", "DISTANCE", "Cover the points within this, as in cover."),
]
Previous = Annotated[
    Path | None,
    question_flag("--previous", "FILE", "An earlier answer's JSON, whose centers to keep."),
]
Tolerance = Annotated[
    float | None,
    question_flag(
        "--tolerance",
        "SHARE",
        f"How much radius may be given up to keep them: {DEFAULT_TOLERANCE}.",
    ),
]
MaxChanges = Annotated[
    int | None, question_flag("--max-changes", "N", "The most centers that it did not have.")
]
Url = Annotated[
    str | None,
    typer.Option("--url", metavar="URL", help="The solver; by default the configured one."),
]
Algorithm = Annotated[
    str | None, typer.Option("--algorithm", metavar="NAME", help=f"{', '.join(ALGORITHMS)}.")
]
Extraction = Annotated[
    str | None,
    typer.Option(
        "--extraction", metavar="NAME", help=f"For kale-one-pass: {' or '.join(EXTRACTIONS)}."
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run mapreduce on this Dask scheduler."),
]
Eta = Annotated[
    float | None,
    typer.Option("--eta", metavar="H", help="Grow multi-pass coresets by n^H, for fewer passes."),
]

Cells = Annotated[int | None, _data("--cells", "N", "The memory budget: most cells per guess.")]
MaxK = Annotated[int | None, _data("--max-k", "N", "The most centers that the summary serves.")]
Epsilon = Annotated[float | None, _data("--epsilon", "E", "Size the summary by the 3+E rule.")]

Coreset = Annotated[
    str | None,
    typer.Option("--algorithm", metavar="NAME", help=f"The coreset: {', '.join(CORESETS)}."),
]
CoresetCells = Annotated[int | None, _data("--cells", "N", "The memory budget: most cells.")]
CoresetEpsilon = Annotated[
    float | None, _data("--epsilon", "E", "Size the coreset to keep 1-E of the optimum.")
]

Names = list[str] | None
Field = str | None


@dataclass(frozen=True)
class FileFlags:
    """What settles a file that could be read in several ways."""

    encoding: Annotated[Field, _file("--encoding", "NAME", "Such as utf-8 or cp1250.")] = None
    delimiter: Annotated[Field, _file("--delimiter", "MARK", "A character, tab or space.")] = None
    decimal: Annotated[Field, _file("--decimal", "MARK", "The decimal mark: . or ,")] = None
    header_row: Annotated[
        int | None, _file("--header-row", "N", "The line with the names; 0 if there is none.")
    ] = None
    sheet: Annotated[Field, _file("--sheet", "NAME", "The sheet of a workbook.")] = None
    layer: Annotated[Field, _file("--layer", "NAME", "The layer of a GIS file.")] = None
    records: Annotated[
        Field, _file("--records", "PATH", "The list in JSON, or the array in npz.")
    ] = None

    def hints(self, coords: Collection[str]) -> Hints:
        named = tuple(end for name in coords for end in name.split(".."))
        return Hints(**asdict(self), named=named)


@dataclass(frozen=True)
class DataFlags:
    """How the rows of files become points."""

    coords: Annotated[
        Names,
        _data("--coords", "FIELDS", "Coordinate fields (x,y or p0..p63), or one array field."),
    ] = None
    dimensions: Annotated[int | None, _data("--dimensions", "N", "The length of the array.")] = None
    id: Annotated[Field, _data("--id", "FIELD", "The field that names a point.")] = None
    metric: Annotated[
        str | None,
        _data(
            "--metric",
            "NAME",
            "euclidean, manhattan, chebyshev, haversine or angular (cosine); "
            "on bits, jaccard (tanimoto) or hamming.",
        ),
    ] = None
    group: Annotated[
        Names, _data("--group", "FIELDS", "The field that quotas count; several nest.")
    ] = None
    attributes: Annotated[
        Names, _data("--attributes", "FIELDS", "Further fields that quotas count, as FIELD:VALUE.")
    ] = None
    tags: Annotated[Field, _data("--tags", "FIELD", "A field of labels: a list, or a|b.")] = None
    cost: Annotated[Field, _data("--cost", "FIELD", "The field with a center's price.")] = None
    weight: Annotated[Field, _data("--weight", "FIELD", "How many points a row stands for.")] = None
    eligible: Annotated[Field, _data("--eligible", "FIELD", "Whether a point may be a center.")] = (
        None
    )
    keep: Annotated[Names, _data("--keep", "FIELDS", "Fields to return with each center.")] = None
    standardize: Annotated[
        bool, _data("--standardize", "", "Measure each coordinate in its standard deviations.")
    ] = False
    strict: Strict = False

    def algorithm_on(self, scheduler: str | None, named: str | None) -> str | None:
        """The algorithm that runs, or an error if a scheduler's workers could not run it."""
        require_mapreduce(named, scheduler)
        if self.standardize and scheduler is not None:
            raise InputError("--standardize runs in one process, so it excludes --scheduler.")
        return named if scheduler is None else MAPREDUCE

    def layout_names(self) -> dict[str, Any]:
        """What the flags say of the layout."""
        lists = {
            name: _names(getattr(self, name)) for name in ("coords", "group", "attributes", "keep")
        }
        single = ("dimensions", "id", "metric", "tags", "cost", "weight", "eligible")
        return lists | {name: getattr(self, name) for name in single}


def _sites(name: str, metavar: str, text: str) -> Any:
    return _flag("Sites and distances", name, metavar, text)


@dataclass(frozen=True)
class SiteFlags:
    """Candidate sites apart from the demand, and a table of the distances between the two."""

    sites: Annotated[
        Path | None, _sites("--sites", "FILE", "The only places that may be centers.")
    ] = None
    distances: Annotated[
        Path | None,
        _sites("--distances", "FILE", "A table with a row for each point, a column for each site."),
    ] = None
    distance_columns: Annotated[
        Field,
        _sites("--distance-columns", "DEMAND,SITE,VALUE", "If it has a row for each pair instead."),
    ] = None

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.sites, self.distances) if path]

    def long_columns(self) -> tuple[str, ...]:
        """The three columns of a long table, or none."""
        names = () if self.distance_columns is None else _names([self.distance_columns])
        if names and (len(names) != 3 or "" in names):
            raise InputError(
                "--distance-columns takes three names, as in origin,destination,minutes: those of "
                "the demand, the site and the distance."
            )
        return names

    def require_input(self, files: list[Path] | None, data: DataFlags) -> list[Path]:
        """The files of the demand, which only a table of distances can do without."""
        if self.distances is None:
            if self.long_columns():
                raise InputError("--distance-columns needs --distances, the file that has them.")
            if data.metric == "precomputed":
                raise InputError("Give precomputed distances with --distances FILE.")
            if not files:
                raise InputError("Missing argument 'FILE...': name a file, or give --distances.")
        if [*(files or ()), *self.paths].count(Path("-")) > 1 and self.paths:
            raise InputError("Only one input can come from standard input.")
        return files or []


def require_choice(kind: str, given: str | None, choices: Collection[str]) -> None:
    """Refuse a name that is not among `choices`, and suggest one that is."""
    if given is not None and given not in choices:
        raise InputError(f"There is no {kind} {shorten(given)!r}; {suggest(given, choices)}")


def _names(given: Names) -> tuple[str, ...]:
    """The names in a flag that takes a list and may repeat."""
    return tuple(name.strip() for text in given or () for name in text.split(","))
