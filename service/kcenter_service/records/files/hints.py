"""What the user says about files, where they would otherwise be ambiguous."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hints:
    """Each is detected where it is `None`."""

    encoding: str | None = None
    delimiter: str | None = None
    #: "." or ",".
    decimal: str | None = None
    #: The line or row of the header, from 1; 0 if there is no header.
    header_row: int | None = None
    sheet: str | None = None
    #: The dotted path of the list of records in a JSON document.
    records: str | None = None
    #: Columns that the user named. A first row that has them all is the header, however it looks.
    named: tuple[str, ...] = ()
