"""Numbers as people write them: decimal commas, thousands separators and currency signs."""

import re
from collections import Counter
from collections.abc import Iterable

CURRENCY = re.compile(r"^([-+]?)([$€£¥])\s*|\s*([$€£¥])$")
MARK_NAMES = {".": "point", ",": "comma"}
OTHER_MARK = {".": ",", ",": "."}
_SIGNS = str.maketrans("−–‒－’\u00a0\u202f\u2009", "----'   ")
_SIGNS |= {code + 0xFEE0: code for code in b"0123456789.,+-"}  # Their full-width forms.
#: Either a fraction with three places, or some thousands.
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)"
        rf"(\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(\2\d{{3}})*)([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in OTHER_MARK.items()
}
_TO_PLAIN = {mark: str.maketrans(mark, ".", f"{other}' ") for mark, other in OTHER_MARK.items()}
_NEGATIVE = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_VOTES = 200


def tidy(text: str) -> str:
    """One kind of minus, space and apostrophe, and none of a spreadsheet's guards for text."""
    text = text.translate(_SIGNS).strip().removeprefix("'")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def signed(text: str) -> str:
    """A tidy text, with the accountant's `(12.5)` and `12.5-` as `-12.5`."""
    match = _NEGATIVE.fullmatch(text)
    return f"-{match[1] or match[2]}" if match else text


def parse(text: str, mark: str) -> float | None:
    """The number that a tidy text spells with this decimal mark, if any."""
    return float(text.translate(_TO_PLAIN[mark])) if _NUMBER[mark].fullmatch(text) else None


def reads_two_ways(text: str) -> bool:
    """Whether the decimal mark changes its value, as with `1.200`."""
    return bool(_TWO_WAYS.fullmatch(_bare(text)))


def decimal_mark(texts: Iterable[str], has_thousands: bool = True) -> str | None:
    """The mark that most of the telling values have; `None` if none tells."""
    votes: Counter[str] = Counter()
    for text in texts:
        if "." in text or "," in text:
            bare = _bare(text)
            marks = [mark for mark in ".," if _NUMBER[mark].fullmatch(bare)]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif marks and not has_thousands:
                votes[bare[-4]] += 1
            if votes.total() == _VOTES:
                break
    return max(".,", key=votes.__getitem__) if votes else None


def _bare(text: str) -> str:
    return CURRENCY.sub(r"\1", signed(tidy(text)))
