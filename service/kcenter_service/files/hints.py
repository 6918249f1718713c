"""What the user says about files, where they would otherwise be ambiguous.

`kcenter --help` loads this module, so it imports nothing heavy.
"""

from dataclasses import dataclass

from kcenter.errors import InputError
from kcenter_service.records.layout import Layout

_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
}


@dataclass(frozen=True)
class Hints:
    """The user's flags on how to read files. Each is detected where it is `None`."""

    encoding: str | None = None
    delimiter: str | None = None
    #: "." or ",".
    decimal: str | None = None
    #: The line or row of the header, from 1; 0 if there is no header.
    header_row: int | None = None
    sheet: str | None = None
    layer: str | None = None
    #: The dotted path of the list of records in a JSON document.
    records: str | None = None
    #: Columns that the user named. A first row that has them all is the header, however it looks.
    named: tuple[str, ...] = ()
    #: Whether there must be a header, so that a first row is one though it holds numbers.
    has_header: bool = False
    #: The layout of a stream that the rows are for. JSON is then unwrapped as its records are.
    stream: Layout | None = None

    def __post_init__(self) -> None:
        if (given := self.delimiter) is not None:
            mark = _DELIMITER_NAMES.get(given.casefold(), given)
            if len(mark) != 1 or mark in '"\r\n':
                raise InputError(f"--delimiter takes one character, or tab, not {given!r}.")
            object.__setattr__(self, "delimiter", mark)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal takes '.' or ',', not {self.decimal!r}.")
        if (self.header_row or 0) < 0:
            raise InputError("--header-row takes a line's number, or 0 if there is no header.")
