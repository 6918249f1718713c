"""What a file's first rows show of a column whose text may hold all the numbers of a point."""

import re
from collections import Counter
from collections.abc import Sequence

from kcenter.errors import InputError
from kcenter.points.axis_names import may_hold_both
from kcenter_service.files import spelling
from kcenter_service.files.header import UNNAMED
from kcenter_service.files.open_file import OpenFile
from kcenter_service.records import values, vector_text
from kcenter_service.wording import shorten

#: Nobody writes a number of its own as 050, and a no-break space never separates two.
_ONLY_IN_ONE_NUMBER = re.compile(r"[ ,]0\d\d|\d[\u00a0\u202f\u2009]\d")


def is_one_number(text: str) -> bool:
    """Whether the text can be a single number, with either decimal mark."""
    return any(spelling.parse_number(spelling.tidy(text), mark) is not None for mark in ".,")


def are_surely_single_numbers(texts: Sequence[str]) -> bool:
    """Whether the spaces or commas in these texts can only be those between thousands."""
    if not all(map(is_one_number, texts)):
        return False
    return any(_ONLY_IN_ONE_NUMBER.search(text) for text in texts) or (
        10 * sum(vector_text.without_brackets(text) is None for text in texts) > len(texts)
    )


def printed_length(file: OpenFile, column: str, *, are_bits: bool = False) -> int | None:
    """How many numbers the column's values usually have, if they are vectors written as text."""
    items = [item for item in file.sample(column) if not values.is_blank(item)]
    texts = [item.strip() for item in items if isinstance(item, str)]
    if short := next(filter(vector_text.is_shortened, texts), None):
        raise InputError(f"{file.name}: {column!r} {values.SHORTENED} It has {shorten(short)!r}.")
    vectors = [each for each in map(values.unpack_vector, texts) if isinstance(each, list)]
    if 2 * len(vectors) <= len(items):
        vectors = (
            list(filter(None, map(vector_text.without_brackets, texts)))
            if are_bits
            else _without_brackets(file, column, texts)
        )
    if 2 * len(vectors) <= len(items):
        return None
    return Counter(map(len, vectors)).most_common(1)[0][0] or None


def _without_brackets(file: OpenFile, column: str, texts: Sequence[str]) -> list[list[float]]:
    several = {text: found for text in texts if (found := vector_text.without_brackets(text))}
    # A bad value, such as NA, says nothing either way.
    texts = [text for text in texts if text in several or is_one_number(text)]
    if not several or are_surely_single_numbers(texts):
        return []
    if may_hold_both(column) and all(map(spelling.split_place, several)):
        return []
    if not all(map(is_one_number, several)):
        # A lone comma may be a decimal mark. Pairs with one are found by `columns`.
        return [several[text] for text in texts if text in several and text.count(",") != 1]
    text, numbers = max(several.items(), key=lambda each: len(each[1]))
    if file.hints.decimal or (len(numbers) == 2 and "," in text):
        return []
    if file.columns == [UNNAMED.format(1)] and not file.hints.delimiter:
        file.note(f"Read each line as {len(numbers)} numbers; with --dimensions 1 it is one.")
        return [several[text] for text in texts if text in several]
    raise InputError(
        f"{file.name}: {shorten(text)!r} in {column!r} could be one number or {len(numbers)}; "
        f"say --dimensions 1 or --dimensions {len(numbers)}."
    )
