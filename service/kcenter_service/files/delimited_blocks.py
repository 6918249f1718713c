"""Many plain lines of a text table at once, parsed by Arrow."""

from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from kcenter_service.records.arrow_format import ArrowColumn
from kcenter_service.records.table import Table


def parse_block(
    lines: Sequence[str], delimiter: str, width: int, positions: Mapping[str, int]
) -> Table | None:
    """A row for each line, or `None` if the standard library might read any of them otherwise.

    Values keep the spaces that they start with.
    """
    text, names = "".join(lines), list(map(str, range(width)))
    if quotes := text.count('"'):
        opening = sum(text.count(f'{mark}"') for mark in (delimiter, "\n")) + text.startswith('"')
        closing = sum(text.count(f'"{mark}') for mark in (delimiter, "\n", "\r"))
        if not quotes == 2 * opening == 2 * (closing + text.endswith('"')):
            return None
    wanted = [names[at] for at in dict.fromkeys(positions.values())]
    try:
        parsed = csv.read_csv(
            pa.py_buffer(data := text.encode()),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
            ),
        )
    except (pa.ArrowException, ValueError):
        return None
    # A row of blanks is to be skipped, and the lines' numbers must stay right.
    has_blank = pc.any(pc.equal(pc.utf8_trim_whitespace(parsed[0]), "")).as_py()
    if parsed.num_rows != len(lines) or has_blank:
        return None
    arrays = {name: parsed[names[at]].combine_chunks() for name, at in positions.items()}
    return Table(len(lines), {name: ArrowColumn(name, array) for name, array in arrays.items()})
