"""The pages of the manual, and the examples in them."""

import csv
import re
import shlex
import shutil
from pathlib import Path

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
DOCS = ROOT / "docs"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]


def blocks(language, *pages):
    fence = re.compile(rf"^```{language}\n(.*?)^```", re.DOTALL | re.MULTILINE)
    return [block for page in pages or PAGES for block in fence.findall(page.read_text())]


def examples(language, page):
    """Each block, with the `text` block that directly follows it as its output, or else `None`."""
    pattern = rf"^```{language}\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    return [match.groups() for match in re.finditer(pattern, page.read_text(), re.S | re.M)]


def command_lines(script):
    lines = script.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines]


def commands(program, *pages):
    """The arguments of each call of `program`, which may follow one environment variable."""
    lines = command_lines("".join(blocks("sh", *pages)))
    return [line[line.index(program) + 1 :] for line in lines if program in line[:2]]


def write_example_files(folder):
    """The examples, and the files of the user's own that the manual names."""
    import pyarrow.csv
    import pyarrow.parquet

    shutil.copytree(ROOT / "examples", folder / "examples")
    with (ROOT / "examples/places.csv").open(encoding="utf-8") as file:
        places = list(csv.DictReader(file))
    rows = [row | {"x": row["lon"], "y": row["lat"], "rent": 5000} for row in places]
    for name in ("cities.csv", "shops.csv", "sites.csv"):
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
    tables = blocks("csv", DOCS / "distances.md")
    for name, text in zip(("minutes", "pairs", "villages", "stations"), tables, strict=True):
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    (folder / "data").mkdir()
    table = pyarrow.csv.read_csv(folder / "sites.csv")
    pyarrow.parquet.write_table(table, folder / "data/part.parquet")
