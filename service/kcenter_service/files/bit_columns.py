"""What a file's first rows show of a column that holds all the bits of a point."""

from collections import Counter

from kcenter.errors import InputError
from kcenter_service.files.open_file import OpenFile
from kcenter_service.files.vector_columns import printed_length
from kcenter_service.records import values
from kcenter_service.records.bits import is_bit_string, set_positions
from kcenter_service.wording import shorten

#: Numbers do not by chance all have so many digits that are 0 or 1.
_SURELY_BITS = 6


def usual_bits(file: OpenFile, column: str) -> int:
    """How many bits the column's values have, so that a bad first row cannot set it."""
    if length := printed_length(file, column, are_bits=True):
        return length
    items = [values.unpack(item) for item in file.sample(column) if not values.is_blank(item)]
    lists = [each for item in items if "|" in str(item) and (each := set_positions(item))]
    if lists:
        # Fingerprints are folded to a power of two.
        dimensions = 1 << max(*map(max, lists), 1).bit_length()
        file.note(
            f"Took {column!r} to list the set bits among {dimensions:,}; --dimensions sets that."
        )
        return dimensions
    lengths = Counter(
        len(item) if isinstance(item, list) else len(item.strip()) if is_bit_string(item) else 1
        for item in items
        if item != []
    )
    return lengths.most_common(1)[0][0] if lengths else 1


def note_bit_strings(file: OpenFile, column: str) -> None:
    """Say so if one of several coordinates looks like bit strings."""
    digits = {str(item).strip() for item in file.sample(column)} - {"", "None"}
    if len(digits) > 2 and all(map(is_bit_string, digits)):
        longest = max(sorted(digits), key=len)
        if len(longest) >= _SURELY_BITS:
            file.note(
                f"Read {shorten(longest)!r} in {column!r} as one decimal number. For bits, name "
                "that column alone, with --metric jaccard or --metric hamming."
            )


def require_no_bit_strings(file: OpenFile, column: str) -> None:
    """Refuse to read bit strings as decimal numbers."""
    items = [item for item in file.sample(column) if not values.is_blank(item)]
    texts = [item.strip() for item in items if is_bit_string(item)]
    # A spreadsheet or pandas takes them for whole numbers, and drops their leading zeros.
    digits = [str(item).strip() for item in items]
    if all(map(is_bit_string, digits)) and len(set(digits)) > 2:
        longest = max(map(len, digits))
        if longest >= _SURELY_BITS and (not texts or len(set(map(len, digits))) > 1):
            raise InputError(
                f"{file.name}: {column!r} seems to hold bit strings that were saved as numbers, "
                f"such as {shorten(max(digits, key=len))}; save them as text, with their leading "
                "zeros. If each is one decimal number, say --dimensions 1."
            )
    for length, count in Counter(map(len, texts)).most_common(1):
        has_leading_zero = length > 2 and any(text[0] == "0" and "1" in text for text in texts)
        if 2 * count > len(items) and (length >= _SURELY_BITS or has_leading_zero):
            raise InputError(
                f"{file.name}: {column!r} holds bit strings, such as {shorten(texts[0])!r}; "
                "choose --metric jaccard or --metric hamming. If each is one decimal number, "
                "say --dimensions 1."
            )
